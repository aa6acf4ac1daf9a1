"""Weights for a month in which no model is asked, or none has an answer."""

import numpy as np

from allocator.model.catalog import violations
from allocator.model.interface import Allocation, Array, Note, Window
from allocator.model.limits.attributes import coverage_notes
from allocator.strategy.drift import Opening
from allocator.strategy.settings import Settings
from allocator.strategy.universe import Universe


def between_rebalances(
    window: Window, settings: Settings, universe: Universe, start: Opening
) -> Allocation:
    """The drifted weights. A replacement takes one leaver's.

    An account's cash goes to the targets that it has not filled, and any rest in proportion,
    as far as `max_weight` allows.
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
    caps = np.array([settings.constraints.bounds(name)[1] for name in window.names])
    while abs(rest := 1 - weights.sum()) > 1e-12:
        sizes = np.abs(weights) if weights.any() else np.ones(len(weights))
        has_room = (weights < caps) & (sizes > 0)
        if rest < 0 or not has_room.any():  # no cap applies, or none can be kept
            weights += rest * sizes / sizes.sum()
            break
        grown = weights + rest * sizes / sizes[has_room].sum()
        weights = np.where(has_room, np.minimum(grown, caps), weights)
    message = "This is not one of the rebalance_months, so only leavers are replaced."
    passed = violations(weights, window, settings.constraints, settings.return_horizon)
    return Allocation(
        weights,
        (
            Note("binding", "rebalance_months", message),
            *(Note("warning", "drift_past_limit", sentence) for sentence in passed),
            *coverage_notes(window, settings.constraints, weights),
        ),
    )


def without_a_solution(window: Window, settings: Settings, universe: Universe) -> Array:
    """The drifted weights, with the leavers' share spread evenly over their replacements."""
    weights = np.zeros(len(window.names)) if window.drifted is None else window.drifted
    takers = np.array([security in universe.entries for security in universe.securities])
    if window.drifted is None or not takers.any():
        is_sparse = settings.constraints.max_names or settings.constraints.min_position
        takers = weights != 0 if is_sparse and weights.any() else np.ones_like(takers)
    return np.asarray(weights + takers * (1 - weights.sum()) / takers.sum())
