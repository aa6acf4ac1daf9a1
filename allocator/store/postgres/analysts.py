"""Reading without the power to write: ad hoc queries, and roles for analysts."""

from typing import Any

import psycopg
from psycopg import sql

from allocator.errors import AllocatorError, InvalidInput
from allocator.store.postgres.locks import Lock, lock_until_commit
from allocator.store.postgres.readers import READERS, restrict
from allocator.store.postgres.schema import VIEWS
from allocator.store.postgres.session import Session

_WRITES = "25006", "25001", "42501", "55000", None  # the SQLSTATEs of a refused write


def read_only_query(session: Session, query: str) -> tuple[list[str], list[tuple[Any, ...]]]:
    """Run one statement in a read-only transaction, which is then rolled back."""
    driver = session.driver
    with driver.transaction(force_rollback=True), driver.cursor() as cursor:
        cursor.execute("SET TRANSACTION READ ONLY")
        for limit in "statement_timeout", "lock_timeout":  # restore the server's own limits
            cursor.execute(f"SET LOCAL {limit} TO DEFAULT".encode())
        # A superuser can write files and run programs even there, so it steps down.
        if cursor.execute("SELECT current_setting('is_superuser')").fetchone() == ("on",):
            cursor.execute("SET LOCAL ROLE pg_read_all_data")
        try:
            # A prepared query cannot hold more than one statement.
            cursor.execute(query.encode(errors="replace"), prepare=True)
        except psycopg.Error as error:
            if driver.closed:
                raise
            raise _refusal(error) from None
        if cursor.description is None:
            raise InvalidInput("`allocator sql` only reads. Give it a query, such as a SELECT.")
        return [column.name for column in cursor.description], cursor.fetchall()


def _refusal(error: psycopg.Error) -> InvalidInput:
    remedy = error.diag.message_hint or "Correct the query."
    if isinstance(error, psycopg.errors.UndefinedTable):
        remedy = f"The views are {', '.join(VIEWS)}."
    elif error.sqlstate in _WRITES or "multiple commands" in str(error):
        remedy = "`allocator sql` runs one statement, and only reads."
    return InvalidInput(f"The query failed: {error.diag.message_primary or error}. {remedy}")


def add_reader(session: Session, name: str, password: str) -> None:
    """Make a login that sees the views and nothing else, or set its password anew."""
    roles = session.column("SELECT rolname FROM pg_roles")
    members = session.column(
        """SELECT pg_get_userbyid(member) FROM pg_auth_members
           WHERE pg_get_userbyid(roleid) = :readers AND NOT admin_option""",
        readers=READERS,
    )
    if name in roles and name not in members:
        raise AllocatorError(f"The role {name} exists and is not a reader. Choose another name.")
    if name not in roles:
        _require_right_to_grant(session)
    # Hashed here, so that the server's log never sees the password.
    hashed = session.driver.pgconn.encrypt_password(
        password.encode(), name.encode(), b"scram-sha-256"
    )
    statements = [
        *(["CREATE ROLE {readers} NOLOGIN"] if READERS not in roles else []),
        *(["CREATE ROLE {name} LOGIN IN ROLE {readers}"] if name not in roles else []),
        "ALTER ROLE {name} PASSWORD {password}",
        "ALTER ROLE {name} SET default_transaction_read_only = on",
        "GRANT CONNECT ON DATABASE {database} TO {readers}",
        "GRANT USAGE ON SCHEMA {schema} TO {readers}",
        "GRANT SELECT ON {views} TO {readers}",
    ]
    script = sql.SQL("; ".join(statements)).format(
        readers=sql.Identifier(READERS),
        name=sql.Identifier(name),
        password=hashed.decode(),
        database=sql.Identifier(session.value("SELECT current_database()")),
        schema=sql.Identifier(session.value("SELECT current_schema()")),
        views=sql.SQL(", ").join(map(sql.Identifier, VIEWS)),
    )
    with session.transaction():
        lock_until_commit(session, Lock.MIGRATION)
        session.driver.execute(script)
        restrict(session)


def _require_right_to_grant(session: Session) -> None:
    """Since PostgreSQL 16, the right to create roles does not extend to a group of another's."""
    barred = session.value(
        """SELECT quote_ident(current_user) FROM pg_roles WHERE rolname = :readers
               AND NOT pg_has_role(oid, 'MEMBER WITH ADMIN OPTION')""",
        readers=READERS,
    )
    if barred and session.driver.info.server_version >= 160_000:
        raise AllocatorError(
            f"The group {READERS} serves the whole server, and another role made it, so {barred} "
            "cannot add a reader to it. Have that role or a superuser run: "
            f"GRANT {READERS} TO {barred} WITH ADMIN OPTION, INHERIT FALSE"
        )
