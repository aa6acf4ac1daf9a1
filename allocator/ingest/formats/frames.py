"""A data frame as a grid. Its column names are line 0, as in Parquet."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from allocator.errors import InvalidInput
from allocator.ingest.formats.grid import HEAD_ROWS, Block, Grid

Column: TypeAlias = "pd.Series[Any]"


def frame_grid(frame: pd.DataFrame, name: str, is_labelled: bool = False) -> Grid:
    columns = levels_of(frame) + [column for _, column in frame.items()]
    names = (x.name if isinstance(x.name, tuple) else [x.name] for x in columns)
    header = [" ".join(str(part).strip() for part in own if part is not None) for own in names]
    cells = [pa.array(texts, pa.string()).take(codes) for codes, texts in map(spelled, columns)]
    lines = 1 + np.arange(len(frame))
    block = Block(cells, lines, np.full(len(frame), len(header)), len(frame))
    top = [(n + 1, block.row(n)) for n in range(0 if is_labelled else min(len(frame), HEAD_ROWS))]
    return Grid(
        name,
        [(0, header), *(row for row in top if any(row[1]))],
        lambda first_line, _: iter([block.where(lines >= first_line)]),
        place=lambda line: f"row {line - 1}",
        is_labelled=is_labelled,
    )


def levels_of(frame: pd.DataFrame) -> list[Column]:
    """The levels of the index, unless it only numbers the rows. 200001 is a month."""
    index = frame.index
    if index.name is None and pd.api.types.is_integer_dtype(index) and index.min() < 10**5:
        return []
    return [pd.Series(index.get_level_values(n)) for n in range(index.nlevels)]


def spelled(column: Column) -> tuple[NDArray[np.intp], list[str]]:
    """Each cell's place among the distinct values, and those as a file would spell them."""
    try:
        codes, found = pd.factorize(column)
    except TypeError:  # a cell lists several symbols
        codes, found = pd.factorize(column.map(lambda x: str(np.asarray(x).tolist()), "ignore"))
    if isinstance(found, pd.PeriodIndex) and found.freqstr != "M":
        found = found.to_timestamp(how="end").normalize()
    elif found.dtype.kind == "M" and not isinstance(found, pd.DatetimeIndex):  # Arrow's
        found = pd.DatetimeIndex(found.tolist())
    if isinstance(found, pd.DatetimeIndex) and found.is_normalized:
        texts = found.tz_localize(None).to_numpy("M8[D]").astype(str).tolist()
    else:
        # NumPy spells single precision with no more digits than it has.
        cells = (found.to_numpy().astype(str) if found.dtype.kind == "f" else found).tolist()
        texts = [str(cell).strip() for cell in cells]
    codes[codes < 0] = len(texts)
    return codes, [*texts, ""]


def floats(column: Column, name: str) -> NDArray[np.float64]:
    try:
        if column.dtype.kind in "Mmbc":
            raise TypeError(f"they are of type {column.dtype}")
        if column.dtype.kind == "f" and getattr(column.dtype, "itemsize", 8) == 4:
            # Single precision stands for its decimals, as it does in Parquet.
            decimals = pa.array(column, from_pandas=True).cast(pa.string()).cast(pa.float64())
            return np.asarray(decimals.to_numpy(zero_copy_only=False))
        if column.dtype.kind == "O":
            column = column.astype(object).where(column.notna(), np.nan)
        return column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InvalidInput(
            f"The column {column.name!r} of {name} must hold numbers only: {error}."
        ) from None
