"""Sectors and other attributes, from mappings and frames."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping
from datetime import date
from typing import Any

import pandas as pd

from allocator.api.assets import as_pandas
from allocator.api.backtesting.prices import symbol_of
from allocator.api.backtesting.tables import Importer
from allocator.errors import InvalidInput, listing
from allocator.ingest.batches import Shape
from allocator.ingest.tables.columns import is_named
from allocator.market.securities.spells import ALWAYS
from allocator.model.coerce import attribute_key, unique
from allocator.model.limits.constraints import SECTOR, Constraints

Values = dict[str, list[tuple[date, str]]]  # by symbol: (first day, value), oldest first
_FORM = "a Series or mapping by symbol, or a DataFrame with a row for each symbol"


def read_attributes(
    attributes: Any,
    sectors: Any,
    constraints: Constraints,
    symbols: Collection[str],
    importer: Importer,
) -> dict[str, Values]:
    """The attributes that the constraints use, and any sectors for the report, by key."""
    wanted, found = {SECTOR, *constraints.attributes}, []
    if attributes is not None:
        table = _Table(attributes, "attributes", symbols, importer)
        keys = {name: attribute_key(str(name)) for name in table.columns}
        found += [(key, table.values(name)) for name, key in keys.items() if key in wanted]
    if sectors is not None:
        table = _Table(sectors, "sectors", symbols, importer)
        named = [name for name in table.columns if is_named(str(name), "sector")] or table.columns
        if len(named) != 1 and SECTOR not in named:
            raise InvalidInput("sectors must have one column of sectors: name it sector.")
        found.append((SECTOR, table.values(SECTOR if SECTOR in named else named[0])))
    known: dict[str, Values] = unique(found, "attributes, with sectors,")
    for key, name in constraints.attributes.items():
        if not known.get(key):
            remedy = "sectors" if key == SECTOR else f"attributes with a column {name}"
            raise InvalidInput(f"The constraints need each symbol's {name}: pass {remedy}.")
    return known


class _Table:
    """A user's table of attributes. Its symbols and any dates may be in the index or in columns."""

    def __init__(
        self, given: Any, argument: str, symbols: Collection[str], importer: Importer
    ) -> None:
        self._argument, self._importer, frame = argument, importer, _as_frame(given, argument)
        self._columns = unique(((name, pd.Index(x)) for name, x in frame.items()), argument)
        levels = [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
        keys = [*levels, *self._columns.values()]
        scores = [_symbol_score(key, symbols) for key in keys]
        if not any(scores):
            raise InvalidInput(
                f"{argument} has none of the symbols {listing(symbols, 3)}: give {_FORM}."
            )
        labels = keys.pop(scores.index(max(scores)))
        dates = next((key for key in keys if _holds_dates(key)), None)
        # The importer is given numbers for the labels, which need not be tickers.
        numbers, self._symbols = pd.factorize(labels.map(symbol_of))
        self._keys = {"symbol": [f"N{number}" for number in numbers]}
        self._keys |= {} if dates is None else {"date": list(dates)}
        self.columns = [k for k, x in self._columns.items() if x is not labels and x is not dates]

    def values(self, name: Hashable) -> Values:
        heading = SECTOR if self._argument == "sectors" else str(name)
        frame = pd.DataFrame(self._keys | {heading: list(self._columns[name])})
        found: dict[str, dict[date, str]] = defaultdict(dict)
        for row in self._importer.rows("attributes", frame, self._argument)[Shape.ATTRIBUTES]:
            symbol, text = self._symbols[int(row["symbol"][1:])], row["value"]
            if (first := found[symbol].setdefault(row["date"] or ALWAYS, text)) != text:
                raise InvalidInput(
                    f"{self._argument} gives {symbol} both {first} and {text}: keep one, or add a "
                    "column named date."
                )
        return {symbol: sorted(own.items()) for symbol, own in found.items()}


def _as_frame(given: Any, argument: str) -> pd.DataFrame:
    given = as_pandas(given)
    if isinstance(given, Mapping):
        is_nested = all(hasattr(values, "items") for values in given.values())
        given = pd.DataFrame(given) if is_nested else pd.Series(given, dtype=object)
    if not isinstance(given, pd.Series | pd.DataFrame):
        raise InvalidInput(f"{argument} must be {_FORM}, not {type(given).__name__}.")
    return pd.DataFrame(given)


def _symbol_score(key: "pd.Index[Any]", symbols: Collection[str]) -> float:
    """How likely `key` holds the symbols. Row numbers can match too, so a fitting heading wins."""
    share = len({*map(symbol_of, key.unique())}.intersection(symbols)) / len(symbols)
    return share and share + is_named(str(key.name), "symbol")


def _holds_dates(key: "pd.Index[Any]") -> bool:
    is_unnamed = key.name is None and isinstance(key, pd.DatetimeIndex | pd.PeriodIndex)
    return is_unnamed or is_named(str(key.name), "date", "start")
