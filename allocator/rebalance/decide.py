"""Deciding one month. The scheduler, backfill, verify and study all come through here."""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date

import numpy as np

from allocator.decision import ONE, Decision, Position
from allocator.errors import Infeasible, SolverFailed
from allocator.market.calendar import trading_calendar
from allocator.market.months import Month
from allocator.market.snapshot import Scope, Snapshot
from allocator.model.catalog import MODELS, allocate, violations
from allocator.model.constraints import DEFAULT
from allocator.model.interface import Allocation, Array, Market, Note, Window
from allocator.rebalance.drift import Drifted, drift
from allocator.rebalance.universe import Universe, choose_universe, meant_by
from allocator.settings import Settings

_LARGEST_WEIGHT = 1e6  # far past any sane answer, and within what 64 bits hold in 1/ONE


def scope_of(settings: Settings, first: Month, last: Month) -> Scope:
    """What deciding the months from `first` to `last` reads."""
    return Scope(
        first - settings.window_months,
        last,
        indexes=frozenset(() if settings.symbols else (settings.index,)),
        symbols=frozenset(settings.names),
        extras=MODELS[settings.model].needs
        | ({"sectors"} if settings.constraints.sectors else set()),
    )


def decide(
    month: Month,
    market: Snapshot,
    settings: Settings,
    previous: Decision | None,
    *,
    may_hold: bool = False,
) -> Decision:
    """The month's portfolio, from closes before it and membership on its first trading day.

    A comparator with no solution keeps its drifted weights; DRMV does so only if `may_hold`.
    """
    day = trading_calendar(settings.calendar).first_session(month)
    drifted = drift(previous, market) if previous else Drifted()
    universe = choose_universe(month, day, market, settings, drifted.names)
    window = _window(month, day, market, settings, universe, drifted)
    if previous and drifted.weights and window.months_into_year:
        growth = previous.growth_this_year * (1 + drifted.realised_return)
        window = replace(window, growth_this_year=growth)
    settings = _under_todays_tickers(settings, day, market, universe)
    allocation = _allocate_or_hold(window, settings, universe, drifted, may_hold)
    positions = _positions(day, market, universe, drifted, window.names, allocation.weights)
    return Decision(
        month,
        day,
        market.version,
        positions,
        turnover=sum(abs(p.weight - p.drifted) for p in positions) if drifted.weights else None,
        growth_this_year=window.growth_this_year,
        notes=drifted.notes + universe.notes + allocation.notes,
        calibration=allocation.calibration,
        worst_case_return=allocation.worst_case_return,
        worst_case_volatility=allocation.worst_case_volatility,
        return_horizon=settings.return_horizon,
        awaited=tuple(market.symbol(security, day) for security in universe.awaited),
    )


def decide_in_turn(
    months: Sequence[Month], market: Snapshot, settings: Settings, previous: Decision | None
) -> Iterator[Decision]:
    """Consecutive months. Each is worked out while the caller stores the one before."""
    decision = decide(months[0], market, settings, previous)
    with ThreadPoolExecutor(1) as thread:
        for month in months[1:]:
            upcoming = thread.submit(decide, month, market, settings, decision)
            yield decision
            decision = upcoming.result()
    yield decision


def round_weights(weights: Array) -> list[int]:
    """Whole numbers of 1/ONE that sum to ONE, each as near its weight as that allows."""
    if not (np.abs(weights).max() < _LARGEST_WEIGHT and abs(weights.sum() - 1) < 1e-8):
        raise SolverFailed("The model's weights are not a portfolio. Check its window's returns.")
    exact = weights * ONE
    rounded = np.rint(exact).astype(np.int64)
    residual = ONE - int(rounded.sum())
    # A weight that is whole already, as one on a bound is, is left alone if another can move.
    movable = np.flatnonzero(np.abs(exact - rounded) > 1e-3)
    movable = movable if len(movable) else np.flatnonzero(rounded)
    neediest = movable[np.argsort((rounded - exact)[movable], kind="stable")]
    each, extra = divmod(residual, len(neediest))
    rounded[neediest] += each
    rounded[neediest[:extra]] += 1
    return list(rounded.tolist())


