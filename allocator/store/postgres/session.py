"""One connection to PostgreSQL, and its errors as allocator's."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any, cast

import psycopg
import sqlalchemy
from psycopg import sql
from sqlalchemy.exc import DBAPIError

from allocator.errors import AllocatorError, DatabaseUnavailable
from allocator.interrupts import stop_if_interrupted
from allocator.logs import redact

Row = dict[str, Any]

_REJECTED = re.compile(r"authentication failed|no password|pg_hba|does not exist|invalid \w+")
# Messages for temporary failures of a running server, by SQLSTATE.
_STOPPED = "PostgreSQL stopped the work: {}. Try again."
_TEMPORARY = {
    "53100": "The database's disk is full: {}. Free some space there, and try again.",
    "55P03": "Another session holds a lock that is needed: {}. End its transaction, and try again.",
    "57014": _STOPPED,  # a statement was cancelled, or timed out
    "57P05": _STOPPED,  # idle_session_timeout
    "25P03": _STOPPED,  # idle_in_transaction_session_timeout
    "25P04": _STOPPED,  # transaction_timeout
    "40P01": _STOPPED,  # a deadlock
}
_parsed = lru_cache(maxsize=1024)(sqlalchemy.text)


class Session:
    """One connection. A statement outside `transaction()` commits by itself."""

    def __init__(self, connection: sqlalchemy.Connection) -> None:
        self.connection = connection
        # Kept, because SQLAlchemy would replace a lost connection, and with it our locks, unseen.
        self.driver = cast(psycopg.Connection[Any], connection.connection.driver_connection)

    @property
    def is_idle(self) -> bool:
        """True if connected and between transactions."""
        return self.driver.info.transaction_status == psycopg.pq.TransactionStatus.IDLE

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Begin a transaction, or join the one that is open."""
        stop_if_interrupted()
        if self.driver.closed:
            raise psycopg.OperationalError("the connection was lost")
        with ExitStack() as stack:
            if not self.connection.in_transaction():
                stack.enter_context(self.connection.begin())
            yield

    def forbid_writes(self) -> None:
        self.run("SET default_transaction_read_only = on")

    def rows(self, query: str, /, **parameters: object) -> list[Row]:
        with self.transaction():
            result = self.connection.execute(_parsed(query), parameters)
            keys = list(result.keys())
            return [dict(zip(keys, row, strict=True)) for row in result.all()]

    def tuples(self, query: str, /, **parameters: object) -> list[tuple[Any, ...]]:
        with self.transaction():
            result = self.connection.execute(_parsed(query), parameters)
            return [tuple(row) for row in result.all()]

    def column(self, query: str, /, **parameters: object) -> list[Any]:
        return [row[0] for row in self.tuples(query, **parameters)]

    def value(self, query: str, /, **parameters: object) -> Any:
        """The first cell, or None if there is no row."""
        return next(iter(self.column(query, **parameters)), None)

    def run(self, statement: str, /, **parameters: object) -> int:
        """Execute, and count the rows affected."""
        with self.transaction():
            return self.connection.execute(_parsed(statement), parameters).rowcount

    def run_each(self, statement: str, parameters: Sequence[Row]) -> None:
        """Execute once for each row, in order, without waiting in between."""
        with self.transaction():
            self.connection.execute(_parsed(statement), parameters)

    def copy(self, table: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        names = sql.SQL(", ").join(map(sql.Identifier, columns))
        statement = sql.SQL("COPY {} ({}) FROM STDIN").format(sql.Identifier(table), names)
        with self.transaction(), self.driver.cursor() as cursor, cursor.copy(statement) as copy:
            for row in rows:
                copy.write_row(row)


def explain(error: Exception) -> Exception:
    """Turn a driver's error into an AllocatorError, without the statement. Others are kept."""
    cause = error.orig if isinstance(error, DBAPIError) else error
    if not isinstance(cause, psycopg.Error):
        return error
    message = redact(" ".join((cause.diag.message_primary or str(cause)).split()).rstrip("."))
    if cause.sqlstate is None and _REJECTED.search(message):
        return AllocatorError(f"{message[:1].upper()}{message[1:]}. Check ALLOCATOR_DATABASE_URL.")
    if cause.sqlstate in _TEMPORARY:
        return DatabaseUnavailable(_TEMPORARY[cause.sqlstate].format(message))
    if isinstance(cause, psycopg.OperationalError | psycopg.InterfaceError):
        return DatabaseUnavailable(
            f"The database is unavailable: {message}. "
            "Check that the server is up, and ALLOCATOR_DATABASE_URL if it is set."
        )
    remedy = cause.diag.message_hint or ""
    if cause.sqlstate == "42501":  # its detail names the right that is missing, and holds no data
        remedy = remedy or cause.diag.message_detail or ""
    if cause.sqlstate == "42501" and "advisory" in message:
        remedy = "Have a superuser run `allocator db upgrade`, which grants it to all who publish."
    return AllocatorError(f"PostgreSQL refused: {message}. {remedy}".strip())
