"""The tables in a file: which code page and separator, which sheets, which layout."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import dropwhile, islice

from allocator.errors import InvalidInput, give
from allocator.ingest import limits
from allocator.ingest.batches import Options
from allocator.ingest.formats.delimited import text_grids
from allocator.ingest.formats.grid import HEAD_ROWS, Grid
from allocator.ingest.formats.parquet import parquet_grid
from allocator.ingest.formats.sources import Source
from allocator.ingest.formats.workbooks import sheet_grids
from allocator.ingest.tables import wide
from allocator.ingest.tables.columns import FORMS, KNOWN_NAMES, is_named, normal
from allocator.ingest.tables.headings import ACCOUNT_KINDS, Headings, without_marks
from allocator.ingest.tables.layout import Layout, bare_list, long_layout
from allocator.ingest.tables.not_found import not_found
from allocator.ingest.tables.sections import sections_of
from allocator.ingest.tables.shapes import (
    NEIGHBOURS,
    has_values,
    is_ticker,
    misfits,
    trimmed,
    type_of,
)
from allocator.ingest.tables.statements import positions_table

Found = tuple[Grid, Layout]

_ASIAN_CODE_PAGES = ("gb18030", "cp932", "cp950")


def tables_in(source: Source, kind: str, options: Options, warnings: list[str]) -> list[Found]:
    header_row = None if source.format == "parquet" else options.header_row
    search = _Search(kind, Headings.of(kind, options.column or ()), header_row, warnings)
    if source.format == "workbook":
        return search.sheets(list(sheet_grids(source, options.sheet)), source.name)
    is_text = source.format == "text"
    grids = list(text_grids(source, options.encoding)) if is_text else [parquet_grid(source)]
    found = search.best_split(grids)
    # Only the right code page turns a header into words that we know.
    for encoding in _ASIAN_CODE_PAGES if grids[0].is_legacy_text else ():
        if not found or (found[1].wide and not "".join(found[1].header).isascii()):
            with suppress(UnicodeError):
                other = search.best_split(list(text_grids(source, encoding)))
                found = other if other and not (found and other[1].wide) else found
    if not found:
        raise search.refusal(_likeliest(grids))
    return [found]


def table_of(frame: Grid, kind: str) -> Found:
    search = _Search(kind, Headings([]), None, [])
    if not (found := search.best_split([frame])):
        raise search.refusal(frame)
    return found


@dataclass
class _Search:
    kind: str
    headings: Headings
    header_row: int | None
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
            raise self.refusal(max(grids, key=lambda grid: len(grid.head)))
        sheets = [grid.sheet for grid, _ in found]
        if len(found) > 1 and not all(_is_named_for_its_security(*table) for table in found):
            raise InvalidInput(
                f"{name} has {self.kind} on sheets {', '.join(sheets)}. "
                + give("Choose one, as with {}.", "sheet", sheets[0])
            )
        self.warnings += [
            f"{grid.name}: the sheet was passed over, as it has no header for {self.kind}."
            for grid in grids
            if grid.sheet not in sheets and any(has_values(cells) for _, cells in grid.head)
        ]
        return found

    def refusal(self, grid: Grid) -> InvalidInput:
        return not_found(self.kind, self._headed(grid), self.header_row)

    def _at_the_top(self, grid: Grid) -> Found | None:
        table: Grid | None = grid
        if self.kind == "positions" or (self.kind == "quotes" and _is_a_statement(grid)):
            table = positions_table(grid, self.headings, self.header_row, self.warnings)
        layout = table and self._layout(table)
        if table and not (layout or self.header_row) and self.kind == "constituents":
            layout = bare_list(table)
        return (table, layout) if table and layout else None

    def _further_down(self, grid: Grid) -> Found | None:
        is_framed = any(section.is_framed for section in sections_of(grid.head))
        if self.header_row or (is_framed and self.kind in ACCOUNT_KINDS):
            return None  # every section has been seen
        for part in _later_heads(grid):
            # At the top of a stretch, nothing shows whether a row has like rows above it.
            if (layout := self._layout(part)) and layout.header_line > part.head[:2][-1][0]:
                return part, layout
        return None

    def _layout(self, grid: Grid) -> Layout | None:
        widest = max((len(cells) for _, cells in grid.head), default=0)
        limits.require_within(limits.MAX_COLUMNS, widest, "columns", grid.name)
        grid = self._headed(grid)
        layout = _by_year_and_month(self.kind, grid, self.header_row)
        layout = layout or _layout(self.kind, grid, self.header_row)
        if not layout or self.header_row not in (None, layout.header_line):
            return None
        # Cells past the header may be an unquoted comma, or show that its first name is missing.
        is_aligned = layout.places("date") == [0] and grid.separator != ","
        widths = [len(trimmed(cells)) for line, cells in grid.head if line >= layout.first_line]
        if widths and (self.header_row or is_aligned) and not layout.wide:
            unnamed = [""] * (min(widths[:NEIGHBOURS]) - len(layout.header))
            layout = replace(layout, header=layout.header + unnamed)
        return without_marks(layout)

    def _headed(self, grid: Grid) -> Grid:
        """Begin the grid at a given header, or number its columns if it has none; mark roles."""
        head, rows = grid.head, [cells for _, cells in grid.head[:NEIGHBOURS]]
        if first := self.header_row:
            head = list(islice(dropwhile(lambda row: row[0] < first, grid.rows()), HEAD_ROWS))
        elif rows[1:] and not misfits(rows[0], rows[1:]) and self._is_a_row(rows[0]):
            head = [(0, [f"#{n + 1}" for n, _ in enumerate(trimmed(rows[0]))]), *head]
        return self.headings.on(replace(grid, head=head))

    def _is_a_row(self, cells: list[str]) -> bool:
        given = {normal(name) for _, name in self.headings.overrides if not name.startswith("#")}
        is_known = not (KNOWN_NAMES | given).isdisjoint(map(normal, cells))
        return not is_known and any(type_of(cell) not in ("", "words") for cell in cells)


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
        if any(len(cells) > 1 and not has_values(cells[:2]) for _, cells in upper + lower[:2]):
            yield replace(grid, head=upper + lower)
        upper = lower


def _layout(kind: str, grid: Grid, given: int | None) -> Layout | None:
    if kind == "constituents":
        return wide.members_across(grid, given) or long_layout(kind, grid, given)
    if not FORMS[kind][0].wide:
        return long_layout(kind, grid, given)
    if stacked := wide.stacked_layout(grid):
        return stacked
    long = long_layout(kind, grid, given)
    if long and not _may_be_tickers(long):
        return long
    if kind in ("prices", "returns") and (by_year := wide.months_across(grid)):
        return by_year
    return wide.dates_across(grid) or wide.symbols_across(kind, grid, given) or long


def _by_year_and_month(kind: str, grid: Grid, given: int | None) -> Layout | None:
    """The layout of a table that opens with columns of years and months, and has no dates."""
    for line, cells in grid.head:
        names = list(map(normal, cells[:2]))
        if sorted(names) == ["month", "year"] and not any(is_named(x, "date") for x in cells[2:]):
            rows = [(n, ["", " ".join(row[:2]), *row[2:]]) for n, row in grid.head if n > line]
            dated = replace(grid, head=[(line, ["", "month", *cells[2:]]), *rows])
            if layout := _layout(kind, dated, given):
                roles = {"date": names.index("year"), "month": names.index("month")}
                records = [{**record, **roles} for record in layout.records]
                return replace(layout, header=cells[:2] + layout.header[2:], records=records)
    return None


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
