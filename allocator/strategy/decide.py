"""Deciding one month. The scheduler, backfill, verify and study all come through here."""

import numpy as np

from allocator.errors import Infeasible, SolverFailed
from allocator.market.months import Month
from allocator.market.snapshot import Snapshot
from allocator.model.catalog import allocate, violations
from allocator.model.interface import Allocation, Array, Note, Window
from allocator.strategy.decision import Decision
from allocator.strategy.drift import Opening, opening_weights
from allocator.strategy.settings import Settings
from allocator.strategy.targets import decision_of
from allocator.strategy.universe import Universe, choose_universe
from allocator.strategy.window import under_todays_tickers, window_of


def decide(
    month: Month,
    market: Snapshot,
    settings: Settings,
    previous: Decision | None,
    *,
    may_hold: bool = False,
) -> Decision:
    """The month's portfolio, from closes before it and membership on its first trading day."""
    start = opening_weights(previous, market) if previous else Opening()
    universe = choose_universe(month, market, settings, start.names)
    window = window_of(market, settings, universe, start)
    recipe = under_todays_tickers(settings, market, universe)
    allocation = _allocate_or_hold(window, recipe, universe, may_hold)
    return decision_of(market, settings, universe, start, allocation)


def _allocate_or_hold(
    window: Window, settings: Settings, universe: Universe, may_hold: bool
) -> Allocation:
    """A comparator with no solution keeps its drifted weights; DRMV does so only if `may_hold`."""
    try:
        return allocate(window, settings)
    except (Infeasible, SolverFailed) as error:
        if settings.on_infeasible == "block" or (settings.model == "drmv" and not may_hold):
            raise
        weights = _held_weights(window, universe)
        if violations(weights, window, settings.constraints):
            raise
        kept = (
            "Equal weights stand in." if window.drifted is None else "The drifted weights are kept."
        )
        return Allocation(weights, (Note("assumed", "no_solution", f"{error} {kept}"),))


def _held_weights(window: Window, universe: Universe) -> Array:
    """The drifted weights, with the leavers' share spread evenly over their replacements."""
    weights = np.zeros(len(window.names)) if window.drifted is None else window.drifted
    takers = np.array([security in universe.entries for security in universe.securities])
    if window.drifted is None or not takers.any():
        takers[:] = True
    return np.asarray(weights + takers * (1 - weights.sum()) / takers.sum())
