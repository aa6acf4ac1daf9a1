"""The demo's market as DataFrames, for trying `backtest` with no data at hand."""

from typing import NamedTuple

import pandas as pd

from allocator.demo.market import demo_market
from allocator.market.calendars.months import Month
from allocator.market.securities.spells import FOREVER
from allocator.market.securities.symbols import DEMO_MARK

_LAST = Month.parse("2024-12")


class SimulatedFrames(NamedTuple):
    """A simulated market. Each field can be passed to `backtest` as the argument of that name."""

    prices: pd.DataFrame
    members: pd.DataFrame
    delistings: pd.DataFrame
    sectors: "pd.Series[str]"
    benchmark: "pd.Series[float]"


def simulated_market() -> SimulatedFrames:
    """Made-up daily `prices` of 290 shares from 2010 to 2024, the same at every call.

    With them come an index's `members`, `delistings`, `sectors` and a `benchmark`. They show how
    the functions are used, and say nothing about which model is better.
    """
    market, quotes = demo_market(_LAST)
    names = {symbol: symbol.replace(DEMO_MARK, "SIM") for symbol in market.symbols}
    symbols = pd.Index(list(names.values()), name="symbol")
    prices = pd.DataFrame(
        quotes.prices.round(4), pd.DatetimeIndex(quotes.days, name="date"), symbols
    )
    spells = [
        (names[s], first, None if end == FOREVER else end) for s, (first, end) in market.spells
    ]
    delistings = [(names[symbol], day, value) for symbol, day, value in market.delistings]
    return SimulatedFrames(
        prices[prices.index >= pd.Timestamp(market.days[1]).replace(day=1)],
        pd.DataFrame(spells, columns=["symbol", "start", "end"]),
        pd.DataFrame(delistings, columns=["symbol", "date", "delisting_return"]),
        pd.Series(market.sectors, symbols, name="sector"),
        pd.Series(market.benchmark, pd.DatetimeIndex(market.days, name="date"), name="INDEX"),
    )
