"""Which later data versions build on one, so that it cannot be undone alone."""

from collections import defaultdict
from collections.abc import Iterator

from allocator.market.securities.spells import Span, difference
from allocator.store.imports import versions
from allocator.store.imports.versions import Table, undone_versions
from allocator.store.postgres.session import Session

_MINE = "(mine.added_in = :version) <> (mine.retired_in IS NOT DISTINCT FROM :version)"
_SPELLS_MEET = "mine.first_day < theirs.end_day AND theirs.first_day < mine.end_day"
# A return is worked out from its own month's prices and the close before, and days follow it.
_LINKED = f"""
    SELECT theirs.added_in FROM prices mine JOIN returns theirs USING (security_id)
    WHERE {_MINE} AND theirs.added_in = ANY(:later)
        AND theirs.month IN (date_trunc('month', mine.day)::date,
                             (date_trunc('month', mine.day) + interval '1 month')::date)
        AND theirs.added_in IN (SELECT id FROM imports WHERE kind <> 'review')
    UNION
    SELECT theirs.added_in FROM returns mine JOIN daily_prices theirs USING (security_id, month)
    WHERE {_MINE} AND theirs.added_in = ANY(:later)"""
_DATED = {
    "returns": "day",
    "actions": "day",
    "delistings": "day",
    "sectors": "day",
    "attributes": "day",
    "caps": "day",
    "holdings": "day",
    "constituents": "first_day",
}


def dependents_of(session: Session, version: int, kind: str, lasting: list[int]) -> set[int]:
    """`lasting` has the securities whose tickers an undo would leave as they are."""
    cancelled = undone_versions(session, after=version)
    ids = session.column("SELECT id FROM imports WHERE id > :version", version=version)
    if not (later := list({*ids} - {*cancelled, *cancelled.values()})):
        return set()
    asked = {"version": version, "later": later, "lasting": lasting}
    queries = [*map(_same_rows, versions.TABLES), *([_LINKED] if kind != "review" else [])]
    found = {cell for query in queries for row in session.tuples(query, **asked) for cell in row}
    for security, span in _renamed_spans(session, version, lasting):
        for table, day in _DATED.items():
            query = f"""SELECT DISTINCT added_in FROM {table} WHERE security_id = :security
                        AND {day} >= :first AND {day} < :end"""
            found.update(session.column(query, security=security, first=span.first, end=span.end))
    return found.intersection(later)


def _same_rows(table: Table) -> str:
    """A query for the versions that added or retired a row which this version changed too."""
    same = " AND ".join(f"mine.{key} = theirs.{key}" for key in (table.owner, *table.key))
    if table is versions.CONSTITUENTS:
        same = f"""(mine.security_id, mine.index_name) = (theirs.security_id, theirs.index_name)
                   AND {_SPELLS_MEET}"""
    elif table is versions.SYMBOLS:
        same = f"""(mine.security_id = theirs.security_id OR mine.symbol = theirs.symbol)
                   AND {_SPELLS_MEET} AND mine.security_id <> ALL(:lasting)"""
    elif table is versions.DELISTINGS:
        same = "mine.security_id = theirs.security_id"
    return f"""SELECT DISTINCT theirs.added_in, theirs.retired_in
               FROM {table.name} mine JOIN {table.name} theirs ON {same}
               WHERE {_MINE}
                   AND (theirs.added_in = ANY(:later) OR theirs.retired_in = ANY(:later))"""


def _renamed_spans(
    session: Session, version: int, lasting: list[int]
) -> Iterator[tuple[int, Span]]:
    """The spans in which the version gave a security a ticker, and so routed later rows to it."""
    rows = session.tuples(
        f"""SELECT added_in = :version, security_id, symbol, first_day, end_day FROM symbols mine
            WHERE {_MINE} AND security_id <> ALL(:lasting) ORDER BY 1 DESC""",
        version=version,
        lasting=lasting,
    )
    spans: dict[tuple[int, str], list[Span]] = defaultdict(list)
    for is_added, security, symbol, *days in rows:
        own = spans[security, symbol]
        own[:] = [*own, Span(*days)] if is_added else difference(own, Span(*days))
    return ((security, span) for (security, _), own in spans.items() for span in own)
