"""Sectors and other attributes, from mappings and frames."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping
from datetime import date
from typing import Any

import pandas as pd

from allocator.api.assets import as_pandas
from allocator.api.backtesting.prices import symbol_of
from allocator.errors import InvalidInput, listing
from allocator.ingest.tables.columns import is_named
from allocator.market.spells import ALWAYS
from allocator.model.constraints import SECTOR, Constraints
from allocator.model.plain import attribute_key, code_text, unique

Values = dict[str, list[tuple[date, str]]]  # by symbol: each from its day on, in order
_FORM = "a Series or mapping by symbol, or a DataFrame with a row for each symbol"


def read_attributes(
    attributes: Any, sectors: Any, limits: Constraints, symbols: Collection[str]
) -> dict[str, Values]:
    """By key: those that are limited, and any sectors, which the report shows."""
    wanted, found = {SECTOR, *limits.attributes}, []
    if attributes is not None:
        table = _Table(attributes, "attributes", symbols)
        keys = {name: attribute_key(str(name)) for name in table.columns}
        found += [(key, table.values(name)) for name, key in keys.items() if key in wanted]
    if sectors is not None:
        table = _Table(sectors, "sectors", symbols)
        named = [name for name in table.columns if is_named(str(name), "sector")] or table.columns
        if len(named) != 1 and SECTOR not in named:
            raise InvalidInput("sectors must have one column of sectors: name it sector.")
        found.append((SECTOR, table.values(SECTOR if SECTOR in named else named[0])))
    known: dict[str, Values] = unique(found, "attributes, with sectors,")
    for key, name in limits.attributes.items():
        if not known.get(key):
            remedy = "sectors" if key == SECTOR else f"attributes with a column {name}"
            raise InvalidInput(f"The constraints need each symbol's {name}: pass {remedy}.")
    return known


class _Table:
    def __init__(self, given: Any, argument: str, symbols: Collection[str]) -> None:
        self._argument, frame = argument, _as_frame(given, argument)
        index = frame.index
        levels = [index.get_level_values(n) for n in range(index.nlevels)]
        self._columns = unique(((name, pd.Index(x)) for name, x in frame.items()), argument)
        keys = [*levels, *self._columns.values()]
        matches = [len({*map(symbol_of, key.unique())}.intersection(symbols)) for key in keys]
        # A frame's row numbers can look like labels, so a column that is named for them wins.
        merits = [
            (n > 0, is_named(str(k.name), "symbol"), n) for k, n in zip(keys, matches, strict=True)
        ]
        if not max(merits)[0]:
            raise InvalidInput(
                f"{argument} has none of the symbols {listing(symbols, 3)}: give {_FORM}."
            )
        labels = keys.pop(merits.index(max(merits)))
        dates = next((key for key in keys if _holds_dates(key)), None)
        self._symbols = list(map(symbol_of, labels))
        self._days = [ALWAYS] * len(frame) if dates is None else list(self._dated(dates))
        self.columns = [k for k, x in self._columns.items() if x is not labels and x is not dates]

    def values(self, name: Hashable) -> Values:
        found: dict[str, dict[date, str]] = defaultdict(dict)
        for symbol, day, value in zip(self._symbols, self._days, self._columns[name], strict=True):
            text = " ".join(code_text(value).split())
            if text and (first := found[symbol].setdefault(day, text)) != text:
                raise InvalidInput(
                    f"{self._argument} gives {symbol} both {first} and {text}: keep one, or add a "
                    "column named date."
                )
        return {symbol: sorted(own.items()) for symbol, own in found.items()}

    def _dated(self, dates: "pd.Index[Any]") -> Iterator[date]:
        texts = ["" if pd.isna(day) else str(day)[:10] for day in dates]
        days = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        for text, day in zip(texts, days, strict=True):
            if text and pd.isna(day):
                raise InvalidInput(f"{text!r} in {self._argument} is not a date: write YYYY-MM-DD.")
            yield day.date() if text else ALWAYS


def _as_frame(given: Any, argument: str) -> pd.DataFrame:
    given = as_pandas(given)
    if isinstance(given, Mapping):
        is_nested = all(hasattr(values, "items") for values in given.values())
        given = pd.DataFrame(given) if is_nested else pd.Series(given, dtype=object)
    if not isinstance(given, pd.Series | pd.DataFrame):
        raise InvalidInput(f"{argument} must be {_FORM}, not {type(given).__name__}.")
    return pd.DataFrame(given)


def _holds_dates(key: "pd.Index[Any]") -> bool:
    is_unnamed = key.name is None and isinstance(key, pd.DatetimeIndex | pd.PeriodIndex)
    return is_unnamed or is_named(str(key.name), "date", "start")
