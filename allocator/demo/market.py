"""The demo's market: simulated months, with young names, the years before, and the days between.

Each of those additions has random streams of its own, so that it changes no month-end price that a
database already holds, and a later run repeats an earlier one.
"""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from allocator.demo.simulation import (
    FACTORS,
    SimulatedMarket,
    Traits,
    common_moves,
    next_stress,
    shocks,
    simulate,
)
from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from allocator.market.prices.days import Floats
from allocator.market.securities.spells import FOREVER, Span
from allocator.market.securities.symbols import DEMO_MARK

_FIRST = Month.parse("2009-12")
FIRST_DECISION = _FIRST + 61  # with five years of days behind it, and ten of months
# The first seed whose index gains 5% to 12% a year in every ten years that end in 2025 to 2030.
# Seed 0, which `simulated_market` and the demos of earlier releases have, is a lost decade.
ORDINARY_SEED = 14
_EARLIER = 60  # months
_LISTINGS_APART = 6  # months
_YOUNG, _YOUNG_MOVES, _BEFORE, _DAYS = range(1, 5)  # the streams


class Quotes(NamedTuple):
    days: list[date]
    prices: Floats  # days × symbols; NaN where a name is not listed


def demo_market(last: Month, seed: int = 0) -> tuple[SimulatedMarket, Quotes]:
    market = _with_young_names(simulate(_FIRST, last, seed=seed))
    parts = [
        _years_before(market),
        Quotes(market.days[:1], market.prices[:1]),
        *(_days_of(market, row) for row in range(1, len(market.days))),
    ]
    days = [day for part in parts for day in part.days]
    return market, Quotes(days, np.vstack([part.prices for part in parts]))


def _stream(market: SimulatedMarket, kind: int, number: int) -> np.random.Generator:
    return np.random.default_rng([market.seed, number, kind])


def _with_young_names(market: SimulatedMarket) -> SimulatedMarket:
    """Twice a year a company lists, and joins the index for good. The benchmark leaves it out."""
    months = len(market.days)
    for row in range(_LISTINGS_APART, months, _LISTINGS_APART):
        rng, symbol = _stream(market, _YOUNG, row), f"{DEMO_MARK}{len(market.symbols) + 1:03}"
        traits, offer = Traits.draw(rng, 1), rng.uniform(10, 80)
        own = shocks(_stream(market, _YOUNG_MOVES, row), (months - row - 1, 1))
        growth = np.cumprod([1, *(1 + traits.returns(market.common[row + 1 :], own).ravel())])
        market = replace(
            market,
            symbols=[*market.symbols, symbol],
            traits=Traits._make(map(np.append, market.traits, traits)),
            prices=np.column_stack([market.prices, [*[np.nan] * row, *(offer * growth)]]),
            shares=np.append(market.shares, rng.lognormal(19, 1)),
            opening=np.append(market.opening, np.nan),
            spells=[*market.spells, (symbol, Span(market.days[row], FOREVER))],
        )
    return market


def _years_before(market: SimulatedMarket) -> Quotes:
    """Month ends, simulated backwards from the opening prices."""
    prices, stress = [market.opening], 0.0
    for number in range(1, _EARLIER):
        rng = _stream(market, _BEFORE, number)
        stress = next_stress(stress, rng)
        drawn = shocks(rng, FACTORS + len(market.symbols))
        returns = market.traits.returns(common_moves(stress, drawn), drawn[FACTORS:])
        prices.append(prices[-1] / (1 + returns))
    months = (_FIRST - _EARLIER).through(_FIRST - 1)
    return Quotes([*map(trading_calendar("NYSE").last_session, months)], np.array(prices[::-1]))


def _days_of(market: SimulatedMarket, row: int) -> Quotes:
    """Daily prices that bridge two month ends, with that month's volatility and factors."""
    days = trading_calendar("NYSE").sessions(_FIRST + row)
    # A name at a time, so that names which list later change no earlier name's shocks.
    drawn = shocks(_stream(market, _DAYS, row), (FACTORS + len(market.symbols), len(days))).T
    moves = market.traits.moves(common_moves(market.stress[row], drawn), drawn[:, FACTORS:])
    before, after = market.prices[row - 1 : row + 1]
    steps = (moves - moves.mean(axis=0)) / np.sqrt(len(days)) + np.log(after / before) / len(days)
    prices = before * np.exp(np.cumsum(steps, axis=0))
    prices[-1] = after
    return Quotes(days, prices)