def _window(
    month: Month,
    day: date,
    market: Snapshot,
    settings: Settings,
    universe: Universe,
    drifted: Drifted,
) -> Window:
    securities, before = universe.securities, drifted.weights
    names = tuple(market.symbol(security, day) for security in securities)
    needs = MODELS[settings.model].needs
    rows = market.before(month, settings.window_months)
    sectors = {}
    if settings.constraints.sectors:
        labels = zip(names, (market.sector(security, day) for security in securities), strict=True)
        sectors = {name: label for name, label in labels if label}
    return Window(
        names,
        market.window(month, settings.window_months, securities),
        drifted=np.array([before.get(security, 0.0) for security in securities])
        if before
        else None,
        forced_sales=math.fsum(abs(before[security]) for security in universe.exits)
        if before
        else 0,
        sectors=sectors,
        factors={name: series[rows] for name, series in market.factors.items()},
        benchmarks={name: series[rows] for name, series in market.benchmarks.items()},
        market=_whole_market(month, market, settings, universe) if "market" in needs else None,
        months_into_year=day.month - 1,
    )


def _whole_market(month: Month, market: Snapshot, settings: Settings, universe: Universe) -> Market:
    members = market.in_order(universe.eligible)
    place = {security: column for column, security in enumerate(members)}
    return Market(
        market.window(month, settings.window_months, members),
        market.sizes(members, month),
        np.array([place[security] for security in universe.securities]),
    )


def _under_todays_tickers(
    settings: Settings, day: date, market: Snapshot, universe: Universe
) -> Settings:
    """A bound that names a security follows it through a change of ticker."""

    def renamed(bounds: float | Mapping[str, float] | None) -> float | Mapping[str, float] | None:
        if not isinstance(bounds, Mapping):
            return bounds
        holders = {name: meant_by(name, market, settings) for name in bounds if name != DEFAULT}
        return {
            market.symbol(holder, day): bounds[name]
            for name, holder in holders.items()
            if holder is not None and holder in universe.securities
        } | ({DEFAULT: bounds[DEFAULT]} if DEFAULT in bounds else {})

    limits = settings.constraints
    if not (limits.named or limits.exclude):
        return settings
    least, most = renamed(limits.min_weight), renamed(limits.max_weight)
    return replace(
        settings, constraints=replace(limits, min_weight=least, max_weight=most, exclude=())
    )


def _allocate_or_hold(
    window: Window, settings: Settings, universe: Universe, drifted: Drifted, may_hold: bool
) -> Allocation:
    try:
        return allocate(window, settings)
    except (Infeasible, SolverFailed) as error:
        if settings.on_infeasible == "block" or (settings.model == "drmv" and not may_hold):
            raise
        weights = _held_weights(window, universe)
        if violations(weights, window, settings.constraints):
            raise
        kept = "The drifted weights are kept." if drifted.weights else "Equal weights stand in."
        return Allocation(weights, (Note("assumed", "no_solution", f"{error} {kept}"),))


def _held_weights(window: Window, universe: Universe) -> Array:
    """The drifted weights, with the leavers' share spread evenly over their replacements."""
    weights = np.zeros(len(window.names)) if window.drifted is None else window.drifted
    takers = np.array([security in universe.entries for security in universe.securities])
    if window.drifted is None or not takers.any():
        takers[:] = True
    return np.asarray(weights + takers * (1 - weights.sum()) / takers.sum())


def _positions(
    day: date,
    market: Snapshot,
    universe: Universe,
    drifted: Drifted,
    names: tuple[str, ...],
    weights: Array,
) -> tuple[Position, ...]:
    before = {security: round(weight * ONE) for security, weight in (drifted.weights or {}).items()}
    positions = []
    for security, name, weight in zip(
        universe.securities, names, round_weights(weights), strict=True
    ):
        reason = universe.entries.get(security)
        change = "added" if reason else None
        positions.append(Position(security, name, weight, before.get(security, 0), change, reason))
    for security in market.in_order(universe.exits):
        name, reason = market.symbol(security, day), universe.exits[security]
        positions.append(Position(security, name, 0, before.get(security, 0), "removed", reason))
    return tuple(positions)
