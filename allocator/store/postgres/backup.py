"""Backups that any supported PostgreSQL can restore: a zip of every table in COPY's text format.

pg_dump would not do, since the embedded server's dump does not load into an older external one.
"""

import json
import zipfile
import zlib
from pathlib import Path

from psycopg import sql

from allocator.errors import InvalidInput
from allocator.files import written_atomically
from allocator.store.postgres import schema
from allocator.store.postgres.locks import Lock, lock_until_commit
from allocator.store.postgres.session import Session

# Each table comes after those that it refers to.
TABLES = (
    *("imports", "securities", "symbols", "transfers", "constituents", "constituent_lists"),
    *("prices", "returns", "daily_prices", "delistings", "sectors", "caps", "factors"),
    *("actions", "attributes", "exchanges", "currencies", "rates", "feeds", "known_files"),
    *("strategies", "runs", "portfolios", "calibrations", "notes", "tracked_weights", "weights"),
    *("withdrawals", "events", "deliveries", "studies", "study_paths", "accounts", "order_lists"),
    *("orders", "order_cancellations", "statements", "cash_balances", "holdings", "pauses"),
)
_MANIFEST = "allocator.json"
_BLOCK = 1 << 20


def back_up(session: Session, path: Path) -> int:
    """Write a consistent copy of the database, and return the number of rows."""
    rows = {}
    with (
        session.transaction(),
        written_atomically(path, 0o600) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        session.driver.cursor() as cursor,
    ):
        session.run("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        for table in _tables(session):
            statement = _on_table(table, "COPY {} TO STDOUT")
            with (
                archive.open(table, "w", force_zip64=True) as member,
                cursor.copy(statement) as copy,
            ):
                member.writelines(copy)
            rows[table] = cursor.rowcount
        archive.writestr(
            _MANIFEST, json.dumps({"revision": schema.revision_of(session), "rows": rows})
        )
    return sum(rows.values())


def restore(session: Session, path: Path) -> int:
    """Load a backup into an empty database, and bring it to today's schema. All or nothing."""
    try:
        with zipfile.ZipFile(path) as archive, session.transaction():
            manifest = json.loads(archive.read(_MANIFEST))
            schema.require_known(manifest["revision"], path.name)
            lock_until_commit(session, Lock.MIGRATION)
            _prepare(session, manifest["revision"])
            rows = {table: _load(session, archive, table) for table in _tables(session)}
            if rows != manifest["rows"]:
                raise zipfile.BadZipFile("rows are missing")
            schema.upgrade(session)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, json.JSONDecodeError) as error:
        raise InvalidInput(
            f"{path.name} is damaged or is not a backup ({error}). "
            "Use a file from `allocator db backup`."
        ) from None
    session.run("ANALYZE")
    return sum(rows.values())


def _prepare(session: Session, revision: str) -> None:
    found = schema.revision_of(session)
    if found and found > revision:
        raise InvalidInput("The backup is older than this schema. Restore into a new database.")
    schema.upgrade(session, revision)
    for table in _tables(session):
        session.driver.execute(_on_table(table, "LOCK {}"))
        if session.driver.execute(_on_table(table, "SELECT FROM {} LIMIT 1")).rowcount:
            raise InvalidInput(
                "The database is not empty, and a restore overwrites nothing. "
                "Point ALLOCATOR_DATABASE_URL or ALLOCATOR_HOME at a new one."
            )


def _load(session: Session, archive: zipfile.ZipFile, table: str) -> int:
    with session.driver.cursor() as cursor:
        # The triggers would announce old months as new. Keys and checks stay in force.
        cursor.execute(_on_table(table, "ALTER TABLE {} DISABLE TRIGGER USER"))
        with (
            archive.open(table) as member,
            cursor.copy(_on_table(table, "COPY {} FROM STDIN")) as copy,
        ):
            while block := member.read(_BLOCK):
                copy.write(block)
        rows = cursor.rowcount
        cursor.execute("SET CONSTRAINTS ALL IMMEDIATE")
        cursor.execute(_on_table(table, "ALTER TABLE {} ENABLE TRIGGER USER"))
        identity = """SELECT 1 FROM pg_attribute
                      WHERE attrelid = CAST(:table AS regclass) AND attidentity <> ''"""
        if session.value(identity, table=table):
            restart = "SELECT setval(pg_get_serial_sequence(%s, 'id'), max(id)) FROM {}"
            cursor.execute(_on_table(table, restart), [table])
    return rows


def _tables(session: Session) -> list[str]:
    """Those of our tables that the database's revision has."""
    return [t for t in TABLES if session.value("SELECT to_regclass(:table)", table=t)]


def _on_table(table: str, statement: str) -> sql.Composed:
    return sql.SQL(statement).format(sql.Identifier(table))
