"""From a model's weights to exact targets and trades."""

from collections.abc import Iterator

import numpy as np

from allocator.errors import SolverFailed
from allocator.market.snapshot import Snapshot
from allocator.model.interface import Allocation, Array
from allocator.strategy.decision import ONE, Decision, Position
from allocator.strategy.drift import Opening
from allocator.strategy.settings import Settings
from allocator.strategy.universe import Universe

_LARGEST_WEIGHT = 1e6  # far past any sane answer, and within what 64 bits hold in 1/ONE


def decision_of(
    market: Snapshot, settings: Settings, universe: Universe, start: Opening, allocation: Allocation
) -> Decision:
    weights = allocation.weights[: len(universe.securities)]
    positions = tuple(_positions(market, universe, start, weights))
    return Decision(
        universe.month,
        universe.trade_date,
        market.version,
        positions,
        turnover=sum(abs(p.weight - p.drifted) for p in positions) if start.weights else None,
        growth_this_year=start.growth_this_year,
        notes=start.notes + universe.notes + allocation.notes,
        calibration=allocation.calibration,
        worst_case_return=allocation.worst_case_return,
        worst_case_volatility=allocation.worst_case_volatility,
        return_horizon=settings.return_horizon,
        tracked=tuple(_tracked(market, universe)) if universe.tracked else (),
        tracking_error=allocation.tracking_error,
    )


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


def _tracked(market: Snapshot, universe: Universe) -> Iterator[Position]:
    securities = market.in_order(universe.tracked)
    weights = round_weights(np.array([universe.tracked[security] for security in securities]))
    for security, weight in zip(securities, weights, strict=True):
        yield Position(security, market.symbol(security, universe.trade_date), weight, 0)


def _positions(
    market: Snapshot, universe: Universe, start: Opening, weights: Array
) -> Iterator[Position]:
    before = {security: round(weight * ONE) for security, weight in (start.weights or {}).items()}
    for security, name, weight in zip(
        universe.securities, universe.symbols, round_weights(weights), strict=True
    ):
        reason = universe.entries.get(security)
        change = "added" if reason else None
        yield Position(security, name, weight, before.get(security, 0), change, reason)
    for security in market.in_order(universe.exits):
        name, reason = market.symbol(security, universe.trade_date), universe.exits[security]
        yield Position(security, name, 0, before.get(security, 0), "removed", reason)
