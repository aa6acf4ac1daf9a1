"""A backtest's exchange rates, and the currency of each of its symbols."""

from typing import Any

import numpy as np

from allocator.api.backtesting.prices import Prices, read_prices, symbol_of
from allocator.api.backtesting.remedies import FORMS
from allocator.api.backtesting.tables import Importer
from allocator.errors import InvalidInput, some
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


def read_rates(given: Any, importer: Importer) -> Rates:
    if given is None:
        return Rates({})
    prices = read_prices(given, "rates", importer)
    found = {}
    for label, series in prices.series.items():
        pair = label.replace("/", "").removesuffix("=X")
        if not (pair[:3] != pair[3:] and is_currency(pair[:3]) and is_currency(pair[3:])):
            raise InvalidInput(f"rates has {label!r}. {FORMS['rates']}.")
        found[pair] = series
    return Rates({x: Pair(s.days, s.values, np.zeros(len(s.days), int)) for x, s in found.items()})


def read_currencies(given: Any, tables: list[Prices], importer: Importer) -> dict[str, Currency]:
    """By symbol: as given, or else as its table states, or else assumed from its exchange."""
    wanted = 'a currency for each symbol, such as {"AAPL": "USD"}'
    require(given is None or hasattr(given, "items"), "currencies", given, wanted)
    venues = Venues(listed={s: importer.calendar.name for table in tables for s in table.labels})
    found = {symbol: Currency(assumed_currency(symbol, venues), True) for symbol in venues.listed}
    units = {symbol: own for table in tables for symbol, own in table.units.items() if own}
    if changed := [symbol for symbol, own in units.items() if own[1:]]:
        importer.warnings.append(
            f"The currency of {some(changed)} changes, and the newest is taken for all prices. "
            "Convert the older ones, unless they are in it already."
        )
    stated = {symbol: own[0] for symbol, own in units.items() if is_currency(currency_of(own[0]))}
    stated |= {} if given is None else {symbol_of(label): unit for label, unit in given.items()}
    if unknown := stated.keys() - found.keys():
        importer.warnings.append(f"currencies has {some(unknown)}, which prices lacks.")
    for symbol, text in stated.items():
        code = currency_of(unit_named(str(text)))
        require(is_currency(code), f"currencies[{symbol!r}]", text, 'a currency, such as "USD"')
        found[symbol] = Currency(code, False)
    return found
