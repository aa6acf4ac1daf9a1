"""Index membership, and which company had a ticker when."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from allocator.errors import give, listing
from allocator.ingest.batches import Batch, Shape
from allocator.ingest.kinds.instruments import IDENTIFIER
from allocator.ingest.kinds.records import is_one_of
from allocator.ingest.kinds.sectors_and_caps import equities
from allocator.ingest.spelling.dates import Days, is_date, is_month
from allocator.ingest.spelling.numbers import matches
from allocator.ingest.tables.as_of import date_undated_rows
from allocator.ingest.tables.cells import NO_DATE, Cells
from allocator.ingest.tables.columns import normal
from allocator.ingest.tables.shapes import is_ticker
from allocator.ingest.tables.table import Table, Unread

_JOINS = (
    r"(?i)^(add(ed|ition)?|join(s|ed)?|in|enter(ed)?|entry|inclu(de|ded|sion)|\+|\+?1"
    r"|aufnahme|zugang|ajout|entrée|alta|entrada|inclusão|ingresso|toegevoegd|纳入|调入|採用)$"
)
_LEAVES = (
    r"(?i)^(remov(e|ed|al)|delet(e|ed|ion)|drop(ped)?|leaves?|left|out|exit(ed)?"
    r"|exclu(de|ded|sion)|-1?"
    r"|abgang|entfernt|retrait|sortie|baja|salida|exclusão|saída|uscita|verwijderd|剔除|调出|除外)$"
)
_LISTED = r"(?i)^(current|historical|member)$"  # a row of the whole list on its date
_GONE = rf"{_LEAVES}|^(inactive|delisted|former)$"
_YES = r"(?i)^(1([.,]0)?|t(rue)?|y(es)?)$"
_NO = r"(?i)^(0([.,]0)?|f(alse)?|no?|)$"
_HARMLESS = r"update|announc|\b(cik|exchange|currency|country)\b"
_LEAST_INDEX_SIZE = 20


def constituents(table: Table) -> Iterator[Batch]:
    _refuse_unread_columns(table)
    if table.first_of("start", "end", "last_day"):
        read = _spells
    elif table.first_of("added", "removed", "action"):
        read = _changes
    else:
        date_undated_rows(table)
        read = _lists
    table.survey()
    index = ""
    for cells in [table.whole()] if read is _spells else table.chunks():
        index = _only_index(table, cells, index)
        yield from read(table, cells)


def _only_index(table: Table, cells: Cells, index: str) -> str:
    """The one index that the rows name. `index` is that of earlier chunks, and must match."""
    names = [name for name in cells["index"].unique().to_pylist() if name]
    # pandas calls its row numbers index. They repeat only where frames were joined, from 0.
    are_row_numbers = all(map(str.isdigit, names)) and (len(names) == len(cells) or "0" in names)
    if not names or (are_row_numbers and normal(table.heading("index")) == "index"):
        return index
    index = index or names[0]
    cells.refuse(
        np.asarray(pc.not_equal(cells["index"], index)) & ~cells.is_blank("index"),
        "index",
        f"is not {index!r}, so the file lists several indices. "
        + give("Keep the rows of one, as with {}.", "where", f"{cells.headings['index']}={index}"),
    )
    return index


def symbols(table: Table) -> Iterator[Batch]:
    table.survey()
    for cells in [_ticker_changes(table)] if "other_symbol" in table.roles else table.chunks():
        if "old" in cells.columns:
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


def _ticker_changes(table: Table) -> Cells:
    """Pair the `tickerchangefrom` and `tickerchangeto` rows of a file of corporate actions."""
    cells = table.whole()
    to = cells.where(is_one_of(cells["action"], "tickerchangeto"))
    is_from = is_one_of(cells["action"], "tickerchangefrom")
    cells = table.leave_out(cells, ~is_from, "of other actions")

    def keys(rows: Cells) -> Iterator[tuple[str, str]]:
        return zip(rows["symbol"].to_pylist(), rows["date"].to_pylist(), strict=True)

    named = dict(zip(keys(to), to["other_symbol"].to_pylist(), strict=True))
    new = pa.array([named.get(key, key[0]) for key in keys(cells)], pa.string())
    return cells.having("old", cells["other_symbol"]).having("new", new)


def _spells(table: Table, cells: Cells) -> Iterator[Batch]:
    start, end = _interval(table, cells)
    if (unstarted := np.isnat(start)).any():
        first = table.grid.place(cells.lines[unstarted][0])
        table.warn(
            f"{unstarted.sum():,} membership(s) have no start, the first on "
            f"{first}, and are taken to reach back before all data"
        )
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
    """Each row's start, and its exclusive end."""
    start = table.announced_dates(cells, table.first_of("start") or "since", required=False)
    role = table.first_of("end") or "last_day"
    end = cells.dates(role, required=False)
    cells.refuse(end < start, role, "is before the start. Correct one of the two dates.")
    return start, end + np.timedelta64(role == "last_day", "D")


