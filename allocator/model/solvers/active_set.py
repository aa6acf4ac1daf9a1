"""The fast path for p = 2 under a mandate: a primal-dual active set.

Each step finds the least of a quadratic on one face, with one linear system in the free names.
Then names that overshot come to rest on a knot, rows that overshot become active, and whatever
has a price of the wrong sign is freed. A turnover cap's price is an extra trading cost, so the same
steps search for the cost that meets the cap. A tracking-error cap's price is extra curvature, and
each step revises it too. An answer is returned only if it meets the optimality conditions, and the
start is a function of the problem alone.
"""

import numpy as np

from allocator.model.interface import Allocation, Array, Note
from allocator.model.limits.mandate import Mandate
from allocator.model.solvers import steps
from allocator.model.solvers.faces import Face, Limits
from allocator.model.solvers.region import restated, tidy
from allocator.model.solvers.risk import Expansion, Risk

_FULL_STEPS = 20  # and one more for every 100 names
_STEPS_ON_A_FACE = 40


class Stalled(Exception):
    """No answer met the optimality conditions. There may be none."""


def solve_by_active_set(
    risk: Risk, mandate: Mandate, start: Array | None = None
) -> Allocation | None:
    """The least risk plus trading cost under the mandate, or None if that was not reached."""
    search = ActiveSet(mandate, start)
    try:
        return search.allocation(search.minimise(risk))
    except Stalled:
        return None


class ActiveSet:
    """Solves under one mandate, each from where the last ended."""

    def __init__(self, mandate: Mandate, start: Array | None = None) -> None:
        self._mandate, self._region = mandate, (region := restated(mandate))
        self._limits = Limits.of(region)
        restrained = mandate.turnover and mandate.drifted.any()
        near = mandate.drifted if restrained else 1 / len(mandate.names)
        self._weights: Array = np.clip(near if start is None else start, region.lower, region.upper)
        self._face: Face | None = None
        self._cap_price = 0.5 / region.curved.most if region.curved else 0.0

    def minimise(self, risk: Risk) -> Array:
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                self._weights, self._face, self._cap_price = self._descend(risk)
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            raise Stalled from error
        return tidy(self._weights, self._region, steps.DUST)

    def allocation(self, weights: Array, *notes: Note) -> Allocation:
        return Allocation(weights, (*notes, *self._mandate.binding(weights)))

    def _descend(self, risk: Risk) -> tuple[Array, Face, float]:
        limits, weights, d = self._limits, self._weights, len(self._weights)
        cap = self._region.curved
        local, prices = Expansion(risk, weights, cap, self._cap_price), np.zeros(len(limits.costs))
        face = self._face or self._first_face(local.slope)
        settled = 0  # for how many steps the face has stayed
        for step in range(100 + 4 * d):
            is_full = step < _FULL_STEPS + d // 100
            guess, reprice = prices * (settled > 0), is_full or settled > 0
            best = steps.least_on(limits, face, local, weights, guess, reprice)
            if is_full:
                weights, changed = best.weights, steps.full_step(limits, face, best)
            else:
                weights, changed = steps.line_search_step(limits, face, best, face.nearest(weights))
            face, prices, settled = changed or face, best.prices, 0 if changed else settled + 1
            if settled:
                weights = face.nearest(weights)
            local = Expansion(risk, weights, cap, best.cap_price, local)
            if settled and steps.is_optimal(limits, weights, local, prices):
                return weights, face, best.cap_price
            conflict = settled and steps.GIVE * np.abs(prices).max() > 1e-8 * local.scale
            if conflict or settled > _STEPS_ON_A_FACE:
                break
        raise Stalled

    def _first_face(self, slope: Array) -> Face:
        limits, weights = self._limits, self._weights
        face, prices = limits.face_at(weights), np.zeros(len(limits.costs))
        prices[0] = -slope.dot(weights)  # the budget's, were these weights optimal
        start = steps.Point(weights, limits.values(weights), slope, prices, level=0)
        return steps.freeing(limits, face, start) or face
