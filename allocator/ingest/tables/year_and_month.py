"""A column of years and one of months, seen as one column of dates."""

from collections.abc import Iterator
from dataclasses import replace

import pyarrow.compute as pc

from allocator.ingest.formats.grid import Block, Grid, Row
from allocator.ingest.tables.columns import is_named, normal


def with_months_joined(grid: Grid) -> Grid:
    """Join the first two columns if they are year and month, and there is no date column."""
    for line, cells in grid.head:
        if sorted(map(normal, cells[:2])) == ["month", "year"]:
            has_date = any(is_named(cell, "date") for cell in cells[2:])
            return grid if has_date else _joined(grid, line)
    return grid


def _joined(grid: Grid, header_line: int) -> Grid:
    def join(line: int, cells: list[str]) -> list[str]:
        if line < header_line:
            return cells
        return ["month" if line == header_line else " ".join(cells[:2]).strip(), *cells[2:]]

    def blocks(first_line: int, width: int) -> Iterator[Block]:
        for block in grid.blocks(first_line, width + 1):
            dates = pc.utf8_trim_whitespace(pc.binary_join_element_wise(*block.columns[:2], " "))
            columns, widths = [dates, *block.columns[2:]], (block.widths - 1).clip(1)
            yield replace(block, columns=columns, widths=widths)

    def rows() -> Iterator[Row]:
        return ((line, join(line, cells)) for line, cells in grid.rows())

    head = [(line, join(line, cells)) for line, cells in grid.head]
    return replace(grid, head=head, blocks=blocks, rows=rows)
