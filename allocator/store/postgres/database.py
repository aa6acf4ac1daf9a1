"""Reaching PostgreSQL, embedded or not."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar
from urllib.parse import quote, urlencode

import psycopg
import sqlalchemy
from sqlalchemy.exc import DBAPIError

from allocator.environment import Environment
from allocator.errors import DatabaseUnavailable, InvalidInput
from allocator.interrupts import stop_if_interrupted
from allocator.store.postgres.pooler import require_own_session
from allocator.store.postgres.schema import require_current
from allocator.store.postgres.session import Session, explain
from allocator.store.postgres.url import parse_url

log = logging.getLogger(__name__)
T = TypeVar("T")

_MOST_LOSSES = 10  # work that loses its connection this often is itself the cause

# Both ends notice a dead peer within about a minute, which frees its locks.
_CLIENT_DEFAULTS = {
    "application_name": "allocator",
    "client_encoding": "utf8",
    "connect_timeout": "10",
    "keepalives_idle": "30",
    "keepalives_interval": "10",
    "keepalives_count": "3",
    "tcp_user_timeout": "60000",
}
# A server's timeouts are meant for other clients: we sit idle, holding locks, while a model runs.
_SESSION_SETTINGS = """
    SET statement_timeout = 0; SET lock_timeout = 0; SET idle_in_transaction_session_timeout = 0;
    SET tcp_keepalives_idle = 30; SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 3;
    SET default_transaction_isolation = 'read committed'; SET DateStyle = ISO; SET jit = off;
    SET extra_float_digits = 1
"""
_LATER_TIMEOUTS = {"idle_session_timeout": 14, "transaction_timeout": 17}  # since this version


class Database:
    def __init__(
        self,
        url: sqlalchemy.URL,
        embedded: bool,
        start: Callable[[], None] = lambda: None,
        diagnose: Callable[[], None] = lambda: None,
    ) -> None:
        """`start` is called before each connection.

        `diagnose` is called when the server fails us, and may raise a better error.
        """
        self.url = url
        self.embedded = embedded
        self.start = start
        self.diagnose = diagnose

    @property
    def password(self) -> str:
        return str(self.url.password or self.url.query.get("password", ""))

    @property
    def public_url(self) -> str:
        """The URL without its password, for psql and other clients."""
        bare = self.url._replace(password=None).set(query={}).render_as_string()
        query = {key: value for key, value in self.url.query.items() if "password" not in key}
        return (
            f"{bare}?{urlencode(query, doseq=True, safe='/,', quote_via=quote)}" if query else bare
        )

    @contextmanager
    def connect(self) -> Iterator[Session]:
        """A session on a database whose schema is the one that this code expects."""
        with self.connect_unchecked() as session:
            require_current(session, may_upgrade=self.embedded)
            yield session

    def persist(self, work: Callable[[Session], T], seconds: float) -> T:
        """Do repeatable work, starting over through outages of up to `seconds` each."""
        deadline, losses, pause = time.monotonic() + seconds, 0, 0.1
        while True:
            connected = False
            try:
                with self.connect() as session:
                    connected = True
                    return work(session)
            except DatabaseUnavailable as error:
                if connected:
                    deadline, losses, pause = time.monotonic() + seconds, losses + 1, 0.1
                if time.monotonic() + pause > deadline or losses > _MOST_LOSSES:
                    raise
                if pause == 0.1:
                    log.warning("%s Retrying for %g s.", error, seconds)
                time.sleep(pause)
                pause = min(2 * pause, 5)

    @contextmanager
    def connect_unchecked(self) -> Iterator[Session]:
        try:
            self.start()
            with _engine(self.url).connect() as connection:
                yield Session(connection)
        except (DBAPIError, psycopg.Error) as raised:
            stop_if_interrupted()
            error = explain(raised)
            if isinstance(error, DatabaseUnavailable):
                self.diagnose()
            raise error from None


@lru_cache(maxsize=8)
def _engine(url: sqlalchemy.URL) -> sqlalchemy.Engine:
    """It keeps no connection, but what it has learnt of the server and the SQL it has compiled."""
    engine = sqlalchemy.create_engine(
        url.set(drivername="postgresql+psycopg"),
        poolclass=sqlalchemy.NullPool,
        connect_args={k: v for k, v in _CLIENT_DEFAULTS.items() if k not in url.query},
        hide_parameters=True,
        use_native_hstore=False,  # or each new engine searches the catalog for that type
    )
    sqlalchemy.event.listen(engine, "connect", _set_up, insert=True)
    return engine


def _set_up(connection: psycopg.Connection[Any], _: object) -> None:
    """Apply the session settings before SQLAlchemy's first queries, which a timeout could stop."""
    version = connection.info.server_version // 10_000
    later = (f"SET {name} = 0;" for name, since in _LATER_TIMEOUTS.items() if version >= since)
    connection.autocommit = True
    require_own_session(connection)  # first, so that no other application inherits our settings
    connection.execute("".join((*later, _SESSION_SETTINGS)).encode())
    connection.autocommit = False


@contextmanager
def open_database(environment: Environment, create: bool = True) -> Iterator[Database]:
    if environment.database_url:
        yield Database(parse_url(environment.database_url.get_secret_value()), embedded=False)
        return
    try:
        from allocator.store.server.embedded import EmbeddedServer
    except ModuleNotFoundError:
        raise InvalidInput(
            "The embedded database needs Linux or macOS. Set ALLOCATOR_DATABASE_URL."
        ) from None
    server = EmbeddedServer(environment.home)
    if not (create or server.exists):
        raise InvalidInput(
            f"There is no database in {server.home}. Check ALLOCATOR_HOME and "
            "ALLOCATOR_DATABASE_URL, or begin with `allocator demo` or `allocator strategy add`."
        )
    with server:
        yield Database(
            server.url, embedded=True, start=server.ensure_running, diagnose=server.require_room
        )
