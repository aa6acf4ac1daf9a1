"""The tables in a file: which code page and separator, which sheets, which layout."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

from allocator.errors import InvalidInput
from allocator.ingest import limits
from allocator.ingest.batches import Options
from allocator.ingest.formats.delimited import text_grids
from allocator.ingest.formats.grid import HEAD_ROWS, Grid
from allocator.ingest.formats.parquet import parquet_grid
from allocator.ingest.formats.sources import Source
from allocator.ingest.formats.workbooks import sheet_grids
from allocator.ingest.tables import wide
from allocator.ingest.tables.columns import FORMS, is_named
from allocator.ingest.tables.headings import ACCOUNT_KINDS, Headings, without_marks
from allocator.ingest.tables.layout import Layout, bare_list, has_values, is_ticker, long_layout
from allocator.ingest.tables.not_found import not_found
from allocator.ingest.tables.sections import sections_of
from allocator.ingest.tables.statements import positions_table
from allocator.ingest.tables.year_and_month import with_months_joined

Found = tuple[Grid, Layout]

_ASIAN_CODE_PAGES = ("gb18030", "cp932", "cp950")


def tables_in(source: Source, kind: str, options: Options, warnings: list[str]) -> list[Found]:
    search = _Search(kind, Headings.of(kind, options.column or ()), warnings)
    if source.format == "workbook":
        return search.sheets(_with_dates(sheet_grids(source, options.sheet)), source.name)
    is_text = source.format == "text"
    grids = _with_dates(text_grids(source, options.encoding) if is_text else [parquet_grid(source)])
    found = search.best_split(grids)
    # Only the right code page turns a header into words that we know.
    for encoding in _ASIAN_CODE_PAGES if grids[0].is_legacy_text else ():
        if not found or (found[1].wide and not "".join(found[1].header).isascii()):
            with suppress(UnicodeError):
                other = search.best_split(_with_dates(text_grids(source, encoding)))
                found = other if other and not (found and other[1].wide) else found
    if not found:
        raise not_found(kind, search.headings.on(_likeliest(grids)))
    return [found]


@dataclass
class _Search:
    kind: str
    headings: Headings
    warnings: list[str]

    def best_split(self, grids: list[Grid]) -> Found | None:
        """The table under the separator that matches most roles. Spaces are a last resort."""
        separated = [grid for grid in grids if grid.separator != " "]
        if found := [table for grid in separated if (table := self._at_the_top(grid))]:
            return max(found, key=lambda table: sum(map(len, table[1].records)))
        head = _likeliest(grids).head
        is_unsplit = 2 * sum(len(cells) == 1 for _, cells in head) > len(head)
        spaced = (self._at_the_top(grid) for grid in grids[len(separated) :] if is_unsplit)
        deep = map(self._further_down, separated)
        return next(filter(None, spaced), None) or next(filter(None, deep), None)

    def sheets(self, grids: list[Grid], name: str) -> list[Found]:
        found = list(filter(None, map(self._at_the_top, grids)))
        found = found or list(filter(None, map(self._further_down, grids)))
        if not found:
            raise not_found(self.kind, self.headings.on(max(grids, key=lambda g: len(g.head))))
        sheets = [grid.sheet for grid, _ in found]
        if len(found) > 1 and not all(_is_named_for_its_security(*table) for table in found):
            raise InvalidInput(
                f"{name} has {self.kind} on sheets {', '.join(sheets)}. Pass --sheet."
            )
        self.warnings += [
            f"{grid.name}: the sheet was passed over, as it has no header for {self.kind}."
            for grid in grids
            if grid.head and grid.sheet not in sheets
        ]
        return found

    def _at_the_top(self, grid: Grid) -> Found | None:
        table: Grid | None = grid
        if self.kind == "positions" or (self.kind == "quotes" and _is_a_statement(grid)):
            table = positions_table(grid, self.headings, self.warnings)
        if table is None:
            return None
        layout = self._layout(table) or (bare_list(table) if self.kind == "constituents" else None)
        return (table, layout) if layout else None

    def _further_down(self, grid: Grid) -> Found | None:
        if self.kind in ACCOUNT_KINDS and any(s.is_framed for s in sections_of(grid.head)):
            return None  # every section has been seen
        for part in _later_heads(grid):
            if layout := self._layout(part):
                titles = [row for row in grid.head if row[0] < part.head[0][0]]
                return replace(grid, head=titles + part.head), layout
        return None

    def _layout(self, grid: Grid) -> Layout | None:
        widest = max((len(cells) for _, cells in grid.head), default=0)
        limits.require_within(limits.MAX_COLUMNS, widest, "columns", grid.name)
        layout = _layout(self.kind, self.headings.on(grid))
        return layout and without_marks(layout)


def _with_dates(grids: Iterable[Grid]) -> list[Grid]:
    return [with_months_joined(grid) for grid in grids]


def _is_a_statement(grid: Grid) -> bool:
    sections = sections_of(grid.head)
    return len(sections) > 1 or any(section.is_framed for section in sections)


def _likeliest(grids: list[Grid]) -> Grid:
    separated = (grid for grid in grids if grid.separator != " ")
    return max(separated, key=lambda grid: sum(len(cells) for _, cells in grid.head))


def _later_heads(grid: Grid) -> Iterator[Grid]:
    """Overlapping stretches of the file in which to seek a header that is not near the top."""
    half, rows = HEAD_ROWS // 2, islice(grid.rows(), limits.MAX_LINES_SEARCHED)
    upper = list(islice(rows, half))
    while upper:
        lower = list(islice(rows, half))
        if any(len(cells) > 1 and not has_values(cells[:2]) for _, cells in upper):
            yield replace(grid, head=upper + lower)
        upper = lower


def _layout(kind: str, grid: Grid) -> Layout | None:
    if kind == "constituents":
        return wide.members_across(grid) or long_layout(kind, grid)
    if not FORMS[kind][0].wide:
        return long_layout(kind, grid)
    if stacked := wide.stacked_layout(grid):
        return stacked
    long = long_layout(kind, grid)
    if long and not _may_be_tickers(long):
        return long
    return wide.dates_across(grid) or wide.symbols_across(kind, grid) or long


def _may_be_tickers(layout: Layout) -> bool:
    """True if the headings look like tickers: in `date,AAPL,MSFT,LAST`, LAST is not a price."""
    dates = layout.records[0].get("date")
    names = [cell for column, cell in enumerate(layout.header) if column != dates]
    are_tickers = all(name.isupper() and is_ticker(name) and len(name) <= 5 for name in names)
    return are_tickers and len(names) > 2 and (len(layout.records[0]) == 2 or len(names) > 30)


def _is_named_for_its_security(grid: Grid, layout: Layout) -> bool:
    place = layout.records[0].get("symbol")
    has_code = isinstance(place, int) and is_named(layout.header[place], "stand_in")
    is_unnamed = has_code or not layout.records[0].keys() & {"symbol", "permno", "name"}
    return is_unnamed and is_ticker(grid.sheet) and grid.sheet.isupper()
