"""Undoing a data version by a new one, which retires its rows and restores what it retired."""

from collections import Counter
from collections.abc import Iterator

from allocator.environment import process_name
from allocator.errors import InvalidInput, listing
from allocator.store.imports import versions
from allocator.store.imports.currencies import assume_currencies
from allocator.store.imports.dependents import dependents_of
from allocator.store.imports.request import Receipt
from allocator.store.imports.versions import Table, VersionWriter, next_version, undone_versions
from allocator.store.postgres.session import Row, Session

# Securities that an import only created. They keep their tickers, since later work may use them.
_LASTING_LISTINGS = """
    SELECT s.security_id FROM securities x JOIN imports i ON i.id = x.added_in
    JOIN symbols s ON s.security_id = x.id AND s.added_in = i.id
    WHERE i.id = :version AND i.kind NOT IN ('symbols', 'delistings') GROUP BY s.security_id
    HAVING NOT bool_or(s.symbol IN (
        SELECT symbol FROM symbols WHERE retired_in = :version AND added_in < :version))"""


def undo_version(session: Session, version: int, reason: str, dry_run: bool = False) -> Receipt:
    if not reason.strip():
        raise InvalidInput("An undo goes on record with its reason. Give one with --reason.")
    with next_version(session) as writer:
        target = _undoable(session, version)
        lasting = session.column(_LASTING_LISTINGS, version=version)
        if later := dependents_of(session, version, target["kind"], lasting):
            raise _depended_on(session, version, later)
        _free_tickers(writer, version)
        for table in versions.TABLES:
            _reverse(writer, table, version, lasting if table is versions.SYMBOLS else [])
        _reverse_transfers(writer, version)
        assume_currencies(writer)  # for securities that later imports gave prices too
        summary = [f"Undoes {_described(target)}.", f"By {process_name()}. {reason.strip()}"]
        changes, warnings = writer.changes(), list(_warn_of_published_months(session, version))
        if not dry_run:
            writer.close("undo", [], summary + changes, warnings, undoes=version)
    return Receipt(None if dry_run else writer.version, None, summary[:1], changes, warnings)


def _undoable(session: Session, version: int) -> Row:
    if not (rows := session.rows("SELECT * FROM imports WHERE id = :id", id=version)):
        raise InvalidInput(f"There is no data version {version}. See the view import_history.")
    if undo := undone_versions(session).get(version):
        raise InvalidInput(
            f"Data version {version} is undone already. To bring it back, undo version {undo}."
        )
    return rows[0]


def _described(row: Row) -> str:
    sources = f" from {listing(row['sources'], 3)}" if row["sources"] else ""
    return f"data version {row['id']} ({row['kind']}{sources})"


def _depended_on(session: Session, version: int, later: set[int]) -> InvalidInput:
    query = "SELECT * FROM imports WHERE id = ANY(:ids) ORDER BY id DESC"
    names = listing(map(_described, session.rows(query, ids=list(later))))
    return InvalidInput(
        f"Data version {version} cannot be undone alone, since this builds on it: {names}. "
        "Undo that first, newest first, and import its files again afterwards with --again."
    )


def _free_tickers(writer: VersionWriter, version: int) -> None:
    """Free the tickers that the undo restores, if an undone import left empty securities there."""
    writer.session.run(
        """WITH freed AS (
               UPDATE symbols empty SET retired_in = :new FROM symbols old
               WHERE old.retired_in = :version AND old.added_in < :version
                   AND empty.retired_in IS NULL AND empty.symbol = old.symbol
                   AND empty.first_day < old.end_day AND old.first_day < empty.end_day
                   AND empty.security_id IN (SELECT id FROM securities WHERE added_in > :version)
               RETURNING empty.security_id, old.security_id, empty.first_day, empty.end_day)
           INSERT INTO transfers (source_id, target_id, first_day, end_day, added_in)
           SELECT *, :new FROM freed""",
        version=version,
        new=writer.version,
    )


def _reverse(writer: VersionWriter, table: Table, version: int, spared: list[int]) -> None:
    """Reverse one table. Rows match by key, as an undo may have replaced them with copies."""
    keys = ", ".join((table.owner, *table.key))
    columns = ", ".join((keys, *table.values))
    order = "id" if table is versions.TRANSFERS else keys  # transfers apply in their order
    asked = {"version": version, "new": writer.version}
    chosen = f"AND {table.owner} <> ALL(:spared)" if spared else ""
    removed = writer.session.run(
        f"""UPDATE {table.name} SET retired_in = :new WHERE retired_in IS NULL AND ({keys}) IN (
                SELECT {keys} FROM {table.name}
                WHERE added_in = :version AND retired_in IS DISTINCT FROM :version {chosen})""",
        spared=spared,
        **asked,
    )
    restored = writer.session.run(
        f"""INSERT INTO {table.name} ({columns}, added_in) SELECT {columns}, :new FROM {table.name}
            WHERE retired_in = :version AND added_in < :version ORDER BY {order}""",
        **asked,
    )
    writer.counts[table.name] += Counter({"taken back": removed, "restored": restored})


def _reverse_transfers(writer: VersionWriter, version: int) -> None:
    """Reverse the version's transfers, so that months published since follow the history back."""
    writer.session.run(
        """INSERT INTO transfers (source_id, target_id, first_day, end_day, added_in)
           SELECT target_id, source_id, first_day, end_day, :new FROM transfers t
           WHERE added_in = :version AND NOT EXISTS (
               SELECT FROM returns WHERE security_id = t.target_id AND retired_in IS NULL
                   AND t.first_day <= day AND day < t.end_day)
           ORDER BY id DESC""",
        version=version,
        new=writer.version,
    )


def _warn_of_published_months(session: Session, version: int) -> Iterator[str]:
    query = """SELECT strategy || ' ' || to_char(month, 'YYYY-MM') FROM portfolios_in_force
               WHERE data_version >= :version ORDER BY month DESC, strategy"""
    if months := session.column(query, version=version):
        yield (
            f"Months published since stay as they are: {listing(months)}. "
            "`allocator verify NAME --today` shows which of them, if any, it affected."
        )
