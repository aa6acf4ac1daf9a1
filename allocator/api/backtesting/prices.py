"""A frame of prices, checked and dated, as each symbol's series."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from allocator.api.backtesting.tables import Importer, as_frame
from allocator.errors import InvalidInput
from allocator.ingest.formats.frames import Column, spelled
from allocator.ingest.tables.currency import unit_of
from allocator.ingest.tables.labelled import Labelled, series_in
from allocator.market.calendars.calendar import Calendar
from allocator.market.prices.days import Dates, Floats
from allocator.market.prices.series import Series
from allocator.market.securities.symbols import canonical

_FEWEST_TO_JUDGE = 24  # rows
_COLUMNS_JUDGED = 9


class Prices(NamedTuple):
    labels: dict[str, Hashable]  # the frame's own, by symbol, those with no price included
    series: dict[str, Series]
    adjusted: bool
    units: dict[str, list[str]]  # those that a currency column states, the newest first


def symbol_of(label: Hashable) -> str:
    return canonical(str(label))


def read_prices(given: Any, argument: str, importer: Importer) -> Prices:
    found, keys, adjusted = series_in(as_frame(given, argument), argument)
    columns = _by_symbol(found, argument)
    days = _days(columns, keys["date"], argument, importer)
    series = {s: series_of(x.label, days[s], x.values, argument) for s, x in columns.items()}
    if not (series := {symbol: own for symbol, own in series.items() if len(own.days)}):
        raise InvalidInput(f"{argument} has nothing from before today. Check its dates.")
    _refuse_returns(series.values(), argument)
    require_positive(found, keys["date"], argument, "price")
    units = {}
    if "currency" in keys:
        codes, texts = spelled(keys["currency"])
        for symbol, own in columns.items():
            newest = dict.fromkeys(codes[own.rows[np.argsort(days[symbol])[::-1]]].tolist())
            units[symbol] = [*dict.fromkeys(filter(None, (unit_of(texts[n]) for n in newest)))]
    return Prices({s: own.label for s, own in columns.items()}, series, adjusted, units)


def _by_symbol(found: list[Labelled], argument: str) -> dict[str, Labelled]:
    columns: dict[str, Labelled] = {}
    for own in found:
        if not (symbol := symbol_of(own.label)):
            raise InvalidInput(f"{argument} has a blank symbol: name it, or drop it.")
        if (first := columns.setdefault(symbol, own)) is not own:
            raise InvalidInput(
                f"{first.label!r} and {own.label!r} in {argument} are both the symbol {symbol}: "
                "drop or rename one."
            )
    return columns


def _days(
    columns: dict[str, Labelled], dates: Column, argument: str, importer: Importer
) -> dict[str, Dates]:
    """The day of each value. A date is read once for each exchange that has a price on it."""
    codes, texts = spelled(dates)
    used: dict[Calendar, np.ndarray] = defaultdict(lambda: np.zeros(len(texts), bool))
    calendars = {symbol: importer.calendar_of(symbol) for symbol in columns}
    for symbol, own in columns.items():
        used[calendars[symbol]][codes[own.rows]] = True
    days = {c: importer.days(texts, is_used, c, argument) for c, is_used in used.items()}
    return {symbol: days[calendars[symbol]][codes[own.rows]] for symbol, own in columns.items()}


def series_of(label: Hashable, days: Dates, values: Floats, argument: str) -> Series:
    """One value a day. A repeat is dropped if it agrees, and refused if not."""
    if not (days[1:] > days[:-1]).all() or np.isnat(days[:1]).any():
        order = np.argsort(days, kind="stable")[: np.count_nonzero(~np.isnat(days))]
        days, values = days[order], values[order]
        repeats = np.flatnonzero(days[1:] == days[:-1])
        for row in repeats[~np.isclose(values[repeats], values[repeats + 1], 1e-9, 0)]:
            raise InvalidInput(
                f"{argument} has both {values[row]:.10g} and {values[row + 1]:.10g} for {label} "
                f"on {days[row]}: keep one value a day."
            )
        days, values = np.delete(days, repeats), np.delete(values, repeats)
    return Series(days, values)


def require_positive(found: list[Labelled], dates: Column, argument: str, noun: str) -> None:
    for label, rows, values in found:
        for n in np.flatnonzero((values <= 0) | np.isinf(values)):
            day = spelled(dates.iloc[rows[[n]]])[1][0]
            raise InvalidInput(
                f"{argument} has {values[n]:g} for {label} on {day}, which is not a possible "
                f"{noun}. Make it NaN if it is missing."
            )


def _refuse_returns(series: Iterable[Series], argument: str) -> None:
    """Returns often fall below 0. With 1 added they stay near 1, and are no random walk."""
    judged = sorted((own.values for own in series), key=len)[-_COLUMNS_JUDGED:]
    values, remedy = np.concatenate(judged), "Pass prices, such as (1 + returns).cumprod()."
    if (values < 0).mean() > 0.1:
        raise InvalidInput(f"{argument} looks like returns: many values are negative. {remedy}")
    is_noise = (len(x) >= _FEWEST_TO_JUDGE and np.diff(x).std() > 1.15 * x.std() for x in judged)
    if np.isfinite(values).all() and abs(np.median(values) - 1) < 0.1 and all(is_noise):
        raise InvalidInput(f"{argument} looks like returns with 1 added. {remedy}")
