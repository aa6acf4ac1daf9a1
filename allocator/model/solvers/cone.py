"""The general path: any convex risk under a mandate, as a cone program.

A solver is only ever handed a problem known to be feasible. How far a turnover cap or a return
goal can be met is settled first, so a solver's failure is never mistaken for infeasibility.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from allocator.errors import SolverFailed
from allocator.model.interface import Allocation, Array, Note
from allocator.model.limits.bands import Band
from allocator.model.limits.mandate import STRICT, Mandate
from allocator.model.solvers.region import (
    MARGIN,
    least_trading,
    out_of_reach,
    raised_cap,
    tidy,
    without_idle_gross_cap,
)

Formula = Callable[[cp.Expression], cp.Expression]  # of the weights

_SECONDS = 60


def _clarabel(tolerance: float, **options: float) -> dict[str, Any]:
    settings = {"solver": cp.CLARABEL, "time_limit": _SECONDS, "max_threads": 1, **options}
    for name in "tol_gap_abs", "tol_gap_rel", "tol_feas":
        settings[name] = tolerance
        settings[f"reduced_{name}"] = 1e-7  # "almost solved" is accepted, so it must be close
    return settings


SOLVERS: dict[str, dict[str, Any]] = {
    "Clarabel": _clarabel(1e-11),
    "Clarabel with less regularisation": _clarabel(1e-10, static_regularization_constant=1e-11),
    "Clarabel with short steps": _clarabel(1e-9, max_step_fraction=0.8),
    "SCS": {"solver": cp.SCS, "time_limit_secs": _SECONDS, "eps_abs": 1e-10, "eps_rel": 1e-10},
}


@dataclass(frozen=True)
class Goal:
    """A return that must reach a level, or equal it if `exact`."""

    code: str
    subject: str
    formula: Formula  # concave; affine if exact
    level: float
    exact: bool = False
    strictly_concave: bool = False

    def shortfall(self, weights: Array) -> float:
        gap = self.level - _evaluate(self.formula, weights)
        return abs(gap) if self.exact else gap


def minimise(risk: Formula, goal: Goal | None, mandate: Mandate) -> Allocation:
    """The least risk plus trading cost that meets the goal, relaxing what the mandate lets it."""
    search = _Search(risk, mandate)
    search.settle_turnover()
    if goal is None or not goal.exact:
        weights = search.solve(search.objective)
        if goal is None or goal.shortfall(weights) <= 0:
            return search.allocation(weights)
    return search.allocation(search.pursue(goal))


class _Search:
    """A sequence of solves under one mandate, and the notes that they leave."""

    def __init__(self, risk: Formula, mandate: Mandate) -> None:
        self.mandate = mandate  # what answers are checked against
        self.region = without_idle_gross_cap(mandate)  # what the solver sees
        self.notes: list[Note] = []
        d = len(mandate.names)
        self.weights = cp.Variable(d)
        self.traded = cp.norm1(self.weights - mandate.drifted)
        self.scale = max(_evaluate(risk, np.full(d, 1 / d)), mandate.trading_cost, 1e-6)
        cost = mandate.trading_cost * self.traded if mandate.trading_cost else 0
        self.objective = (risk(self.weights) + cost) / self.scale

    def allocation(self, weights: Array) -> Allocation:
        return Allocation(weights, (*self.notes, *self.mandate.binding(weights)))

    def settle_turnover(self) -> None:
        """Raise the cap to the least feasible turnover, if that is above it."""
        region, cap = self.region, self.mandate.max_turnover
        if cap == math.inf:
            return
        least = plain = region.least_turnover()
        if region.max_gross < math.inf:  # the closed form does not know this limit
            self.mandate = replace(self.mandate, max_turnover=math.inf)
            self.region = replace(region, max_turnover=math.inf)
            least = region.turnover(self.solve(self.traded))
        if least > cap + MARGIN:
            self.notes.append(raised_cap(self.mandate, least))
            cap = least
        self.mandate = replace(self.mandate, max_turnover=cap)
        if cap <= plain + MARGIN:
            self.region = least_trading(region)
        else:
            self.region = replace(region, max_turnover=max(cap, least + MARGIN))

    def pursue(self, goal: Goal) -> Array:
        """The optimum with the goal binding, at the nearest level that can be attained."""
        value = goal.formula(self.weights)
        gap = (goal.level - value) / self.scale
        nearest = self.solve(cp.abs(gap) if goal.exact else cp.maximum(gap, -0.1))
        attained, shortfall = _evaluate(goal.formula, nearest), goal.shortfall(nearest)
        if goal.exact:
            level, demand = attained, cp.abs(value - attained) / self.scale <= MARGIN / self.scale
        else:
            level = min(goal.level, attained - MARGIN)
            demand = value / self.scale >= level / self.scale
        if shortfall > MARGIN:
            note = out_of_reach(self.mandate, goal.code, goal.subject, goal.level, attained, level)
            self.notes.append(note)
        elif not goal.exact:
            message = f"{goal.subject} binds."
            self.notes.append(Note("binding", goal.code, message, goal.level, level))
        if goal.strictly_concave and shortfall > -MARGIN:
            return nearest  # no other portfolio attains the peak
        return self.solve(self.objective, [demand], replace(goal, level=level))

    def solve(
        self, objective: cp.Expression, demands: Sequence[Any] = (), goal: Goal | None = None
    ) -> Array:
        """The first answer of any solver that passes every check."""
        limits = [*_limits_on(self.weights, self.region), *demands]
        failures: list[str] = []
        for solver, options in SOLVERS.items():
            program = cp.Problem(cp.Minimize(objective), limits)
            fault = _run(program, options)
            if not fault:
                weights = tidy(self.weights.value, self.region)
                fault = " ".join(self.mandate.violations(weights, STRICT))
                if goal and goal.shortfall(weights) > STRICT:
                    fault += f"{goal.subject} is missed by {goal.shortfall(weights):.3g}."
            if not fault:
                if failures:
                    message = f"{' '.join(failures)} {solver} solved it."
                    self.notes.append(Note("retried", "solver", message))
                return weights
            failures.append(f"{solver}: {fault}")
        raise SolverFailed(
            f"No solver gave an answer that passed the checks. {' '.join(failures)} "
            "Look for extreme returns, or for limits that leave almost no room."
        )


def _limits_on(weights: cp.Variable, mandate: Mandate) -> list[Any]:
    limits = [cp.sum(weights) == 1]
    fixed = mandate.lower == mandate.upper
    if fixed.any():
        limits.append(weights[fixed] == mandate.lower[fixed])
    if (floored := np.isfinite(mandate.lower) & ~fixed).any():
        limits.append(weights[floored] >= mandate.lower[floored])
    if (capped := np.isfinite(mandate.upper) & ~fixed).any():
        limits.append(weights[capped] <= mandate.upper[capped])
    for band in mandate.all_bands:
        if (band.members & ~fixed).any():
            limits += _within(band, weights)
    if mandate.max_gross < math.inf:
        limits.append(cp.norm1(weights) <= mandate.max_gross)
    if mandate.max_turnover < math.inf:
        limits.append(
            cp.norm1(weights - mandate.drifted) <= mandate.max_turnover - mandate.forced_sales
        )
    return limits


def _within(band: Band, weights: cp.Variable) -> list[Any]:
    if band.partition:  # as version 0.1 wrote it, since the solver's last digits depend on that
        value = cp.sum(weights[band.members])
    else:
        value = band.coefficients / band.scale @ weights
    least, most = band.least / band.scale, band.most / band.scale
    if least == most:
        return [value == least]
    floor = [value >= least] if least > -math.inf else []
    return floor + ([value <= most] if most < math.inf else [])


def _run(program: cp.Problem, options: dict[str, Any]) -> str:
    """Solve, and say what went wrong if anything did."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the status says so
        try:
            program.solve(**options)
        except cp.SolverError:
            return "it stopped on a numerical error."
    nearly = program.status == cp.OPTIMAL_INACCURATE and options["solver"] == cp.CLARABEL
    return "" if program.status == cp.OPTIMAL or nearly else f"its status was {program.status}."


def _evaluate(formula: Formula, weights: Array) -> float:
    return float(formula(cp.Constant(weights)).value)