def _changes(table: Table, cells: Cells) -> Iterator[Batch]:
    if "action" in table.roles:
        is_listed = matches(cells["action"], _LISTED)
        listed, cells = cells.where(is_listed), cells.where(~is_listed)
        days, since = table.announced_dates(listed), listed.dates("since", required=False)
        yield listed.batch(Shape.MEMBER_LISTS, date=days, since=since)
        joins = matches(cells["action"], _JOINS)
        unknown = ~joins & ~matches(cells["action"], _LEAVES)
        other = give(", or pass {} for a list.", "column", f"ignore={table.heading('action')}")
        cells.refuse(
            unknown, "action", "is not a change of membership. Write add or remove" + other
        )
        yield cells.batch(Shape.MEMBER_CHANGES, date=table.announced_dates(cells), joins=joins)
        return
    for role in sorted(table.roles & {"added", "removed"}):
        listed = _one_symbol_a_row(cells, role)
        joins = np.full(len(listed), role == "added")
        yield listed.batch(Shape.MEMBER_CHANGES, date=table.announced_dates(listed), joins=joins)


def _lists(table: Table, cells: Cells) -> Iterator[Batch]:
    if "is_member" in table.roles:
        out = matches(cells["is_member"], _NO)
        unknown = ~out & ~matches(cells["is_member"], _YES)
        cells.refuse(unknown, "is_member", "is neither yes nor no. Write 1 or 0.")
        cells = table.leave_out(cells, out, "marked as not members")
    if role := table.first_of("members", "symbol"):
        is_list = role == "members" or normal(table.heading(role)) == "symbols"
        cells = _one_symbol_a_row(cells, role) if is_list else cells
    cells = equities(table, cells)
    is_coded = matches(cells["symbol"], IDENTIFIER)  # as a fund names its bills and its swaps
    if 0 < 2 * is_coded.sum() < len(cells):
        codes = cells["symbol"].filter(is_coded).unique().to_pylist()
        remedy = give("leave out each that is no share, as with {}", "where", f"symbol!={codes[0]}")
        table.warn(f"{listing(codes, 3)} have no ticker, but were taken for members; " + remedy)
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
    """If no column of removals was found, refuse an unread column that may hold them."""
    sides = table.roles & {"added", "removed"}
    if len(sides) == 2 or table.first_of("end", "last_day", "action", "asset_class"):
        return
    for column in table.unread_columns():
        dates_the_list = (
            column.is_constant and is_date(column.values[0]) and not table.first_of("date", "start")
        )
        if dates_the_list or re.search(_HARMLESS, column.name.lower()):
            continue
        if _may_hold_removals(column) or (sides and _holds_symbols(column)):
            name, roles = column.name, "start, end, add, remove, action or member"
            raise table.error(
                f"the column {name!r} seems to bear on membership, but it would not be read. "
                + give(f"Give it a role with --column: {roles}. ", "column")
                + give("If it does not bear on membership, pass {}", "column", f"ignore={name}")
            )


def _may_hold_removals(column: Unread) -> bool:
    values = column.values
    ends = [value for value in values if value != "0" and not re.match(NO_DATE, value)]
    are_dates = bool(ends) and all(map(is_date, ends))
    are_flags = all(re.match(_YES, value) or re.match(_NO, value) for value in values)
    are_mixed = len(values) + column.has_blanks > 1
    are_row_numbers = values == ["0", "1"] and normal(column.name) in ("", "unnamed0")
    are_exits = any(value.isalpha() and re.match(_GONE, value) for value in values)
    return are_dates or are_exits or (are_flags and are_mixed and not are_row_numbers)


def _holds_symbols(column: Unread) -> bool:
    names = [name for value in column.values for name in _split(value)]
    are_short = all(len(name) <= 6 and is_ticker(name) for name in names)
    return bool(names) and are_short and all(name.isupper() or name.islower() for name in names)
