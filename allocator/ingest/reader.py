"""Files to checked batches."""

import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import pyarrow as pa
from python_calamine import CalamineError

from allocator.errors import InvalidInput
from allocator.ingest import limits
from allocator.ingest.batches import Batch, Options, Reading
from allocator.ingest.delimited import text_grids
from allocator.ingest.grid import Grid
from allocator.ingest.kinds import delistings, holdings, membership, series
from allocator.ingest.layout import Layout, find_layout, is_ticker, not_recognised
from allocator.ingest.sources import Source, files_in, unpack
from allocator.ingest.table import Table
from allocator.ingest.typed import parquet_grid, sheet_grids

__all__ = ["files_in", "read"]

_KINDS: dict[str, Callable[[Table], Iterator[Batch]]] = {
    "prices": series.prices,
    "returns": series.returns,
    "factors": series.factors,
    "benchmarks": series.benchmarks,
    "constituents": membership.constituents,
    "symbols": membership.symbols,
    "delistings": delistings.delistings,
    "sectors": holdings.sectors,
    "caps": holdings.caps,
    "positions": holdings.positions,
    "quotes": holdings.quotes,
}
_DAMAGE = (
    OSError,
    EOFError,
    NotImplementedError,  # a zip's compression method
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    pa.ArrowException,
    CalamineError,
)


def read(
    kind: str,
    paths: Sequence[Path],
    options: Options,
    progress: Callable[[int, int], None] | None = None,
) -> Reading:
    """Read files and folders of one kind. `progress` is told the bytes done and their total."""
    if kind not in _KINDS:
        raise InvalidInput(f"{kind!r} is not a kind of file. Use one of {', '.join(_KINDS)}.")
    sizes = {file: file.stat().st_size for file in files_in(paths)}
    if not sizes:
        raise InvalidInput(f"There are no files in {', '.join(map(str, paths))}. Check the path.")
    for file, size in sizes.items():
        limits.require_within(limits.MAX_BYTES, size, "bytes", str(file))
    meter = _Meter(progress or (lambda done, total: None), sum(sizes.values()))

    def batches() -> Iterator[Batch]:
        names = [file.name for file in sizes]
        are_distinct = len(set(names)) == len(names)
        for file, size in sizes.items():
            name = file.name if are_distinct else str(file)
            with _opened(file, name) as stream, meter.following(stream, size):
                for source in unpack(stream, name):
                    for grid, layout in _tables_in(source, kind, options, reading):
                        yield from _read_table(
                            Table(kind, grid, layout, options, reading, meter.tick)
                        )

    reading = Reading(batches())
    return reading


def _read_table(table: Table) -> Iterator[Batch]:
    limits.require_within(limits.MAX_COLUMNS, len(table.layout.header), "columns", table.name)
    rows = 0
    for batch in _KINDS[table.kind](table):
        rows += len(batch.frame)
        if len(batch.frame):
            yield batch
    table.report_omissions()
    if not rows:
        table.warn("no row has anything to import")


@contextmanager
def _opened(file: Path, name: str) -> Iterator[IO[bytes]]:
    try:
        before = file.stat()
        with file.open("rb") as stream:
            yield stream
        after = file.stat()
    except UnicodeError as error:
        raise InvalidInput(f"{name} cannot be decoded ({error}). Pass --encoding.") from None
    except PermissionError:
        raise InvalidInput(f"{name} may not be read. Check its permissions.") from None
    except _DAMAGE as error:
        raise InvalidInput(
            f"{name} is damaged or cut short ({error}). Export or download it again."
        ) from None
    if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
        raise InvalidInput(f"{name} changed while it was read. Import it once it is complete.")


def _tables_in(
    source: Source, kind: str, options: Options, reading: Reading
) -> list[tuple[Grid, Layout]]:
    if source.format == "text":
        grids = list(text_grids(source, options.encoding))
    elif source.format == "workbook":
        grids = list(sheet_grids(source, options.sheet))
    else:
        grids = [parquet_grid(source)]
    for grid in grids:
        widest = max((len(cells) for _, cells in grid.head), default=0)
        limits.require_within(
            limits.MAX_COLUMNS, widest * (grid.separator != " "), "columns", grid.name
        )
    # Spaces separate cells only in a file where nothing else does.
    tables = [(g, found) for g in grids if g.separator != " " and (found := find_layout(kind, g))]
    tables = tables or [
        (g, found) for g in grids if g.separator == " " and (found := _spaced_layout(kind, g))
    ]
    if not tables:
        raise not_recognised(kind, grids[0] if source.format != "text" else _likeliest(grids))
    if source.format == "text":
        return [max(tables, key=lambda table: sum(map(len, table[1].records)))]
    if len(tables) > 1 and not all(_is_sheet_of_one_security(*table) for table in tables):
        sheets = ", ".join(grid.sheet for grid, _ in tables)
        raise InvalidInput(f"{source.name} has {kind} on several sheets: {sheets}. Pass --sheet.")
    read_sheets = {grid.sheet for grid, _ in tables}
    reading.warnings += [
        f"{grid.name}: the sheet was passed over, as it has no header for {kind}."
        for grid in grids
        if grid.head and grid.sheet not in read_sheets
    ]
    return tables


def _spaced_layout(kind: str, grid: Grid) -> Layout | None:
    layout = find_layout(kind, grid)
    rows = (cells for line, cells in grid.head if layout and line >= layout.first_line)
    return layout if layout and len(next(rows, [])) == len(layout.header) else None


def _likeliest(grids: list[Grid]) -> Grid:
    separated = (grid for grid in grids if grid.separator != " ")
    return max(separated, key=lambda grid: sum(len(cells) for _, cells in grid.head))


def _is_sheet_of_one_security(grid: Grid, layout: Layout) -> bool:
    is_unnamed = not layout.records[0].keys() & {"symbol", "permno", "name"}
    return is_unnamed and is_ticker(grid.sheet) and grid.sheet.isupper()


@dataclass
class _Meter:
    """A file is read twice, and each pass counts for half of its bytes."""

    report: Callable[[int, int], None]
    total: int
    finished: int = 0
    shown: int = 0

    @contextmanager
    def following(self, stream: IO[bytes], size: int) -> Iterator[None]:
        self._stream, self._size = stream, size
        yield
        self.finished += size
        self._show(self.finished)

    def tick(self, surveying: bool) -> None:
        position = min(self._stream.tell(), self._size)
        self._show(self.finished + (position + (0 if surveying else self._size)) // 2)

    def _show(self, done: int) -> None:
        self.shown = max(self.shown, done)
        self.report(self.shown, self.total)
