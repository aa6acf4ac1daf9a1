"""Deciding months. The scheduler, backfill, verify, study and backtest all come through here."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import date
from typing import NamedTuple

from allocator.errors import Infeasible, SolverFailed
from allocator.market.calendars.months import Month
from allocator.market.snapshot import Snapshot
from allocator.model.catalog import allocate, tracking_error, violations
from allocator.model.interface import Allocation, Note, Window
from allocator.strategy.account import RecordedAccount
from allocator.strategy.decision import Decision
from allocator.strategy.drift import Opening, Targets, opening_weights
from allocator.strategy.fallback_weights import between_rebalances, without_a_solution
from allocator.strategy.settings import Settings
from allocator.strategy.targets import decision_of
from allocator.strategy.universe import Universe, choose_universe
from allocator.strategy.window import under_todays_tickers, window_of


class Purpose(NamedTuple):
    """How a study or an audit differs from a live month."""

    may_fall_back: bool = (
        False  # DRMV keeps its drifted weights if it has no solution, as others do
    )
    names_by: Settings | None = None  # chooses the names, so that a study's models share them
    trade_date: date | None = None  # of a published month, whose calendar may have changed since
    left_out: tuple[str, ...] = ()  # the symbols of chosen names that must weigh 0


_LIVE = Purpose()


def decide_in_turn(
    months: Iterable[Month],
    market: Snapshot,
    settings: Settings,
    previous: Decision | None = None,
    accounts: Mapping[Month, RecordedAccount] | None = None,
    purpose: Purpose = _LIVE,
) -> Iterator[Targets]:
    """Consecutive months, each continuing the one before, or starting from its account."""
    targets = Targets.of(previous, market) if previous else None
    for month in months:
        account = accounts.get(month) if accounts else None
        targets = Targets.of(decide(month, market, settings, targets, account, purpose), market)
        yield targets


def decide(
    month: Month,
    market: Snapshot,
    settings: Settings,
    previous: Targets | None,
    account: RecordedAccount | None = None,
    purpose: Purpose = _LIVE,
) -> Decision:
    """The month's portfolio, from closes before it and membership on its first trading day."""
    start = opening_weights(previous, market) if previous else Opening()
    start = account.opening(start, market.scope.calendar(settings.calendar)) if account else start
    chooser = purpose.names_by or settings
    universe = choose_universe(
        month, market, chooser, start, purpose.trade_date, settings if settings.track else None
    )
    window = window_of(market, settings, universe, start)
    settings_today = under_todays_tickers(
        settings, market, universe.securities, universe.trade_date, purpose.left_out
    )
    if universe.is_rebalanced:
        allocation = _allocate_or_fall_back(window, settings_today, universe, purpose)
    else:
        allocation = between_rebalances(window, market, settings_today, universe, start)
    if universe.tracked and allocation.tracking_error is None:  # no model chose these weights
        estimate = tracking_error(allocation.weights, window, settings)
        allocation = replace(allocation, tracking_error=estimate)
    return decision_of(market, settings, universe, start, allocation)


def _allocate_or_fall_back(
    window: Window, settings: Settings, universe: Universe, purpose: Purpose
) -> Allocation:
    try:
        return allocate(window, settings)
    except (Infeasible, SolverFailed) as error:
        if settings.on_infeasible == "block" or (
            settings.model == "drmv" and not purpose.may_fall_back
        ):
            raise
        weights = without_a_solution(window, settings, universe)
        if violations(
            weights, window, settings.constraints, settings.return_horizon, settings.half_life
        ):
            raise
        kept = (
            "Equal weights stand in." if window.drifted is None else "The drifted weights are kept."
        )
        return Allocation(weights, (Note("assumed", "no_solution", f"{error} {kept}"),))
