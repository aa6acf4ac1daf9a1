"""Loading the simulated market, and running the default and the daily preset on it."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from allocator.demo.account import ACCOUNT, open_account
from allocator.demo.market import FIRST_DECISION, ORDINARY_SEED, Quotes, demo_market
from allocator.demo.simulation import SimulatedMarket
from allocator.errors import InvalidInput
from allocator.ingest.batches import Batch, Options, Reading, Shape
from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from allocator.market.securities.spells import FOREVER
from allocator.market.securities.symbols import DEMO_MARK
from allocator.rebalance.interventions import backfill
from allocator.rebalance.publish import Outcome
from allocator.rebalance.timetable import latest_due
from allocator.store.accounts import find_account
from allocator.store.imports.intake import import_reading
from allocator.store.imports.request import Request
from allocator.store.market.browsing import first_sources
from allocator.store.market.snapshots import BENCHMARK_MARK
from allocator.store.postgres.session import Session
from allocator.store.strategies import Strategy, add_strategy, find_strategy
from allocator.strategy.settings import PRESETS, Settings

NAME, DAILY = "demo", "demo-daily"
_INDEX = f"{DEMO_MARK}market".lower()
_BENCHMARK = f"{DEMO_MARK}INDEX"
_SUSPECT = f"{DEMO_MARK}999"
_SETTINGS = {NAME: {}, DAILY: PRESETS["daily"]}
_MONTHS = 120


def run_demo(session: Session, now: datetime) -> list[Outcome]:
    """Bring the demo up to date. Running it again adds only the months that have passed."""
    calendar = trading_calendar("NYSE")
    strategies = _strategies(session)
    today, last = calendar.date_at(now), latest_due(calendar, now)
    is_new = not find_account(session, ACCOUNT)
    if all(strategy.latest == last for strategy in strategies) and not is_new:
        return []
    market, quotes = demo_market(Month.of(today) - 1, _seed(session))
    load_simulated(session, market, _INDEX, _BENCHMARK, today, quotes)
    first = max(last - (_MONTHS - 1), FIRST_DECISION)
    outcomes = [
        outcome
        for strategy in strategies
        for outcome in backfill(session, strategy.name, strategy.first or first, last, now)
    ]
    if is_new and all(outcome.succeeded for outcome in outcomes):
        _import(session, *_with_a_suspect(market, quotes), market.seed, today)
        open_account(session, strategies[0], market, now)
    return outcomes


def _with_a_suspect(market: SimulatedMarket, quotes: Quotes) -> tuple[str, Shape, dict[str, Any]]:
    """A year of a name outside the index, whose vendor has missed a reverse split of 1 for 10."""
    year = quotes.prices[-252:]
    prices = year[:, [np.isnan(year).sum(axis=0).argmin()]]
    prices[-70:] *= 10
    listed = _long([_SUSPECT], Quotes(quotes.days[-252:], prices))
    return "prices", Shape.PRICES, listed | {"raw_close": listed["price"]}


def _seed(session: Session) -> int:
    """A database keeps the market that it began with, or all its prices would be restated."""
    return 0 if _source(0) in first_sources(session, BENCHMARK_MARK + _BENCHMARK) else ORDINARY_SEED


def _source(seed: int) -> str:
    return "a simulated market" + f" (seed {seed})" * bool(seed)


def _strategies(session: Session) -> list[Strategy]:
    found = {name: find_strategy(session, name) for name in _SETTINGS}
    for name, strategy in found.items():
        if strategy and strategy.settings.index != _INDEX:
            raise InvalidInput(
                f"Your own strategy is named {name}. Set another ALLOCATOR_HOME for the demo."
            )
    market = {"index": _INDEX, "benchmark": _BENCHMARK}
    return [
        found[name]
        or add_strategy(session, name, Settings.from_dict({**market, **own}), paused=True)
        for name, own in _SETTINGS.items()
    ]


def load_simulated(
    session: Session,
    market: SimulatedMarket,
    index: str,
    benchmark: str,
    today: date,
    quotes: Quotes | None = None,
) -> None:
    """Import a simulated market like any other data, with any `quotes` for its month-end prices."""
    for kind, shape, columns in _tables(market, benchmark, quotes):
        _import(session, kind, shape, columns, market.seed, today, index)


def _import(
    session: Session,
    kind: str,
    shape: Shape,
    columns: dict[str, Any],
    seed: int,
    today: date,
    index: str | None = None,
) -> None:
    frame, source = pd.DataFrame(columns).assign(permno="", line=0), _source(seed)
    index = index if kind == "constituents" else None
    if len(frame):
        request = Request(kind, Options(today=today), index, simulated=True)
        import_reading(session, Reading(iter([Batch(shape, source, frame)])), request, [source])


def _tables(
    market: SimulatedMarket, benchmark: str, quotes: Quotes | None
) -> Iterator[tuple[str, Shape, dict[str, Any]]]:
    listed = _long(market.symbols, quotes or Quotes(market.days, market.prices))
    yield "prices", Shape.PRICES, listed | {"raw_close": listed["price"]}
    levels = {"name": benchmark, "date": np.array(market.days, "M8[s]"), "level": market.benchmark}
    yield "benchmarks", Shape.BENCHMARKS, levels
    sectors = {"symbol": market.symbols, "date": None, "sector": market.sectors}
    yield "sectors", Shape.SECTORS, sectors
    yearly = Quotes(market.days[::12], market.prices[::12])
    caps = _long(market.symbols, yearly)
    shares = dict(zip(market.symbols, market.shares, strict=True))
    caps["cap"] = caps.pop("price") * [shares[symbol] for symbol in caps["symbol"]]
    yield "caps", Shape.CAPS, caps | {"is_weight": False}
    spells = [
        (name, first, None if end == FOREVER else end) for name, (first, end) in market.spells
    ]
    yield "constituents", Shape.MEMBER_SPELLS, _by_column(("symbol", "start", "end"), spells)
    delistings = [(*delisting, "simulated") for delisting in market.delistings]
    headings = "symbol", "date", "delisting_return", "reason"
    yield "delistings", Shape.DELISTINGS, _by_column(headings, delistings)


def _long(symbols: list[str], quotes: Quotes) -> dict[str, Any]:
    rows, columns = np.nonzero(~np.isnan(quotes.prices))
    return {
        "symbol": np.array(symbols, object)[columns],
        "date": np.array(quotes.days, "M8[s]")[rows],
        "price": quotes.prices[rows, columns].round(4),
    }


def _by_column(names: tuple[str, ...], rows: list[Any]) -> dict[str, Any]:
    return {name: [row[place] for row in rows] for place, name in enumerate(names)}
