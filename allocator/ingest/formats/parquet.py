"""Parquet as a grid. Values are spelled out, so that one set of rules reads every format."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from allocator.ingest import limits
from allocator.ingest.formats.grid import Block, Grid
from allocator.ingest.formats.sources import Source

_CELLS_AT_ONCE = 1_000_000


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
        for batch in file.iter_batches(rows or _CELLS_AT_ONCE // width, use_threads=False):
            columns = [_as_text(batch.column(position)) for position in order[:width]]
            lines = line + np.arange(len(batch))
            line += len(batch)
            yield Block(columns, lines, np.full(len(batch), width), line - 1).where(
                lines >= first_line
            )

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
