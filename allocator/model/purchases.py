"""Holding the trades between two rebalances to the limits, which only drift may pass."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from allocator.errors import Infeasible
from allocator.model.comparators.classical import nearest
from allocator.model.interface import Array, Window
from allocator.model.limits.conflicts import require_consistent
from allocator.model.limits.constraints import Constraints
from allocator.model.limits.forms import Bound, Limit
from allocator.model.limits.kinds import Turnover
from allocator.model.limits.mandate import ROUNDING, Mandate

_COST = 1.0  # of a trade: so high that nothing is sold unless a limit needs it
_LEAST_SIZE = 1e-3  # a smaller position counts as this large when weight is shared out


def within_limits(proposed: Array, kept: Window, before: Window, constraints: Constraints) -> Array:
    """The proposed weights, or the nearest that take no limit further out of range than drift did.

    `kept` has the chosen names at their drifted weights, and `before` has the leavers too.
    """
    if kept.tracked is not None:  # only the rows' values are read there, and not their ranges
        before = replace(before, tracked=np.zeros(len(before.names)))
    mandate, earlier = (Mandate.of(window, constraints) for window in (kept, before))
    strict, lenient = (_allowing_drift(mandate, x, proposed, kept) for x in (earlier, mandate))
    if not strict.violations(proposed) and not len(_too_small(proposed, mandate)):
        return proposed
    # A forced sale may break a limit that no purchase can restore, or leave too few positions.
    for region in strict, lenient:
        with suppress(Infeasible):
            return _nearest(proposed, region, mandate, barred=proposed == 0)
    return _nearest(proposed, lenient, mandate, barred=np.zeros(len(proposed), bool))


def _allowing_drift(mandate: Mandate, earlier: Mandate, proposed: Array, kept: Window) -> Mandate:
    """The convex limits that never give way, each widened to what it was before any purchase.

    That is the stricter of its values in `earlier`, and after the leavers are sold.
    """
    drifted = mandate.drifted
    is_firm = (drifted == 0) & (proposed != 0) | (False if kept.barred is None else kept.barred)
    limits: list[Limit] = [Turnover("", "Turnover", cost=_COST, origin=drifted)]
    for bound in mandate.all_of(Bound):
        widened = (np.maximum if bound.is_cap else np.minimum)(bound.levels, drifted)
        limits.append(replace(bound, levels=np.where(is_firm, bound.levels, widened)))
    values = {row.subject: row.value(earlier.drifted) for row in earlier.rows}
    for row in mandate.rows:
        if not row.gives_way:
            low, high = sorted([now := row.value(drifted), values.get(row.subject, now)])
            limits.append(replace(row, least=min(row.least, high), most=max(row.most, low)))
    return replace(mandate, limits=tuple(limits))


def _nearest(proposed: Array, region: Mandate, mandate: Mandate, barred: np.ndarray) -> Array:
    """What one name cannot take is shared among the others in proportion to their size."""
    metric = np.diag(1 / np.maximum(np.abs(proposed), _LEAST_SIZE))
    while True:
        allowed = region.within(np.where(barred, 0, -np.inf), np.where(barred, 0, np.inf))
        if (allowed.lower > allowed.upper).any():
            raise Infeasible("A new position is too small for min_position: lower that.")
        require_consistent(allowed)
        weights = nearest(proposed, metric, allowed).weights
        if not len(small := _too_small(weights, mandate)):
            return weights
        barred[small[: (len(small) + 1) // 2]] = True


def _too_small(weights: Array, mandate: Mandate) -> np.ndarray:
    """The new positions that min_position or max_names forbids, smallest first."""
    sizes, new = np.abs(weights), np.flatnonzero((mandate.drifted == 0) & (weights != 0))
    new = new[np.argsort(sizes[new], kind="stable")]
    surplus = np.count_nonzero(weights) - mandate.max_names
    return new[(sizes[new] < mandate.min_position - ROUNDING) | (np.arange(len(new)) < surplus)]
