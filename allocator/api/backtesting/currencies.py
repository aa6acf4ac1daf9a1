"""A backtest's exchange rates, and the currency of each of its symbols."""

from typing import Any

import numpy as np
import pandas as pd

from allocator.api.backtesting.prices import Prices, require_positive, series_of, symbol_of
from allocator.api.backtesting.tables import Importer, as_frame
from allocator.errors import some
from allocator.ingest.formats.frames import spelled
from allocator.ingest.tables.labelled import series_in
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
    found, keys, _ = series_in(as_frame(given, "rates"), "rates")
    require_positive(found, keys["date"], "rates", "rate")
    codes, texts = spelled(keys["date"])
    dates = importer.past(pd.Series(texts), "rates").reindex(codes).array
    parts = ({"date": dates[x.rows], "pair": str(x.label), "rate": x.values} for x in found)
    frame = pd.concat(map(pd.DataFrame, parts), ignore_index=True).dropna()
    # A month's rate is taken to be its last. Daily rates are still found to be daily.
    batches = importer.read("rates", frame, "rates", importer.calendar, frequency="monthly")
    pairs = {}
    for pair, rows in pd.concat(x.frame for x in batches).groupby("pair") if batches else ():
        own = series_of(pair, rows["date"].to_numpy("M8[D]"), rows["rate"].to_numpy(), "rates")
        pairs[str(pair)] = Pair(own.days, own.values, np.zeros(len(own.days), int))
    return Rates(pairs)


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
