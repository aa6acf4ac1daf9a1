"""Which limits can be met together, where no closed form says: linear and integer programs."""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from allocator.errors import Infeasible, SolverFailed, listing
from allocator.model.interface import Array
from allocator.model.limits.bands import Band
from allocator.model.limits.mandate import Mandate
from allocator.model.solvers.region import MARGIN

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
_LARGEST = 100.0  # an integer program needs some bound on a weight


def attainable(mandate: Mandate) -> Mandate | None:
    """With the turnover cap, and then min_return, eased as little as a convex mandate needs."""
    region, floor = _Region(mandate), mandate.min_return
    if (weights := region.least_traded()) is None:
        return None
    least, cap = mandate.turnover(weights), mandate.max_turnover
    cap = least if least > cap + MARGIN else cap
    if floor and (weights := region.most_earning(floor, max(cap, least))) is not None:
        best = float(floor.coefficients @ weights)
        floor = floor._replace(least=best) if best < floor.least - MARGIN * floor.scale else floor
    return replace(mandate, max_turnover=cap, min_return=floor)


def feasible_sides(mandate: Mandate, preferences: Array) -> Iterator[Array]:
    """Which names to hold long (1) or short (−1) so that the limits ease least. The last is best.

    The turnover cap comes first, then min_return, then the `preferences` of the names held.
    """
    region, floor = _Region(mandate), mandate.min_return
    if (weights := region.least_traded()) is None:
        return
    yield region.sides()
    cap = max(mandate.max_turnover, mandate.turnover(weights) + MARGIN)
    demands = region.within(cap)
    with suppress(SolverFailed):  # the names found so far will serve
        if floor and (weights := region.most_earning(floor, cap)) is not None:
            yield region.sides()
            if floor.coefficients @ weights < floor.least:
                return
            demands.append((floor.coefficients @ region.weights - floor.least) / floor.scale >= 0)
        if region.least(-preferences @ (region.long + region.short), demands, gap=0.02) is not None:
            yield region.sides()


def is_feasible(mandate: Mandate) -> bool:
    """Whether some portfolio meets the limits that never give way."""
    return _Region(mandate).least(0, []) is not None


def conflict(mandate: Mandate) -> Infeasible:
    """Names limits that no portfolio meets together, and of which none can be left out."""
    mandate = replace(mandate, max_turnover=math.inf, min_return=None)
    needed = []
    for name, field, removed in _removals(mandate):
        if field == "bands":
            removed = tuple(band for band in mandate.bands if band is not removed)
        rest = replace(mandate, **{field: removed})
        if not is_feasible(rest):
            mandate = rest
        else:
            needed.append(name)
    return Infeasible(
        f"No portfolio of these {len(mandate.names)} names meets all of: {listing(needed, 20)}. "
        "Ease one of them."
    )


def _removals(mandate: Mandate) -> Iterator[tuple[str, str, Any]]:
    """Each limit's name, its field, and what stands there without it."""
    if mandate.max_names < math.inf:
        yield f"max_names = {mandate.max_names}", "max_names", math.inf
    if mandate.min_position:
        yield f"min_position = {mandate.min_position:g}", "min_position", 0.0
    if mandate.max_gross < math.inf:
        yield f"max_gross = {mandate.max_gross:g}", "max_gross", math.inf
    unbounded = np.full(len(mandate.names), math.inf)
    yield "max_weight", "upper", unbounded
    yield "min_weight" if mandate.lower.any() else "long_only", "lower", -unbounded
    for band in mandate.bands:
        subject = band.subject[0].lower() + band.subject[1:]
        yield f"{subject} from {band.least:g} to {band.most:g}", "bands", band


class _Region:
    """The portfolios within the limits that never give way."""

    def __init__(self, mandate: Mandate) -> None:
        self.mandate, d = mandate, len(mandate.names)
        self.weights = weights = cp.Variable(d)
        self.limits: list[Any] = [cp.sum(weights) == 1]
        self._keep(weights, mandate.lower, mandate.upper)
        if mandate.bands:
            rows = np.array([band.coefficients / band.scale for band in mandate.bands])
            ends = np.array([(b.least / b.scale, b.most / b.scale) for b in mandate.bands])
            self._keep(rows @ weights, *ends.T)
        if mandate.max_gross < math.inf:
            self.limits.append(self._size(weights) <= mandate.max_gross)
        kept: Any = mandate.drifted
        sold: Any = 0
        if not mandate.is_convex:
            # The same turnover at whole numbers, and a far tighter bound in between.
            held = self._count_names()
            kept, sold = cp.multiply(mandate.drifted, held), np.abs(mandate.drifted) @ (1 - held)
        self.trades = self._size(weights - kept) + sold if mandate.max_turnover < math.inf else 0

    def least_traded(self) -> Array | None:
        """Any portfolio at all, if trading is not capped."""
        return self.least(self.trades, [])

    def most_earning(self, floor: Band, cap: float) -> Array | None:
        """It need earn no more than min_return."""
        surplus, gain = (
            (floor.coefficients @ self.weights - floor.least) / floor.scale,
            cp.Variable(),
        )
        return self.least(-gain, [gain <= surplus, gain <= 1e-4, *self.within(cap)])

    def within(self, cap: float) -> list[Any]:
        return [self.trades <= cap - self.mandate.forced_sales] if cap < math.inf else []

    def sides(self) -> Array:
        return np.asarray(np.rint((self.long - self.short).value))

    def least(self, objective: Any, demands: list[Any], gap: float = 1e-3) -> Array | None:
        """None if there is no such portfolio."""
        program = cp.Problem(cp.Minimize(objective), self.limits + demands)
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

    def _keep(self, values: cp.Expression, least: Array, most: Array) -> None:
        for sign, ends in (-1, least), (1, most):
            if (finite := np.isfinite(ends)).any():
                self.limits.append(sign * values[finite] <= sign * ends[finite])

    def _size(self, values: cp.Expression) -> Any:
        """Σ|values|, spelt out: for HiGHS, cvxpy's own atoms infer bounds that can be wrong."""
        sizes = cp.Variable(values.size)
        self.limits += [values <= sizes, -values <= sizes]
        return cp.sum(sizes)

    def _count_names(self) -> Any:
        mandate, d = self.mandate, len(self.mandate.names)
        self.long, self.short = cp.Variable(d, boolean=True), cp.Variable(d, boolean=True)
        held, shorts = self.long + self.short, -np.minimum(mandate.lower, 0)
        largest = min(_LARGEST, mandate.max_gross, 1 + shorts.sum())
        highest, lowest = np.minimum(mandate.upper, largest), np.minimum(shorts, largest)
        self.limits += [
            self.weights <= cp.multiply(highest, self.long) - mandate.min_position * self.short,
            self.weights >= mandate.min_position * self.long - cp.multiply(lowest, self.short),
            held <= 1,
            self.short <= (shorts > 0),
            cp.sum(held) <= min(mandate.max_names, d),
        ]
        return held
