"""A made-up stock market, for the demo, tests and benchmarks. None of it is real."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from allocator.market.calendar import trading_calendar
from allocator.market.months import Month
from allocator.market.snapshot import Floats
from allocator.market.spells import FOREVER, Span
from allocator.market.symbols import DEMO_MARK

_SECTORS = (
    "Consumer",
    "Energy",
    "Financials",
    "Health Care",
    "Industrials",
    "Technology",
    "Utilities",
)
_TAIL = 5  # degrees of freedom of every shock
_INDEX_CHANGES, _DELISTINGS = 0.003, 0.001  # a member, a month


@dataclass(frozen=True)
class SimulatedMarket:
    symbols: list[str]
    sectors: list[str]
    days: list[date]  # each month's last trading day
    prices: Floats  # days × symbols; NaN after a delisting
    shares: Floats
    benchmark: Floats
    spells: list[tuple[str, Span]]
    delistings: list[tuple[str, date, float]]


def simulate(
    first: Month,
    last: Month,
    names: int = 260,
    members: int = 150,
    seed: int = 0,
    mark: str = DEMO_MARK,
) -> SimulatedMarket:
    """A market factor of varying volatility, sector factors, and Student's t shocks.

    Each month has its own random stream, so a longer run repeats a shorter one's months.
    """
    traits = np.random.default_rng([seed, 0])
    sector = traits.integers(len(_SECTORS), size=names)
    beta, own_risk = traits.uniform(0.4, 1.6, names), traits.uniform(0.03, 0.09, names)
    price, shares = traits.uniform(10, 80, names), traits.lognormal(19, 1, names)
    symbols = [f"{mark}{number:03}" for number in range(1, names + 1)]
    days = [trading_calendar("NYSE").last_session(month) for month in first.through(last)]
    index = _Index(symbols, members, first.first_day)
    prices, levels, stress, level = [], [], 0.0, 1000.0
    for number, day in enumerate(days, start=1):
        chance = np.random.default_rng([seed, number])
        shocks = chance.standard_t(_TAIL, 1 + len(_SECTORS) + names) * np.sqrt(1 - 2 / _TAIL)
        stress = 0.9 * stress + 0.15 * chance.standard_normal()
        market = 0.04 * np.exp(stress) * shocks[0]
        moves = beta * market + 0.025 * shocks[1 + sector] + own_risk * shocks[-names:]
        returns = np.clip(0.003 + 0.006 * beta + moves, -0.8, 2.0)
        inside = list(index.joined)
        level *= 1 + np.average(returns[inside], weights=(price * shares)[inside])
        price = price * (1 + returns)
        prices.append(price.copy())
        levels.append(level)
        price[index.review(day, chance)] = np.nan
    sectors = [_SECTORS[number] for number in sector]
    return SimulatedMarket(
        symbols,
        sectors,
        days,
        np.array(prices),
        shares,
        np.array(levels),
        index.spells(),
        index.delistings,
    )


class _Index:
    def __init__(self, symbols: list[str], members: int, day: date) -> None:
        self.symbols = symbols
        self.joined = dict.fromkeys(range(members), day)
        self.waiting = list(range(members, len(symbols)))
        self.ended: list[tuple[str, Span]] = []
        self.delistings: list[tuple[str, date, float]] = []

    def review(self, day: date, chance: np.random.Generator) -> list[int]:
        """Replace a few members at a month's end, and return those that were delisted."""
        fates = chance.random(len(self.symbols))
        leavers = [name for name in self.joined if fates[name] < _INDEX_CHANGES + _DELISTINGS]
        delisted = []
        for name in leavers[: len(self.waiting)]:
            self.ended.append((self.symbols[name], Span(self.joined.pop(name), day)))
            self.joined[self.waiting.pop(0)] = day
            if fates[name] < _DELISTINGS:
                self.delistings.append((self.symbols[name], day, chance.uniform(-0.5, 0.3)))
                delisted.append(name)
            else:
                self.waiting.append(name)
        return delisted

    def spells(self) -> list[tuple[str, Span]]:
        return self.ended + [
            (self.symbols[n], Span(day, FOREVER)) for n, day in self.joined.items()
        ]
