"""Who was in an index, and who had a ticker, and when."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from allocator.ingest.batches import Batch, Shape
from allocator.ingest.cells import Cells
from allocator.ingest.columns import normal
from allocator.ingest.dates import Days, is_date, is_month
from allocator.ingest.kinds.holdings import equities
from allocator.ingest.layout import is_ticker
from allocator.ingest.numbers import matches
from allocator.ingest.table import Table

_JOINS = r"(?i)^(add(ed|ition)?|join(s|ed)?|in|enter(ed)?|entry|inclu(de|ded|sion)|\+|\+?1)$"
_LEAVES = (
    r"(?i)^(remov(e|ed|al)|delet(e|ed|ion)|drop(ped)?|leaves?|left|out|exit(ed)?"
    r"|exclu(de|ded|sion)|-1?)$"
)
_GONE = rf"{_LEAVES}|^(inactive|delisted|former)$"
_LEAST_INDEX_SIZE = 20


def constituents(table: Table) -> Iterator[Batch]:
    if table.first_of("start", "end", "last_day"):
        if not table.first_of("end", "last_day"):
            _refuse_unread_columns(table)
        read = _spells
    elif table.first_of("added", "removed", "action"):
        read = _changes
    else:
        _refuse_unread_columns(table)
        table.date_undated_rows()
        read = _lists
    table.survey()
    indices: set[str] = set()
    for cells in [table.whole()] if read is _spells else table.chunks():
        indices.update(cells["index"].unique().to_pylist())
        if len(indices - {""}) > 1:
            raise table.error("it lists the members of several indices. Keep the rows of one")
        yield from read(table, cells)


def symbols(table: Table) -> Iterator[Batch]:
    table.survey()
    for cells in table.chunks():
        if "old" in table.roles:
            old, new = cells.symbols("old"), cells.symbols("new")
            unchanged = np.asarray(pc.equal(old, new))
            cells.refuse(unchanged, "new", "is the same as the old symbol. Remove the row.")
            yield cells.batch(Shape.RENAMES, old=old, new=new, date=table.announced_dates(cells))
        else:
            cells = table.leave_out(cells, cells.is_blank("symbol"), "with no symbol")
            owner = table.first_of("permno") or "company"
            cells.refuse(cells.is_blank(owner), owner, "identifies no company. Fill it in.")
            company = cells.identifiers()["permno"] if owner == "permno" else cells.text(owner)
            start, end = _interval(table, cells)
            yield cells.batch(Shape.LISTINGS, company=company, start=start, end=end)


def _spells(table: Table, cells: Cells) -> Iterator[Batch]:
    start, end = _interval(table, cells)
    if np.isnat(start).any():
        role = table.first_of("start") or "since"
        cells.refuse(np.isnat(start), role, "is not a date. Give the day the membership began.")
    if any(is_month(text) and is_date(text) for text in table.spellings):
        table.warn("a start or end that names only a month is taken as its first day")
    # CRSP closes every running membership on the last day that its data covers.
    running = end == end.max()
    if "last_day" in table.roles and running.sum() >= _LEAST_INDEX_SIZE:
        table.warn(
            f"{running.sum():,} memberships end on {end.max() - np.timedelta64(1, 'D')}, where "
            "the file ends, and are taken to continue"
        )
        end[running] = np.datetime64("NaT", "D")
    yield cells.batch(Shape.MEMBER_SPELLS, start=start, end=end)


def _interval(table: Table, cells: Cells) -> tuple[Days, Days]:
    """The first day in and the first day out."""
    start = table.announced_dates(cells, table.first_of("start") or "since", required=False)
    role = table.first_of("end") or "last_day"
    end = cells.dates(role, required=False)
    cells.refuse(end < start, role, "is before the start. Correct one of the two dates.")
    return start, end + np.timedelta64(role == "last_day", "D")


def _changes(table: Table, cells: Cells) -> Iterator[Batch]:
    if "action" in table.roles:
        joins = matches(cells["action"], _JOINS)
        unknown = ~joins & ~matches(cells["action"], _LEAVES)
        cells.refuse(unknown, "action", "is not a change of membership. Write add or remove.")
        yield cells.batch(Shape.MEMBER_CHANGES, date=table.announced_dates(cells), joins=joins)
        return
    for role in sorted(table.roles & {"added", "removed"}):
        listed = _one_symbol_a_row(cells, role)
        joins = np.full(len(listed), role == "added")
        yield listed.batch(Shape.MEMBER_CHANGES, date=table.announced_dates(listed), joins=joins)


def _lists(table: Table, cells: Cells) -> Iterator[Batch]:
    if "is_member" in table.roles:
        out = matches(cells["is_member"], r"(?i)^(0(\.0)?|false|no?|)$")
        unknown = ~out & ~matches(cells["is_member"], r"(?i)^(1(\.0)?|true|y(es)?)$")
        cells.refuse(unknown, "is_member", "is neither yes nor no. Write 1 or 0.")
        cells = table.leave_out(cells, out, "marked as not members")
    if role := table.first_of("members", "symbol"):
        is_list = role == "members" or normal(table.heading(role)) == "symbols"
        cells = _one_symbol_a_row(cells, role) if is_list else cells
    cells = equities(table, cells)
    # Wikipedia's "Date added" may be a bare year, or be followed by an earlier date in brackets.
    since = pc.replace_substring_regex(cells["since"], r"^\d{4}\??$| \(.*", "")
    yield cells.batch(
        Shape.MEMBER_LISTS,
        date=table.announced_dates(cells),
        since=table.announced_dates(cells.having("since", since), "since", required=False),
    )


def _one_symbol_a_row(cells: Cells, role: str) -> Cells:
    lists = pa.array(map(_split, cells[role].to_pylist()), pa.list_(pa.string()))
    rows = np.asarray(pc.list_parent_indices(lists))
    return cells.take(rows).having("symbol", lists.flatten())


def _split(cell: str) -> list[str]:
    """The symbols of `A,B`, `A B` or `['A', 'B']`; but `BRK B` is one."""
    parts = [part.strip(" '\"") for part in re.split(r"[,;|\n]", cell.strip("[]{}"))]
    names = (name for part in parts for name in ([part] if is_ticker(part) else part.split()))
    return [name for name in names if name not in ("-", "—", "N/A", "nan")]


def _refuse_unread_columns(table: Table) -> None:
    """Unread dates or changes would turn former members into present ones."""
    if "asset_class" in table.roles:
        return
    for name, values in table.unread_columns():
        are_dates = all(is_date(value) and not value.isdigit() for value in values)
        are_exits = any(value.isalpha() and re.match(_GONE, value) for value in values)
        if (are_dates and "update" not in name.lower()) or are_exits:
            raise table.error(
                f"the column {name!r} seems to bear on membership, but its name is not known. "
                "Name it start, end, date or action, or remove it"
            )
