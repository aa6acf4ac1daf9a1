"""What every file format is reduced to: rows of text cells, with their line numbers."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

HEAD_ROWS = 100  # where a header is sought first
_CELLS_AT_ONCE = 500_000

Row = tuple[int, list[str]]  # a line number and trimmed cells


@dataclass(frozen=True)
class Block:
    """Consecutive rows, by column, cut or padded to the header's width."""

    columns: list[pa.Array]
    lines: NDArray[np.int64]
    widths: NDArray[np.int64]  # how many cells each row really had

    def row(self, index: int) -> list[str]:
        return [column[index].as_py() for column in self.columns]

    def where(self, keep: NDArray[np.bool_]) -> "Block":
        if keep.all():
            return self
        mask = pa.array(keep)
        return Block([c.filter(mask) for c in self.columns], self.lines[keep], self.widths[keep])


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


def pack(rows: Iterable[Row], width: int) -> Iterator[Block]:
    filled = (row for row in rows if any(row[1]))
    while some := list(islice(filled, _CELLS_AT_ONCE // width)):
        padded = (cells[:width] + [""] * (width - len(cells)) for _, cells in some)
        widths = [len(cells) if any(cells[width:]) else min(len(cells), width) for _, cells in some]
        yield Block(
            [pa.array(column, pa.string()) for column in zip(*padded, strict=True)],
            np.array([line for line, _ in some]),
            np.array(widths),
        )
