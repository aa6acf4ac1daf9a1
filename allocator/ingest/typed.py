"""Workbooks and Parquet as grids. Values are spelled out, so that one set of rules reads all."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from allocator.errors import InvalidInput
from allocator.ingest import limits
from allocator.ingest.grid import HEAD_ROWS, Block, Grid, Row, pack
from allocator.ingest.sources import Source

_PARQUET_CELLS_AT_ONCE = 1_000_000


def sheet_grids(source: Source, wanted: str | None) -> Iterator[Grid]:
    """The sheet asked for, or else every visible one."""
    source.stream.seek(0)
    with CalamineWorkbook.from_filelike(source.stream) as book:
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if wanted is None:
            names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        else:
            names = [sheet.name for sheet in sheets if sheet.name.lower() == wanted.lower()]
        if not names:
            raise InvalidInput(
                f"{source.name} has no such sheet. Pass --sheet with one of: "
                f"{', '.join(book.sheet_names)}."
            )
        for name in names:
            sheet = book.get_sheet_by_name(name)
            cells = (sheet.total_height + 1) * (sheet.total_width + 1)
            limits.require_within(limits.MAX_WORKBOOK_CELLS, cells, "cells a sheet", source.name)
            head = [row for row in islice(_sheet_rows(sheet), HEAD_ROWS) if any(row[1])]
            label = source.name if len(sheets) == 1 else f"{source.name} [{name}]"
            yield Grid(label, head, partial(_sheet_blocks, sheet), sheet=name)


def _sheet_rows(sheet: CalamineSheet) -> Iterator[Row]:
    if sheet.start is not None:
        for line, cells in enumerate(sheet.iter_rows(), start=1):
            yield line, [_spelled(cell) for cell in cells]


def _sheet_blocks(sheet: CalamineSheet, first_line: int, width: int) -> Iterator[Block]:
    return pack(islice(_sheet_rows(sheet), first_line - 1, None), width)


def _spelled(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell).strip()
    # 1.234 becomes 1.2340, lest text cells with decimal commas make it a thousand times more.
    return re.sub(r"\.\d{3}$", r"\g<0>0", repr(cell)).removesuffix(".0")


def parquet_grid(source: Source) -> Grid:
    """The column names are line 0, so that a line number is a row number."""
    file = pq.ParquetFile(source.stream, pre_buffer=False)
    groups = (file.metadata.row_group(n) for n in range(file.num_row_groups))
    size = sum(group.total_byte_size for group in groups)
    limits.require_within(limits.MAX_BYTES, size, "bytes decompressed", source.name)
    names = file.schema_arrow.names
    limits.require_within(limits.MAX_COLUMNS, len(names), "columns", source.name)

    # pandas stores its index last, and a table is recognised by its dates coming first.
    index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    order = sorted(range(len(names)), key=lambda position: names[position] not in index)
    header = ["" if names[n].startswith("__index_level_") else names[n].strip() for n in order]

    def blocks(first_line: int, width: int, rows: int = 0) -> Iterator[Block]:
        line = 1
        for batch in file.iter_batches(rows or _PARQUET_CELLS_AT_ONCE // width, use_threads=False):
            columns = [_as_text(batch.column(position)) for position in order[:width]]
            lines = line + np.arange(len(batch))
            yield Block(columns, lines, np.full(len(batch), width)).where(lines >= first_line)
            line += len(batch)

    head = [(0, header)]
    for block in islice(blocks(1, len(names), rows=5), 1):
        head += [(int(line), block.row(n)) for n, line in enumerate(block.lines)]
    return Grid(source.name, head, blocks)


def _as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_list(column.type):
        column = pc.binary_join(column.cast(pa.list_(pa.string())), ",")
    elif pa.types.is_nested(column.type):
        column = pa.repeat("(nested)", len(column))
    elif pa.types.is_temporal(column.type):  # far fewer dates than rows
        distinct = column.dictionary_encode()
        column = distinct.dictionary.cast(pa.string()).take(distinct.indices)
    return pc.utf8_trim_whitespace(column.cast(pa.string())).fill_null("")
