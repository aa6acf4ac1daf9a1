"""What every file format is reduced to: rows of text cells, with their line numbers."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from allocator.ingest.tally import Line

HEAD_ROWS = 100  # where a header is sought first
_CELLS_AT_ONCE = 500_000

Row = tuple[int, list[str]]  # a line number and trimmed cells


@dataclass(frozen=True)
class Block:
    """Consecutive rows, by column, cut or padded to the header's width."""

    columns: list[pa.Array]
    lines: NDArray[np.int64]
    widths: NDArray[np.int64]  # how many cells each row really had
    end: int  # the last line that it covers, which may be blank
    lacks_line_end: bool = False  # as the last line of a download that was cut short does

    @cached_property
    def filled(self) -> NDArray[np.int64]:
        """How many cells of each row are not empty."""
        return np.asarray(sum(np.asarray(pc.binary_length(cells)) > 0 for cells in self.columns))

    def row(self, index: int) -> list[str]:
        return [column[index].as_py() for column in self.columns]

    def where(self, keep: NDArray[np.bool_]) -> "Block":
        if keep.all():
            return self
        mask = pa.array(keep)
        columns = [column.filter(mask) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[keep], widths=self.widths[keep])


@dataclass(frozen=True)
class Grid:
    """One way to see a file as a table: a sheet, or text split at one separator."""

    name: str
    head: list[Row]  # the first rows that are not empty
    blocks: Callable[[int, int], Iterator[Block]]  # takes the first line and the width
    separator: str = ""
    sheet: str = ""
    is_legacy_text: bool = False  # not Unicode, and its code page is a guess
    indented_lines: Callable[[], list[int]] = list  # in text files only
    rows: Callable[[], Iterable[Row]] = list  # every non-empty row, to search for stacked tables
    outside: tuple[Line, ...] = ()  # the lines of a statement that are not among those rows
    parts: tuple[int, ...] = ()  # the headers of joined tables that may be of several accounts
    place: Callable[[int], str] = "line {}".format  # what a message calls a line
    is_labelled: bool = False  # every line is a row, and a symbol may be any text


def pack(rows: Iterable[Row], width: int, lacks_line_end: bool = False) -> Iterator[Block]:
    remaining = iter(rows)
    while some := list(islice(remaining, _CELLS_AT_ONCE // width)):
        end, some = some[-1][0], [row for row in some if any(row[1])] or some[:1]
        padded = (cells[:width] + [""] * (width - len(cells)) for _, cells in some)
        widths = [len(cells) if any(cells[width:]) else min(len(cells), width) for _, cells in some]
        columns = [pa.array(column, pa.string()) for column in zip(*padded, strict=True)]
        yield Block(columns, np.array([n for n, _ in some]), np.array(widths), end, lacks_line_end)
