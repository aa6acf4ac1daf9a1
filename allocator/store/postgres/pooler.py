"""Refusing a pooler that shares connections, under which our locks would keep no one out."""

import select
from contextlib import closing, suppress
from typing import Any

import psycopg

from allocator.errors import AllocatorError

_PROCESS = b"SELECT pg_backend_pid()"
_PATIENCE_SECONDS = 2


def require_own_session(connection: psycopg.Connection[Any]) -> None:
    """Close the connection, which is in autocommit, if its session on the server is shared."""
    first = _process(connection)
    if (
        first == connection.info.backend_pid
    ):  # a pooler would have made up the one that it announced
        return
    # A pooler that shares either moves us between processes, or lends ours to the next client.
    later, lent = {_process(connection)}, _process_of_another_client(connection)
    if lent == first or later | {_process(connection)} != {first}:
        connection.close()
        raise AllocatorError(
            "ALLOCATOR_DATABASE_URL leads to a pooler in transaction or statement mode, under "
            "which allocator's locks would not hold. Connect directly, or use its session mode."
        )


def _process(connection: psycopg.Connection[Any]) -> int:
    [(process,)] = connection.execute(_PROCESS, prepare=False)
    return int(process)


def _process_of_another_client(connection: psycopg.Connection[Any]) -> int | None:
    """None if it is refused or kept waiting, as by a pooler in session mode that is full."""
    with (
        suppress(psycopg.OperationalError),
        closing(psycopg.connect(connection.info.dsn, password=connection.info.password)) as other,
    ):
        other.pgconn.send_query(_PROCESS)
        is_answered, *_ = select.select([other], [], [], _PATIENCE_SECONDS)
        if is_answered and (result := other.pgconn.get_result()) and result.ntuples:
            return int(result.get_value(0, 0) or 0)
    return None
