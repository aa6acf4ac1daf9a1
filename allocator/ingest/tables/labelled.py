"""The series in a frame of prices or rates. Their numbers are typed, and are never spelled out.

A label may be anything, such as 7, "Gold (€)" or LOW, so types tell the keys from the values.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from allocator.errors import InvalidInput, listing
from allocator.ingest.formats.frames import Column, floats, levels_of, spelled
from allocator.ingest.spelling.dates import is_date
from allocator.ingest.spelling.numbers import Floats
from allocator.ingest.tables.columns import Form, is_named, normal

_PRICES = Form("adjusted|close|value")
_NOT_PRICES = "return", "unadjusted", "crsp_price", "other_field"
_NEVER_LABELS = "close", "adjclose", "volume"


class Labelled(NamedTuple):
    label: Hashable
    rows: NDArray[np.intp]  # those of the frame that have a value
    values: Floats


def series_in(frame: pd.DataFrame, name: str) -> tuple[list[Labelled], dict[str, Column], bool]:
    """The series; the frame's keys, by role; and False if the values are closes, not adjusted."""
    frame, field = _one_field(frame, name) if frame.columns.nlevels > 1 else (frame, None)
    columns = [column for _, column in frame.items()]
    keys = _keys([key for key in levels_of(frame) + columns if key.dtype.kind != "f"], name)
    columns = [own for own in columns if own.name not in [key.name for key in keys.values()]]
    labels = [own.name for own in columns]
    if "symbol" in keys:
        field = labels[place := _price_field(labels, name, is_lone=len(labels) == 1)]
        found = _by_symbol(_known(columns[place], name), keys["symbol"], name)
    elif labels[1:] and (fields := [x for x in labels if normal(str(x)) in _NEVER_LABELS]):
        raise InvalidInput(
            f"The columns of {name} are fields, such as {fields[0]}, and not symbols: "
            "select the adjusted closes, or add a column named symbol."
        )
    else:
        found = [_known(own, name) for own in columns]
    is_undated = keys["date"].isna().to_numpy()
    if undated := [str(own.label) for own in found if is_undated[own.rows].any()]:
        raise InvalidInput(f"{name} has values of {listing(undated)} with no date: drop those.")
    if not any(len(own.rows) for own in found):
        raise InvalidInput(f"{name} has no values. Check the frame.")
    return found, keys, not is_named(str(field), "close")


def _keys(keys: list[Column], name: str) -> dict[str, Column]:
    """The dates, and any symbols and currencies. Symbols under an unknown name repeat the dates."""
    dated = [
        key for key in keys if any(map(is_date, spelled(key.iloc[:1000].dropna().iloc[:1])[1]))
    ]
    if not dated:
        raise InvalidInput(f"{name} has no dates: put them in its index or a column named date.")
    dates = max(dated, key=lambda key: is_named(str(key.name), "date"))
    keys = [key for key in keys if key is not dates]
    texts = [key for key in keys if isinstance(key.iloc[0], str)]
    named = texts if len(texts) == len(keys) or dates.is_unique else keys
    roles = Form("symbol|permno", "currency").attempt([str(key.name) for key in named])[0]
    found = {role.replace("permno", "symbol"): named[n] for role, n in reversed(roles.items())}
    others = [key for key in texts if key is not found.get("currency")] or texts
    others = others or [key for key in keys if key.name is None]
    if "symbol" not in found and len(others) == 1 and 2 * dates.nunique() <= len(dates):
        found["symbol"] = others[0]
    return {"date": dates} | found


def _one_field(frame: pd.DataFrame, name: str) -> tuple[pd.DataFrame, Hashable]:
    """Select the prices from two levels of columns, as yfinance gives, in either order."""
    levels = [frame.columns.unique(n) for n in range(frame.columns.nlevels)]
    roles = *_PRICES.roles, "other_field"
    shares = [sum(is_named(str(x), *roles) for x in own) / (len(own) or 1) for own in levels]
    if len(levels) > 2 or max(shares) < 0.5:
        raise InvalidInput(
            f"{name} has {len(levels)} levels of columns, and not just fields and symbols: "
            "select the adjusted closes, with a column for each symbol."
        )
    # A ticker that failed to download has an empty adjusted close, which the others lack.
    filled = list(frame.columns[frame.notna().any()].unique(level := int(np.argmax(shares))))
    field = filled[_price_field(filled, name, is_lone=False)]
    return pd.DataFrame(frame.xs(field, axis=1, level=level)), field


def _price_field(fields: Sequence[Hashable], name: str, is_lone: bool) -> int:
    roles = _PRICES.attempt(names := list(map(str, fields)))[0]
    if roles or (is_lone and not is_named(names[0], *_NOT_PRICES)):
        return next(iter(roles.values()), 0)
    raise InvalidInput(
        f"{name} has no adjusted closes among {listing(names) or 'its columns'}: "
        "name their column adj_close. Returns must be compounded into prices first."
    )


def _known(column: Column, name: str) -> Labelled:
    rows = np.flatnonzero(~np.isnan(values := floats(column, name)))
    return Labelled(column.name, rows, values[rows])


def _by_symbol(whole: Labelled, symbols: Column, name: str) -> list[Labelled]:
    codes, labels = pd.factorize(symbols.iloc[whole.rows], sort=True)
    if (codes < 0).any():
        raise InvalidInput(
            f"{name} has values with no symbol. If that is the ticker NA, read the file with "
            "keep_default_na=False; otherwise drop those rows."
        )
    order = np.argsort(codes.astype(np.min_scalar_type(len(labels))), kind="stable")  # a radix sort
    parts = np.split(order, np.bincount(codes).cumsum())
    pairs = zip(labels.tolist(), parts, strict=False)
    return [Labelled(label, whole.rows[part], whole.values[part]) for label, part in pairs]
