"""Deciding one month. The scheduler, backfill, verify and study all come through here."""

from datetime import date

from allocator.errors import Infeasible, SolverFailed
from allocator.market.calendar import trading_calendar
from allocator.market.months import Month
from allocator.market.snapshot import Snapshot
from allocator.model.catalog import allocate, violations
from allocator.model.interface import Allocation, Note, Window
from allocator.strategy.decision import Decision
from allocator.strategy.drift import Opening, opening_weights
from allocator.strategy.holding_on import between_rebalances, without_a_solution
from allocator.strategy.holdings import Account
from allocator.strategy.settings import Settings
from allocator.strategy.targets import decision_of
from allocator.strategy.universe import Universe, choose_universe
from allocator.strategy.window import under_todays_tickers, window_of


def decide(
    month: Month,
    market: Snapshot,
    settings: Settings,
    previous: Decision | None,
    account: Account | None = None,
    *,
    may_hold: bool = False,
    trade_date: date | None = None,  # of a published month, whose calendar may have changed since
    names_by: Settings | None = None,
) -> Decision:
    """The month's portfolio, from closes before it and membership on its first trading day.

    A study has the names chosen by other settings, `names_by`, so that all its models share them.
    """
    start = opening_weights(previous, market) if previous else Opening()
    start = account.opening(start, trading_calendar(settings.calendar)) if account else start
    universe = choose_universe(month, market, names_by or settings, start, trade_date)
    window = window_of(market, settings, universe, start)
    recipe = under_todays_tickers(settings, market, universe)
    if universe.is_rebalanced:
        allocation = _allocate_or_hold(window, recipe, universe, may_hold)
    else:
        allocation = between_rebalances(window, recipe, universe, start)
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
        weights = without_a_solution(window, universe)
        if violations(weights, window, settings.constraints):
            raise
        kept = (
            "Equal weights stand in." if window.drifted is None else "The drifted weights are kept."
        )
        return Allocation(weights, (Note("assumed", "no_solution", f"{error} {kept}"),))
