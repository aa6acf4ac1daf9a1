"""The tables in a file: which separator, which sheets, which layout."""

from collections.abc import Iterable

from allocator.errors import InvalidInput
from allocator.ingest import limits
from allocator.ingest.batches import Options
from allocator.ingest.formats.delimited import text_grids
from allocator.ingest.formats.grid import Grid
from allocator.ingest.formats.parquet import parquet_grid
from allocator.ingest.formats.sources import Source
from allocator.ingest.formats.workbooks import sheet_grids
from allocator.ingest.tables import wide
from allocator.ingest.tables.columns import FORMS
from allocator.ingest.tables.layout import Layout, bare_list, is_ticker, long_layout
from allocator.ingest.tables.year_and_month import with_months_joined

Found = tuple[Grid, Layout]

_USUAL_COLUMNS = {
    "prices": "date, symbol and adj_close",
    "returns": "date, symbol and return",
    "constituents": "symbol, start and end; or date, add and remove; or date and symbol",
    "symbols": "old, new and date; or permno, symbol, start and end",
    "delistings": "symbol, date and delisting_return",
    "sectors": "symbol and sector",
    "caps": "date, symbol and market_cap or weight",
    "factors": "date, then one for each factor",
    "benchmarks": "date, symbol and close",
    "positions": "symbol and quantity",
    "quotes": "symbol and price (an adjusted close will not do)",
}


def tables_in(source: Source, kind: str, options: Options, warnings: list[str]) -> list[Found]:
    if source.format == "text":
        return [_best_split(kind, _dated(text_grids(source, options.encoding)))]
    if source.format == "parquet":
        return [_best_split(kind, _dated([parquet_grid(source)]))]
    return _sheets(kind, _dated(sheet_grids(source, options.sheet)), source.name, warnings)


def _dated(grids: Iterable[Grid]) -> list[Grid]:
    return [with_months_joined(grid) for grid in grids]


def _layout(kind: str, grid: Grid) -> Layout | None:
    widest = max((len(cells) for _, cells in grid.head), default=0)
    limits.require_within(limits.MAX_COLUMNS, widest, "columns", grid.name)
    if kind == "constituents":
        return wide.members_across(grid) or long_layout(kind, grid) or bare_list(grid)
    if not FORMS[kind][0].wide:
        return long_layout(kind, grid)
    if stacked := wide.stacked_layout(grid):
        return stacked
    long = long_layout(kind, grid)
    if long and not _may_be_tickers(long):
        return long
    return wide.dates_across(grid) or wide.symbols_across(kind, grid) or long


def _may_be_tickers(layout: Layout) -> bool:
    """In `date,AAPL,MSFT,LAST` the last is a ticker, and not the price of one security."""
    dates = layout.records[0].get("date")
    names = [cell for column, cell in enumerate(layout.header) if column != dates]
    are_tickers = all(name.isupper() and is_ticker(name) and len(name) <= 5 for name in names)
    return are_tickers and len(names) > 2 and len(layout.records[0]) == 2


def _best_split(kind: str, grids: list[Grid]) -> Found:
    """The separator under which most is recognised. Spaces count only if nothing else does."""
    separated = [grid for grid in grids if grid.separator != " "]
    if found := [(grid, layout) for grid in separated if (layout := _layout(kind, grid))]:
        return max(found, key=lambda table: sum(map(len, table[1].records)))
    likeliest = max(separated, key=lambda grid: sum(len(cells) for _, cells in grid.head))
    is_unsplit = 2 * sum(len(cells) == 1 for _, cells in likeliest.head) > len(likeliest.head)
    for grid in grids[len(separated) :]:
        if is_unsplit and (layout := _layout(kind, grid)):
            return grid, layout
    raise _not_recognised(kind, likeliest)


def _sheets(kind: str, grids: list[Grid], name: str, warnings: list[str]) -> list[Found]:
    found = [(grid, layout) for grid in grids if (layout := _layout(kind, grid))]
    if not found:
        raise _not_recognised(kind, max(grids, key=lambda grid: len(grid.head)))
    sheets = [grid.sheet for grid, _ in found]
    if len(found) > 1 and not all(_is_named_for_its_security(*table) for table in found):
        raise InvalidInput(f"{name} has {kind} on sheets {', '.join(sheets)}. Pass --sheet.")
    warnings += [
        f"{grid.name}: the sheet was passed over, as it has no header for {kind}."
        for grid in grids
        if grid.head and grid.sheet not in sheets
    ]
    return found


def _is_named_for_its_security(grid: Grid, layout: Layout) -> bool:
    is_unnamed = not layout.records[0].keys() & {"symbol", "permno", "name"}
    return is_unnamed and is_ticker(grid.sheet) and grid.sheet.isupper()


def _not_recognised(kind: str, grid: Grid) -> InvalidInput:
    if not grid.head:
        return InvalidInput(f"{grid.name} is empty. Export or download it again.")
    line, cells = max(grid.head[:20], key=lambda row: len(row[1]))
    return InvalidInput(
        f"{grid.name}: no table of {kind} was found; line {line} has {', '.join(cells)[:120]!r}. "
        f"Name the columns {_USUAL_COLUMNS[kind]}."
    )
