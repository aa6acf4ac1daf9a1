"""Weights for a month in which no model is asked, or none has an answer."""

import numpy as np

from allocator.market.snapshot import Snapshot
from allocator.model.catalog import mandate_of
from allocator.model.interface import Allocation, Array, Note, Window
from allocator.model.limits.attributes import coverage_notes
from allocator.model.purchases import within_limits
from allocator.strategy.drift import Opening
from allocator.strategy.settings import Settings
from allocator.strategy.universe import Universe
from allocator.strategy.window import attributes_of, widened


def between_rebalances(
    window: Window, market: Snapshot, settings: Settings, universe: Universe, start: Opening
) -> Allocation:
    """The drifted weights, with the leavers replaced and any cash invested within the limits."""
    proposed, constraints = widened(_reinvested(universe, start), universe), settings.constraints
    before = _with_leavers(window, market, settings, universe, start)
    weights = within_limits(proposed, window, before, constraints)
    message = "This is not one of the rebalance_months, so only leavers are replaced."
    notes = [Note("binding", "rebalance_months", message)]
    if weights is not proposed:
        message = "A limit has changed what is bought in the place of the leavers and cash."
        notes.append(Note("binding", "limited_purchases", message))
    mandate = mandate_of(window, constraints, settings.return_horizon, settings.half_life)
    passed = mandate.violations(weights)
    if passed and settings.track:  # drift takes many names at once past a narrow band
        passed = [
            f"{setting} is not met. {first}" + f" {len(rest)} more are past it." * bool(rest)
            for setting, (first, *rest) in mandate.violations_by_setting(weights).items()
        ]
    notes += [Note("warning", "drift_past_limit", sentence) for sentence in passed]
    return Allocation(weights, (*notes, *coverage_notes(window, constraints, weights)))


def _reinvested(universe: Universe, start: Opening) -> Array:
    """Each replacement takes one leaver's weight.

    An account's cash goes to the targets that it has not filled, and any rest in proportion.
    """
    before = start.weights or {}
    freed = iter(sorted((before.get(s, 0.0) for s in universe.exits), key=abs, reverse=True))
    weights = np.array(
        [
            next(freed, 0.0) if s in universe.entries else before.get(s, 0.0)
            for s in universe.securities
        ]
    )
    if start.drifted_targets and (cash := 1 - weights.sum()) > 0:
        targets = np.array([start.drifted_targets.get(s, 0.0) for s in universe.securities])
        unfilled = np.maximum(targets - weights, 0)
        weights += unfilled * (cash / max(unfilled.sum(), cash))
    if abs(rest := 1 - weights.sum()) > 1e-12:
        sizes = np.abs(weights) if weights.any() else np.ones(len(weights))
        weights += rest * sizes / sizes.sum()
    return weights


def _with_leavers(
    window: Window, market: Snapshot, settings: Settings, universe: Universe, start: Opening
) -> Window:
    """The portfolio before any trade. Names are ids, as a leaver's ticker may have passed on."""
    names = {str(s): s for s in (*universe.securities, *market.in_order(universe.exits))}
    drifted = np.array([(start.weights or {}).get(s, 0.0) for s in names.values()])
    attributes = attributes_of(market, settings, names, universe.trade_date)
    return Window(tuple(names), window.monthly[:0], drifted, attributes=attributes)


def without_a_solution(window: Window, settings: Settings, universe: Universe) -> Array:
    """The drifted weights, with the leavers' share spread evenly over their replacements."""
    chosen = len(universe.securities)
    weights = np.zeros(chosen) if window.drifted is None else window.drifted[:chosen]
    takers = np.array([security in universe.entries for security in universe.securities])
    if window.drifted is None or not takers.any():
        is_sparse = settings.constraints.max_names or settings.constraints.min_position
        takers = weights != 0 if is_sparse and weights.any() else np.ones_like(takers)
    return widened(weights + takers * (1 - weights.sum()) / takers.sum(), universe)
