"""Prices in a frame of any layout, as each label's dates and values."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from allocator.api.assets import as_pandas
from allocator.errors import InvalidInput, listing
from allocator.ingest.spelling.dates import is_date
from allocator.ingest.tables.columns import NAMES, is_named, normal
from allocator.market.prices.days import Floats

_PRICE_ROLES = "adjusted", "close", "value"
_NEVER_TICKERS = {"close", "adjclose", "volume"}


class Column(NamedTuple):
    label: Hashable
    rows: NDArray[np.intp]  # the place of each value's date among the table's
    values: Floats  # those that are not missing


class Levels(NamedTuple):
    dates: "pd.Index[Any]"  # distinct, and as the frame has them
    columns: list[Column]
    adjusted: bool  # False if they are headed Close, which may have splits in it


def read_levels(given: Any, argument: str) -> Levels:
    """Read prices from a wide table, a long one, or one with columns by field and symbol."""
    frame, field = _one_field(_as_frame(given, argument), argument)
    keys = _keys(frame)
    dates = keys.pop(_date_key(keys, argument))
    symbols = _symbol_key(keys, dates)
    frame = frame.drop(columns=[k.name for k in (dates, symbols) if k is not None], errors="ignore")
    rows, distinct = pd.factorize(dates)
    if symbols is None:
        _refuse_fields(frame, argument)
        columns = _wide(frame, rows, argument)
    else:
        field = _price_field(list(frame.columns), argument, accept_lone=True)
        columns = _long(_floats(frame[field], argument), symbols, rows, argument)
    levels = Levels(pd.Index(distinct), list(columns), not is_named(str(field), "close"))
    if undated := [str(column.label) for column in levels.columns if (column.rows < 0).any()]:
        raise InvalidInput(f"{argument} has values of {listing(undated)} with no date: drop those.")
    if not any(len(column.values) for column in levels.columns):
        raise InvalidInput(f"{argument} has no values. Check the frame.")
    return levels


def _as_frame(given: Any, argument: str) -> pd.DataFrame:
    given = as_pandas(given)
    if isinstance(given, pd.Series):
        return given.to_frame(argument if given.name is None else given.name)
    if isinstance(given, Mapping) and all(isinstance(x, pd.Series) for x in given.values()):
        return pd.DataFrame(given)
    if not isinstance(given, pd.DataFrame):
        raise InvalidInput(
            f"{argument} must be a DataFrame with a row for each date and a column for each "
            f"symbol, not {type(given).__name__}."
        )
    return given


def _one_field(frame: pd.DataFrame, argument: str) -> tuple[pd.DataFrame, Hashable]:
    """Select the price field from two levels of columns, as yfinance gives, in either order."""
    if frame.columns.nlevels == 1:
        return frame, None
    levels = [list(frame.columns.unique(level)) for level in range(frame.columns.nlevels)]
    fields = [[x for x in own if is_named(str(x), *_PRICE_ROLES, "other_field")] for own in levels]
    shares = [len(named) / max(len(own), 1) for named, own in zip(fields, levels, strict=True)]
    if len(levels) > 2 or max(shares) < 0.5:
        raise InvalidInput(
            f"{argument} has {len(levels)} levels of columns, and not just fields and symbols: "
            "select the adjusted closes, with a column for each symbol."
        )
    level = int(np.argmax(shares))
    # A ticker that failed to download has an empty adjusted close, which the others lack.
    filled = frame.columns[frame.notna().any().to_numpy()].unique(level)
    field = _price_field(list(filled), argument, accept_lone=False)
    return pd.DataFrame(frame.xs(field, axis=1, level=level)), field


def _price_field(fields: list[Hashable], argument: str, accept_lone: bool) -> Hashable:
    named = {normal(str(field)): field for field in fields}
    if known := [name for role in _PRICE_ROLES for name in NAMES[role] if name in named]:
        return named[known[0]]
    others = "return", "unadjusted", "crsp_price", "other_field"
    if accept_lone and len(fields) == 1 and not is_named(str(fields[0]), *others):
        return fields[0]
    raise InvalidInput(
        f"{argument} has no adjusted closes among {listing(map(str, fields)) or 'its columns'}: "
        "name their column adj_close. Returns must be compounded into prices first."
    )


def _keys(frame: pd.DataFrame) -> "list[pd.Index[Any]]":
    """The index levels and columns that may hold dates or symbols: never a column of floats."""
    index, types = frame.index, frame.dtypes.tolist()
    is_row_number = (
        index.name is None and pd.api.types.is_integer_dtype(index) and index.min() < 10**5
    )
    levels = [] if is_row_number else [index.get_level_values(n) for n in range(index.nlevels)]
    places = (n for n, dtype in enumerate(types) if not pd.api.types.is_float_dtype(dtype))
    return [*levels, *(pd.Index(frame.iloc[:, n]) for n in places)]


def _date_key(keys: "list[pd.Index[Any]]", argument: str) -> int:
    def score(key: "pd.Index[Any]") -> int:
        first = next(iter(key[:1000].dropna()), "")
        is_dated = isinstance(first, pd.Period) or hasattr(first, "isoformat")
        return (is_dated or is_date(str(first))) * (1 + is_named(str(key.name), "date"))

    scores = [score(key) for key in keys]
    if not any(scores):
        raise InvalidInput(
            f"{argument} has no dates: put them in its index or a column named date."
        )
    return int(np.argmax(scores))


def _symbol_key(keys: "list[pd.Index[Any]]", dates: "pd.Index[Any]") -> "pd.Index[Any] | None":
    """The key that holds a long table's symbols, or None if the table is wide."""
    texts = [key for key in keys if isinstance(next(iter(key[:1]), None), str)]
    spellings = [name for role in ("symbol", "permno", "stand_in") for name in NAMES[role]]
    named = {normal(str(key.name)): key for key in (texts if dates.is_unique else keys)}
    if known := [name for name in spellings if name in named]:
        return named[known[0]]
    unnamed = texts or [key for key in keys if key.name is None]
    return unnamed[0] if len(unnamed) == 1 and 2 * dates.nunique() <= len(dates) else None


