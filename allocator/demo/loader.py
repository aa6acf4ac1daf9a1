"""Loading the simulated market, and running a strategy on it."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from allocator.demo.simulation import SimulatedMarket, simulate
from allocator.errors import InvalidInput
from allocator.ingest.batches import Batch, Options, Reading, Shape
from allocator.market.calendar import trading_calendar
from allocator.market.months import Month
from allocator.market.spells import FOREVER
from allocator.market.symbols import DEMO_MARK
from allocator.rebalance.interventions import backfill
from allocator.rebalance.publish import Outcome
from allocator.rebalance.timetable import latest_due
from allocator.store.imports.intake import import_reading
from allocator.store.imports.request import Request
from allocator.store.session import Session
from allocator.store.strategies import add_strategy, find_strategy
from allocator.strategy.settings import Settings

NAME = "demo"
_INDEX = f"{DEMO_MARK}market".lower()
_BENCHMARK = f"{DEMO_MARK}INDEX"
_FIRST_PRICES = Month.parse("2009-12")
_MONTHS = 60


def run_demo(session: Session, now: datetime) -> list[Outcome]:
    """Bring the demo up to date. Running it again adds only the months that have passed."""
    calendar = trading_calendar("NYSE")
    settings = Settings(index=_INDEX, benchmark=_BENCHMARK)
    strategy = find_strategy(session, NAME) or add_strategy(session, NAME, settings, paused=True)
    if strategy.settings.index != _INDEX:
        raise InvalidInput(
            f"Your own strategy is named {NAME}. Set another ALLOCATOR_HOME for the demo."
        )
    today, last = calendar.date_at(now), latest_due(calendar, now)
    market = simulate(_FIRST_PRICES, Month.of(today) - 1)
    load_simulated(session, market, _INDEX, _BENCHMARK, today)
    return backfill(session, NAME, strategy.first or last - (_MONTHS - 1), last, now)


def load_simulated(
    session: Session, market: SimulatedMarket, index: str, benchmark: str, today: date
) -> None:
    """Import it as any other data is imported."""
    source = "a simulated market"
    for kind, shape, columns in _tables(market, benchmark):
        frame = pd.DataFrame(columns).assign(permno="", line=0)
        reading = Reading(iter([Batch(shape, source, frame)]))
        request = Request(
            kind, Options(today=today), index if kind == "constituents" else None, simulated=True
        )
        if len(frame):
            import_reading(session, reading, request, [source])


def _tables(market: SimulatedMarket, benchmark: str) -> Iterator[tuple[str, Shape, dict[str, Any]]]:
    rows, columns = np.nonzero(~np.isnan(market.prices))
    days, prices = np.array(market.days, "M8[s]"), market.prices[rows, columns].round(4)
    symbols = np.array(market.symbols)[columns]
    yield (
        "prices",
        Shape.PRICES,
        {"symbol": symbols, "date": days[rows], "price": prices, "raw_close": prices},
    )
    yield (
        "benchmarks",
        Shape.BENCHMARKS,
        {"name": benchmark, "date": days, "level": market.benchmark},
    )
    yield (
        "sectors",
        Shape.SECTORS,
        {"symbol": market.symbols, "date": None, "sector": market.sectors},
    )
    yearly = rows % 12 == 0
    caps = {
        "symbol": symbols[yearly],
        "date": days[rows][yearly],
        "cap": (prices * market.shares[columns])[yearly],
    }
    yield "caps", Shape.CAPS, caps | {"is_weight": False}
    spells = [
        (name, first, None if end == FOREVER else end) for name, (first, end) in market.spells
    ]
    yield "constituents", Shape.MEMBER_SPELLS, _by_column(("symbol", "start", "end"), spells)
    delistings = [(*delisting, "simulated") for delisting in market.delistings]
    yield (
        "delistings",
        Shape.DELISTINGS,
        _by_column(("symbol", "date", "delisting_return", "reason"), delistings),
    )


def _by_column(names: tuple[str, ...], rows: list[Any]) -> dict[str, Any]:
    return {name: [row[place] for row in rows] for place, name in enumerate(names)}
