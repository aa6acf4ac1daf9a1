"""Which limits can be met together, where no closed form says: linear and integer programs."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np

from allocator.errors import Infeasible, SolverFailed, listing
from allocator.model.interface import Array
from allocator.model.limits.forms import Deviation, Linear, Range
from allocator.model.limits.kinds import MaxGross
from allocator.model.limits.mandate import Mandate
from allocator.model.solvers.formulas import within_bounds, within_range
from allocator.model.solvers.region import MARGIN
from allocator.model.solvers.risk import Risk
from allocator.model.solvers.tracking import Tracking

_EXACT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
# Nodes, not seconds, so that the answer does not depend on the machine.
_INTEGER = {
    "mip_max_nodes": 200,
    "mip_feasibility_tolerance": 1e-8,
    "mip_abs_gap": 1e-5,
    "mip_allow_restart": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_CURVED_ROOM = 1e-7  # without some, one portfolio alone is allowed, and at an infinite price
_LARGEST = 100.0  # an integer program needs some bound on a weight


def attainable(mandate: Mandate) -> Mandate | None:
    """A convex mandate with each limit that may give way eased, in turn, by as little as it must.

    None if the limits that never give way conflict.
    """
    region = _Region(mandate)
    if not mandate.yielding:
        return mandate if region.least(0) is not None else None
    for place, limit in enumerate(mandate.yielding):
        if mandate.curved in mandate.yielding[: place + 1]:
            if not place and region.least(0) is None:
                return None
            mandate = _past_the_curve(mandate, limit)
            continue
        if (best := region.approach(limit)) is None:
            return mandate if place else None
        if limit.excess(best) > MARGIN:
            mandate = mandate.replacing(limit, limit.moved_to(best))
    return mandate


def _past_the_curve(mandate: Mandate, limit: Range) -> Mandate:
    """With this limit eased if it must be, where a curved one rules out a linear program."""
    from allocator.model.solvers.cone import minimise

    def beyond(weights: Any) -> Any:
        gap = limit.formula(weights, lambda origin: cp.norm1(weights - origin)) - limit.level
        return 1 + cp.maximum(gap * (1 if limit.most < math.inf else -1) / limit.scale, -1e-4)

    rest, found = mandate.before(limit), None
    if isinstance(limit, Deviation):
        found = Tracking(Risk.of(limit.variance)).fast_optimum(rest)
    best = limit.value((found or minimise(beyond, None, rest)).weights)
    if limit.excess(best) < 0:
        return mandate
    return mandate.replacing(limit, limit.moved_to(best).widened(_CURVED_ROOM))


def feasible_sides(mandate: Mandate, preferences: Array) -> Iterator[Array]:
    """Choices of names to hold long (1) or short (−1), each better than the last.

    Limits give way as little as they can, in their order. Then preferred names are chosen.
    """
    region, yielding = _Region(mandate), mandate.yielding
    if (region.approach(yielding[0], MARGIN) if yielding else region.least(0)) is None:
        return
    yield region.sides()
    with suppress(SolverFailed):  # the names found so far will serve
        for limit in yielding[1:]:
            if (best := region.approach(limit)) is not None:
                yield region.sides()
                if limit.excess(best) > 0:
                    return
        if region.least(-preferences @ (region.long + region.short), gap=0.02) is not None:
            yield region.sides()


def is_feasible(mandate: Mandate) -> bool:
    """Whether some portfolio meets the limits that never give way."""
    return _Region(mandate).least(0) is not None


def conflict(mandate: Mandate) -> Infeasible:
    """An error that names limits which no portfolio meets together, and no others."""
    mandate, needed = mandate.without(*mandate.yielding), []
    # Linear limits are tried last, so that a broad limit is never blamed in their place.
    linear = mandate.all_of(Linear)
    for limit in (*reversed(mandate.without(*linear).limits), *linear):
        if is_feasible(rest := mandate.without(limit)):
            needed.append(limit.description)
        else:
            mandate = rest
    named = listing(dict.fromkeys(needed), 20)
    return Infeasible(
        f"No portfolio of these {len(mandate.names)} names meets all of: {named}. Ease one of them."
    )


class _Region:
    """The portfolios within the limits that never give way, and any that have been approached."""

    def __init__(self, mandate: Mandate) -> None:
        self.mandate, self.weights = mandate, cp.Variable(len(mandate.names))
        self.limits = list(within_bounds(self.weights, mandate))
        self.held: Any = np.ones(len(mandate.names)) if mandate.is_convex else self._count_names()
        for row in mandate.rows:
            if not row.gives_way:
                self.limits.extend(within_range(row.formula(self.weights, self._distance), row))

    def approach(self, limit: Range, room: float = 0) -> float | None:
        """The limit's value where it is met, or missed least. Later solves must do as well."""
        formula, excess = limit.formula(self.weights, self._distance), cp.Variable()
        beyond = (formula - limit.level) * (1 if limit.most < math.inf else -1) / limit.scale
        if (weights := self.least(excess, [beyond <= excess, excess >= -1e-4])) is None:
            return None
        best = limit.value(weights)
        self.limits.append(beyond <= max(limit.excess(best) + room, 0))
        return best

    def sides(self) -> Array:
        return np.asarray(np.rint((self.long - self.short).value))

    def least(self, objective: Any, demands: Sequence[Any] = (), gap: float = 1e-3) -> Array | None:
        """The weights that minimise the objective; None if no portfolio meets the demands."""
        program = cp.Problem(cp.Minimize(objective), [*self.limits, *demands])
        options = _EXACT if self.mandate.is_convex else _INTEGER | {"mip_rel_gap": gap}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the status says as much
            try:
                program.solve(solver=cp.HIGHS, **options)
            except (cp.SolverError, ValueError) as error:  # the second for an unknown status
                raise SolverFailed("HiGHS could not tell if the limits can be met.") from error
        if program.status in cp.settings.INF_OR_UNB:
            return None
        weights = self.weights.value
        if weights is None or not abs(weights.sum() - 1) < 1e-6:
            raise SolverFailed(
                "The search found neither a portfolio within the limits nor proof that there is "
                "none: ease max_names, min_position or the groups."
            )
        return np.asarray(weights)

    def _distance(self, origin: Array) -> Any:
        """Σ|w − origin|, spelt out: for HiGHS, cvxpy's own atoms infer bounds that can be wrong.

        Counting the names that are not held apart gives an integer program far tighter bounds.
        """
        moves, sizes = self.weights - cp.multiply(origin, self.held), cp.Variable(len(origin))
        self.limits += [moves <= sizes, -moves <= sizes]
        return cp.sum(sizes) + np.abs(origin) @ (1 - self.held)

    def _count_names(self) -> Any:
        mandate, d = self.mandate, len(self.mandate.names)
        self.long, self.short = cp.Variable(d, boolean=True), cp.Variable(d, boolean=True)
        held, shorts = self.long + self.short, -np.minimum(mandate.lower, 0)
        largest = min(_LARGEST, 1 + shorts.sum(), *(cap.most for cap in mandate.all_of(MaxGross)))
        highest, lowest = np.minimum(mandate.upper, largest), np.minimum(shorts, largest)
        self.limits += [
            self.weights <= cp.multiply(highest, self.long) - mandate.min_position * self.short,
            self.weights >= mandate.min_position * self.long - cp.multiply(lowest, self.short),
            held <= 1,
            self.short <= (shorts > 0),
            cp.sum(held) <= min(mandate.max_names, d),
        ]
        return held