def _refuse_fields(frame: pd.DataFrame, argument: str) -> None:
    fields = [str(label) for label in frame.columns if normal(str(label)) in _NEVER_TICKERS]
    if fields and len(frame.columns) > 1:
        raise InvalidInput(
            f"The columns of {argument} are fields, such as {fields[0]}, and not symbols: "
            "select the adjusted closes, or add a column named symbol."
        )


def _wide(frame: pd.DataFrame, rows: NDArray[np.intp], argument: str) -> Iterator[Column]:
    for label, column in frame.items():
        known = ~np.isnan(values := _floats(column, argument))
        yield Column(label, rows[known], values[known])


def _long(
    values: Floats, symbols: "pd.Index[Any]", rows: NDArray[np.intp], argument: str
) -> Iterator[Column]:
    known = ~np.isnan(values)
    codes, labels = pd.factorize(symbols[known], sort=True)
    if (codes < 0).any():
        raise InvalidInput(
            f"{argument} has values with no symbol. If that is the ticker NA, read the file with "
            "keep_default_na=False; otherwise drop those rows."
        )
    order = np.flatnonzero(known)[np.argsort(codes, kind="stable")]
    parts = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    for label, part in zip(labels.tolist(), parts, strict=False):
        yield Column(label, rows[part], values[part])


def _floats(column: "pd.Series[Any]", argument: str) -> Floats:
    try:
        if column.dtype.kind in "Mmbc":
            raise TypeError(f"they are of type {column.dtype}")
        if column.dtype.kind == "f" and getattr(column.dtype, "itemsize", 8) == 4:
            # An import reads single precision as the decimals that it stands for.
            decimals = pa.array(column, from_pandas=True).cast(pa.string()).cast(pa.float64())
            return np.asarray(decimals.to_numpy(zero_copy_only=False))
        if column.dtype.kind == "O":
            column = column.astype(object).where(column.notna(), np.nan)
        return column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InvalidInput(
            f"The column {column.name!r} of {argument} must hold numbers only: {error}."
        ) from None
