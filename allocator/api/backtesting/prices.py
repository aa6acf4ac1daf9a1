"""A frame of prices, checked and dated, as each symbol's series."""

from collections import defaultdict
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from allocator.api.backtesting.frames import Column, Levels, read_levels
from allocator.api.backtesting.tables import Importer
from allocator.errors import InvalidInput
from allocator.market.calendars.calendar import Calendar
from allocator.market.prices.days import Dates
from allocator.market.prices.series import Series
from allocator.market.securities.symbols import canonical

_FEWEST_TO_JUDGE = 24  # rows
_COLUMNS_JUDGED = 9


class Prices(NamedTuple):
    labels: dict[str, Hashable]  # the frame's own, by symbol, those with no price included
    series: dict[str, Series]
    adjusted: bool


def symbol_of(label: Hashable) -> str:
    return canonical(str(label))


def read_prices(given: Any, argument: str, importer: Importer) -> Prices:
    levels = read_levels(given, argument)
    labels = _labels(levels, argument)
    _refuse_returns(levels, argument)
    by_exchange: dict[Calendar, dict[str, Column]] = defaultdict(dict)
    for symbol, column in zip(labels, levels.columns, strict=True):
        if len(column.values):
            by_exchange[importer.calendar_of(symbol)][symbol] = column
    series: dict[str, Series] = {}
    for calendar, columns in by_exchange.items():
        days, used = np.full(len(levels.dates), "NaT", "M8[D]"), np.zeros(len(levels.dates), bool)
        for column in columns.values():
            used[column.rows] = True
        days[used] = importer.days(levels.dates[used], calendar, argument)
        series |= {symbol: series_of(column, days, argument) for symbol, column in columns.items()}
    if not (series := {symbol: own for symbol, own in series.items() if len(own.days)}):
        raise InvalidInput(f"{argument} has nothing from before today. Check its dates.")
    return Prices(labels, series, levels.adjusted)


def _labels(levels: Levels, argument: str) -> dict[str, Hashable]:
    labels: dict[str, Hashable] = {}
    for label, *_ in levels.columns:
        if not (symbol := symbol_of(label)):
            raise InvalidInput(f"{argument} has a blank symbol: name it, or drop it.")
        if symbol in labels:
            raise InvalidInput(
                f"{labels[symbol]!r} and {label!r} in {argument} are both the symbol {symbol}: "
                "drop or rename one."
            )
        labels[symbol] = label
    return labels


def _refuse_returns(levels: Levels, argument: str) -> None:
    """Refuse returns given as prices: they often fall below 0, or with 1 added stay near 1."""
    judged = sorted(levels.columns, key=lambda column: -len(column.values))[:_COLUMNS_JUDGED]
    values = np.concatenate([column.values for column in judged])
    remedy = "Pass prices, such as (1 + returns).cumprod()."
    if (values < 0).mean() > 0.1:
        raise InvalidInput(f"{argument} looks like returns: many values are negative. {remedy}")
    if np.abs(np.median(values) - 1) < 0.1 and all(_is_noise(c, levels) for c in judged):
        raise InvalidInput(f"{argument} looks like returns with 1 added. {remedy}")


def _is_noise(column: Column, levels: Levels) -> bool:
    """Whether the values look like independent draws, as returns do, and not a random walk."""
    if len(column.values) < _FEWEST_TO_JUDGE or not np.isfinite(column.values).all():
        return False
    values = column.values[np.argsort(levels.dates[column.rows])]
    return bool(np.diff(values).std() > 1.15 * values.std())


def series_of(column: Column, dated: Dates, argument: str) -> Series:
    """One value a day. A repeat is dropped if it agrees, and refused if not."""
    days, values = dated[column.rows], column.values
    if not (days[1:] > days[:-1]).all() or np.isnat(days[0]):
        order = np.argsort(days, kind="stable")[: np.count_nonzero(~np.isnat(days))]
        days, values = days[order], values[order]
        repeats = np.flatnonzero(days[1:] == days[:-1])
        for row in repeats[~np.isclose(values[repeats], values[repeats + 1], 1e-9, 0)]:
            raise InvalidInput(
                f"{argument} has both {values[row]:.10g} and {values[row + 1]:.10g} for "
                f"{column.label} on {days[row]}: keep one value a day."
            )
        days, values = np.delete(days, repeats), np.delete(values, repeats)
    for row in np.flatnonzero((values <= 0) | np.isinf(values)):
        raise InvalidInput(
            f"{argument} has {values[row]:g} for {column.label} on {days[row]}, which is not a "
            "possible price. Make it NaN if it is missing; compound returns into prices first."
        )
    return Series(days, values)
