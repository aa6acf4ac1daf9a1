"""Files and frames to checked batches."""

import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO

import pyarrow as pa
from python_calamine import CalamineError

from allocator.errors import InvalidInput, give, listing
from allocator.ingest import limits
from allocator.ingest.batches import Batch, Options, Reading
from allocator.ingest.contents import Contents
from allocator.ingest.formats.grid import Grid
from allocator.ingest.formats.sources import Source, files_in, unpack
from allocator.ingest.kinds import (
    actions,
    attributes,
    delistings,
    membership,
    positions,
    rates,
    sectors_and_caps,
    series,
)
from allocator.ingest.kinds.records import check_merged_rows, refuse_void_rows
from allocator.ingest.tables.columns import roles_of
from allocator.ingest.tables.currency import find_currency
from allocator.ingest.tables.detection import Found, table_of, tables_in
from allocator.ingest.tables.headings import ACCOUNT_KINDS, Headings
from allocator.ingest.tables.table import Table
from allocator.ingest.tally import Refusal

__all__ = ["files_in", "read", "read_frame"]

_READERS: list[Callable[[Table], Iterator[Batch]]] = [
    *(series.prices, series.returns, series.factors, series.benchmarks, rates.rates),
    *(membership.constituents, membership.symbols, actions.actions, delistings.delistings),
    *(sectors_and_caps.sectors, attributes.attributes, sectors_and_caps.caps),
    *(positions.positions, positions.quotes),
]
_KINDS = {reader.__name__: reader for reader in _READERS}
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
    """Read files and folders of one kind. `progress` receives the bytes read and the total."""
    if kind not in _KINDS:
        raise InvalidInput(f"{kind!r} is not a kind of file. Use one of {', '.join(_KINDS)}.")
    sizes = {file: file.stat().st_size for file in files_in(paths)}
    if not sizes:
        raise InvalidInput(f"There are no files in {', '.join(map(str, paths))}. Check the path.")
    for file, size in sizes.items():
        limits.require_within(limits.MAX_BYTES, size, "bytes", str(file))
    meter = _Meter(progress or (lambda done, total: None), sum(sizes.values()))

    def batches() -> Iterator[Batch]:
        are_distinct = len({file.name for file in sizes}) == len(sizes)
        for file, size in sizes.items():
            contents = Contents()
            for batch in batches_of(file, file.name if are_distinct else str(file), size):
                contents.add(batch, without="date" if reading.undated else "")
                reading.contents[file] = str(contents)
                yield batch
            meter.finished += size
            meter.show(0)
        _check_overrides(kind, options, set(roles_of([kind])) - overridden, reading)

    def batches_of(file: Path, name: str, size: int) -> Iterator[Batch]:
        with _opened(file, name) as stream:
            tick = partial(meter.tick, stream, size)
            for source in unpack(stream, name):
                for grid, layout in _tables(source, kind, options, reading):
                    overridden.update(layout.column_overrides.values())
                    yield from _read_table(Table(kind, grid, layout, options, reading, tick))

    overridden: set[str] = set()
    reading = Reading(batches())
    return reading


def read_frame(kind: str, grid: Grid, options: Options) -> Reading:
    def batches() -> Iterator[Batch]:
        yield from _read_table(Table(kind, *table_of(grid, kind), options, reading, lambda _: None))

    reading = Reading(batches())
    return reading


def _tables(source: Source, kind: str, options: Options, reading: Reading) -> list[Found]:
    try:
        return tables_in(source, kind, options, reading.warnings)
    except Refusal as refusal:
        if not (options.header_row and kind in ACCOUNT_KINDS):
            raise
        reading.unused_flags.add(f"--header-row {options.header_row}")
        with suppress(Refusal):
            return tables_in(source, kind, replace(options, header_row=None), reading.warnings)
        raise refusal from None


def _read_table(table: Table) -> Iterator[Batch]:
    rows = 0
    try:
        _check_conditions(table)
        refuse_void_rows(table)
        find_currency(table)
        for batch in _KINDS[table.kind](table):
            if len(batch.frame):
                if not rows:
                    check_merged_rows(table, batch)
                rows += len(batch.frame)
                table.count_as_read(batch)
                yield batch
    except InvalidInput as error:
        raise Refusal(str(error), table.first_lines()) from None
    table.close()
    if not rows and table.kind == "positions":
        table.warn("it lists no positions, so the account is taken to hold nothing but cash")
    elif not rows:
        table.warn("no row has anything to import")


def _check_conditions(table: Table) -> None:
    for condition in table.where.unmatched:
        if table.kind not in ACCOUNT_KINDS:
            names = listing(map(repr, table.layout.header))
            raise table.error(f"--where {condition} must name one column. They are {names}")
        table.reading.unused_flags.add(f"--where {condition}")


def _check_overrides(kind: str, options: Options, unseen: set[str], reading: Reading) -> None:
    """Report a --column that matched nothing, or another column would take its role unnoticed."""
    for role, name in Headings.of(kind, options.column or ()).overrides:
        if role not in unseen:
            continue
        problem = f"No column of the {kind} is named {name!r}, which --column gives as {role}."
        if kind in ACCOUNT_KINDS and all(role in roles_of([either]) for either in ACCOUNT_KINDS):
            reading.warnings.append(problem)  # it may be meant for the other file
        else:
            raise InvalidInput(f"{problem} Correct it, or repeat the flag with each file's name.")


@contextmanager
def _opened(file: Path, name: str) -> Iterator[IO[bytes]]:
    try:
        before = file.stat()
        with file.open("rb") as stream:
            yield stream
        after = file.stat()
    except UnicodeError as error:
        remedy = give("Pass {}.", "encoding")
        raise InvalidInput(f"{name} cannot be decoded ({error}). " + remedy) from None
    except PermissionError:
        raise InvalidInput(f"{name} may not be read. Check its permissions.") from None
    except _DAMAGE as error:
        raise InvalidInput(
            f"{name} is damaged or cut short ({error}). Export or download it again."
        ) from None
    if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
        raise InvalidInput(f"{name} changed while it was read. Import it once it is complete.")


@dataclass
class _Meter:
    report: Callable[[int, int], None]
    total: int
    finished: int = 0  # the bytes of earlier files
    shown: int = 0

    def tick(self, stream: IO[bytes], size: int, surveying: bool) -> None:
        """A file is read twice, and each pass counts for half of its bytes."""
        self.show((min(stream.tell(), size) + (0 if surveying else size)) // 2)

    def show(self, done: int) -> None:
        self.shown = max(self.shown, self.finished + done)
        self.report(self.shown, self.total)
