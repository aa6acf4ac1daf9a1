"""A made-up stock market, for the demo, tests and benchmarks. None of it is real."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from allocator.market.prices.days import Floats
from allocator.market.securities.spells import FOREVER, Span
from allocator.market.securities.symbols import DEMO_MARK

SECTORS = (
    "Consumer",
    "Energy",
    "Financials",
    "Health Care",
    "Industrials",
    "Technology",
    "Utilities",
)
FACTORS = 1 + len(SECTORS)
_TAIL = 5  # degrees of freedom of every shock
_INDEX_CHANGES, _DELISTINGS = 0.003, 0.001  # the chances for one member in one month


class Traits(NamedTuple):
    """Each name's sector, beta and idiosyncratic volatility."""

    sector: NDArray[np.int64]
    beta: Floats
    own_risk: Floats

    @classmethod
    def draw(cls, rng: np.random.Generator, names: int) -> "Traits":
        sector = rng.integers(len(SECTORS), size=names)
        return cls(sector, rng.uniform(0.4, 1.6, names), rng.uniform(0.03, 0.09, names))

    def moves(self, common: Floats, own: Floats) -> Floats:
        """Each name's monthly move, from the `common_moves` and its own shock."""
        return self.beta * common[..., :1] + common[..., 1 + self.sector] + self.own_risk * own

    def returns(self, common: Floats, own: Floats) -> Floats:
        return np.clip(0.003 + 0.006 * self.beta + self.moves(common, own), -0.8, 2.0)


@dataclass(frozen=True)
class SimulatedMarket:
    symbols: list[str]
    traits: Traits
    days: list[date]  # each month's last trading day
    prices: Floats  # days × symbols; NaN before a listing and after a delisting
    shares: Floats
    benchmark: Floats
    spells: list[tuple[str, Span]]
    delistings: list[tuple[str, date, float]]
    opening: Floats  # the prices a month before the first day
    stress: Floats  # by month: the log of the market's volatility over its usual one
    common: Floats  # by month: the `common_moves`
    seed: int

    @property
    def sectors(self) -> list[str]:
        return [SECTORS[number] for number in self.traits.sector]


def shocks(rng: np.random.Generator, size: int | tuple[int, int]) -> Floats:
    """Student's t, with variance 1."""
    return np.asarray(rng.standard_t(_TAIL, size) * np.sqrt(1 - 2 / _TAIL))


def next_stress(stress: float, rng: np.random.Generator) -> float:
    return 0.9 * stress + 0.15 * rng.standard_normal()


def common_moves(stress: float, drawn: Floats) -> Floats:
    """The market's move and each sector's, from the first FACTORS shocks of a row."""
    return np.array([0.04 * np.exp(stress), *[0.025] * len(SECTORS)]) * drawn[..., :FACTORS]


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
    Databases hold these prices, so the order of the draws must not change.
    """
    rng = np.random.default_rng([seed, 0])
    traits = Traits.draw(rng, names)
    opening, shares = rng.uniform(10, 80, names), rng.lognormal(19, 1, names)
    symbols = [f"{mark}{number:03}" for number in range(1, names + 1)]
    days = [trading_calendar("NYSE").last_session(month) for month in first.through(last)]
    index = _Index(symbols, members, first.first_day)
    months, price, stress, level = [], opening, 0.0, 1000.0
    for number, day in enumerate(days, start=1):
        rng = np.random.default_rng([seed, number])
        drawn = shocks(rng, FACTORS + names)
        stress = next_stress(stress, rng)
        common = common_moves(stress, drawn)
        returns = traits.returns(common, drawn[FACTORS:])
        inside = list(index.joined)
        level *= 1 + np.average(returns[inside], weights=(price * shares)[inside])
        price = price * (1 + returns)
        months.append((price.copy(), level, stress, common))
        price[index.review(day, rng)] = np.nan
    prices, levels, stresses, commons = map(np.array, zip(*months, strict=True))
    return SimulatedMarket(
        symbols,
        traits,
        days,
        prices,
        shares,
        levels,
        index.spells(),
        index.delistings,
        opening,
        stresses,
        commons,
        seed,
    )


class _Index:
    def __init__(self, symbols: list[str], members: int, day: date) -> None:
        self.symbols = symbols
        self.joined = dict.fromkeys(range(members), day)
        self.waiting = list(range(members, len(symbols)))
        self.ended: list[tuple[str, Span]] = []
        self.delistings: list[tuple[str, date, float]] = []

    def review(self, day: date, rng: np.random.Generator) -> list[int]:
        """Replace a few members at a month's end, and return those that were delisted."""
        fates = rng.random(len(self.symbols))
        leavers = [name for name in self.joined if fates[name] < _INDEX_CHANGES + _DELISTINGS]
        delisted = []
        for name in leavers[: len(self.waiting)]:
            self.ended.append((self.symbols[name], Span(self.joined.pop(name), day)))
            self.joined[self.waiting.pop(0)] = day
            if fates[name] < _DELISTINGS:
                self.delistings.append((self.symbols[name], day, rng.uniform(-0.5, 0.3)))
                delisted.append(name)
            else:
                self.waiting.append(name)
        return delisted

    def spells(self) -> list[tuple[str, Span]]:
        return self.ended + [
            (self.symbols[n], Span(day, FOREVER)) for n, day in self.joined.items()
        ]
