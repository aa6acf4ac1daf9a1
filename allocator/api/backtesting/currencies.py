"""A backtest's exchange rates, and the currency of each of its symbols."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from allocator.api.backtesting.frames import read_levels
from allocator.api.backtesting.prices import series_of, symbol_of
from allocator.api.backtesting.tables import Importer
from allocator.errors import InvalidInput, some
from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.venues import Venues
from allocator.market.currencies.conversion import Currency
from allocator.market.currencies.rates import Pair, Rates
from allocator.market.prices.currencies import (
    assumed_currency,
    currency_of,
    is_currency,
    unit_named,
)
from allocator.model.checks import require

_PAIR = re.compile(r"([A-Z]{3})/?([A-Z]{3})(=X)?")


def read_rates(given: Any, importer: Importer) -> Rates:
    """From a frame of dates by pairs, such as EURUSD for dollars for one euro."""
    if given is None:
        return Rates({})
    levels, pairs = read_levels(given, "rates"), {}
    days = importer.days(levels.dates, trading_calendar("24/7"), "rates")
    for column in levels.columns:
        found = _PAIR.fullmatch(str(column.label).strip().upper())
        if not (found and found[1] != found[2] and is_currency(found[1]) and is_currency(found[2])):
            raise InvalidInput(
                f"The column {column.label!r} of rates names no pair. Name it as EURUSD, which is "
                "dollars for one euro."
            )
        if len(column.values):
            series = series_of(column, days, "rates")
            pairs[found[1] + found[2]] = Pair(
                series.days, series.values, np.zeros(len(series.days), int)
            )
    return Rates(pairs)


def read_currencies(given: Any, symbols: Iterable[str], importer: Importer) -> dict[str, Currency]:
    """By symbol. One that is not given is assumed from the symbol's exchange."""
    wanted = 'a currency for each symbol, such as {"AAPL": "USD"}'
    require(given is None or hasattr(given, "items"), "currencies", given, wanted)
    venues = Venues(listed=dict.fromkeys(symbols, importer.calendar.name))
    found = {symbol: Currency(assumed_currency(symbol, venues), True) for symbol in venues.listed}
    stated: Mapping[str, Any] = {} if given is None else {symbol_of(k): x for k, x in given.items()}
    if unknown := stated.keys() - found.keys():
        importer.warnings.append(f"currencies has {some(unknown)}, which prices lacks.")
    for symbol, text in stated.items():
        code = currency_of(unit_named(str(text)))
        require(is_currency(code), f"currencies[{symbol!r}]", text, 'a currency, such as "USD"')
        found[symbol] = Currency(code, False)
    return found
