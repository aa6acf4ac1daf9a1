"""The general path: any convex risk under a mandate, as a cone program.

A solver is only ever handed a problem known to be feasible. How far the limits and a return
goal can be met is settled first, so a solver's failure is never mistaken for infeasibility.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from allocator.errors import SolverFailed
from allocator.model.interface import Allocation, Array, Note
from allocator.model.limits.forms import Linear, Range, out_of_reach
from allocator.model.limits.mandate import STRICT, Mandate
from allocator.model.solvers.formulas import within_bounds, within_range
from allocator.model.solvers.region import MARGIN, restated, tidy, widened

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
    """The least risk plus trading cost that meets the goal, or comes nearest if that is allowed."""
    search = _Search(risk, mandate)
    if goal is None or not goal.exact:
        weights = search.solve(search.objective)
        if goal is None or goal.shortfall(weights) <= 0:
            return search.allocation(weights)
    return search.allocation(search.pursue(goal))


def p_norm(vector: cp.Expression, p: float) -> cp.Expression:
    return cp.norm(vector, p) if p in (1, 2, math.inf) else cp.pnorm(vector, p, approx=False)


class _Search:
    """A sequence of solves under one mandate, and the notes that they leave."""

    def __init__(self, risk: Formula, mandate: Mandate) -> None:
        self.mandate = mandate  # what answers are checked against
        self.region = restated(mandate)  # what the solver sees
        if not mandate.has_closed_forms:  # a limit may leave no interior
            self.region = widened(self.region, MARGIN)
        self.notes: list[Note] = []
        d = len(mandate.names)
        self.weights = cp.Variable(d)
        self.scale = max(_evaluate(risk, np.full(d, 1 / d)), mandate.trading_cost, 1e-6)
        cost = sum(row.cost * self._formula(row) for row in mandate.rows if row.cost)
        self.objective = (risk(self.weights) + cost) / self.scale

    def allocation(self, weights: Array) -> Allocation:
        return Allocation(weights, (*self.notes, *self.mandate.binding(weights)))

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
            reason = out_of_reach(goal.subject, goal.level, attained)
            self.notes.append(self.mandate.relaxation(goal.code, reason, goal.level, level))
        elif not goal.exact:
            message = f"{goal.subject} binds."
            self.notes.append(Note("binding", goal.code, message, goal.level, level))
        cap = self.mandate.curved
        on_a_curve = cap and shortfall > MARGIN and cap.excess(cap.value(nearest)) > -1e-6
        if on_a_curve or (goal.strictly_concave and shortfall > -MARGIN):
            return nearest  # no other portfolio attains the peak
        return self.solve(self.objective, [demand], replace(goal, level=level))

    def solve(
        self, objective: cp.Expression, demands: Sequence[Any] = (), goal: Goal | None = None
    ) -> Array:
        """The first answer of any solver that passes every check."""
        limits = [*self._limits(), *demands]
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

    def _limits(self) -> Iterator[Any]:
        yield from within_bounds(self.weights, self.region)
        movable = self.region.lower < self.region.upper
        for row in self.region.rows:
            # A row of pinned weights alone is a constant, which rounding could put out of range.
            if not isinstance(row, Linear) or row.coefficients[movable].any():
                yield from within_range(self._formula(row), row)

    def _formula(self, row: Range) -> Any:
        return row.formula(self.weights, lambda origin: cp.norm1(self.weights - origin))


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
