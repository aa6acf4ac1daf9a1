"""Sectors and other attributes, from mappings and frames."""

from collections import defaultdict
from collections.abc import Collection, Mapping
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
_Columns = dict[Any, "pd.Index[Any]"]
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
        keys, columns = _split(attributes, "attributes", symbols)
        for name, column in columns.items():
            if (key := attribute_key(str(name))) in wanted:
                found.append((key, _values(keys | {str(name): column}, "attributes", importer)))
    if sectors is not None:
        keys, columns = _split(sectors, "sectors", symbols)
        named = [name for name in columns if is_named(str(name), "sector")] or list(columns)
        if len(named) != 1 and SECTOR not in named:
            raise InvalidInput("sectors must have one column of sectors: name it sector.")
        column = columns[SECTOR if SECTOR in named else named[0]]
        found.append((SECTOR, _values(keys | {SECTOR: column}, "sectors", importer)))
    known: dict[str, Values] = unique(found, "attributes, with sectors,")
    for key, name in constraints.attributes.items():
        if not known.get(key):
            remedy = "sectors" if key == SECTOR else f"attributes with a column {name}"
            raise InvalidInput(f"The constraints need each symbol's {name}: pass {remedy}.")
    return known


def _split(given: Any, argument: str, symbols: Collection[str]) -> tuple[_Columns, _Columns]:
    """The symbols and any dates, which may be in the index or in columns; and the other columns."""
    frame = _as_frame(given, argument)
    columns = unique(((name, pd.Index(x)) for name, x in frame.items()), argument)
    keys = [*map(frame.index.get_level_values, range(frame.index.nlevels)), *columns.values()]
    if not any(scores := [_symbol_score(key, symbols) for key in keys]):
        raise InvalidInput(
            f"{argument} has none of the symbols {listing(symbols, 3)}: give {_FORM}."
        )
    labels = keys.pop(scores.index(max(scores)))
    dates = next(filter(_holds_dates, keys), None)
    others = {name: own for name, own in columns.items() if own is not labels and own is not dates}
    return {"symbol": labels.map(symbol_of)} | ({} if dates is None else {"date": dates}), others


def _values(columns: _Columns, argument: str, importer: Importer) -> Values:
    found: dict[str, dict[date, str]] = defaultdict(dict)
    frame = pd.DataFrame(columns)[columns["symbol"] != ""]
    for row in importer.rows("attributes", frame, argument)[Shape.ATTRIBUTES]:
        symbol, text = row["symbol"], row["value"]
        if (first := found[symbol].setdefault(row["date"] or ALWAYS, text)) != text:
            raise InvalidInput(
                f"{argument} gives {symbol} both {first} and {text}: keep one, or add a column "
                "named date."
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
