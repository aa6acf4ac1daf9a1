"""The least tracking error, as a `Program`.

At the tracked portfolio the objective has a kink, and with a small enough cost the optimum is
there. The active set sees the kink rounded off, and the tracked portfolio replaces any answer
that does not beat it.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from allocator.model.estimation.norms import Norm
from allocator.model.interface import Allocation, Array
from allocator.model.limits.mandate import ROUNDING, Mandate
from allocator.model.limits.quadratic import Quadratic
from allocator.model.solvers.active_set import solve_by_active_set
from allocator.model.solvers.risk import Risk

_ROUNDED = 1e-7  # the active weight within which the kink is rounded off


@dataclass(frozen=True)
class Tracking:
    """Minimise √(aᵀVa) + reach·‖a‖ for the active weights a, with no goal for the return."""

    form: Risk
    is_regular: bool = True  # if not, there may be many optima
    p: float = 2.0
    left_out: Array = field(default_factory=lambda: np.empty(0))  # tracked, but with no column

    @classmethod
    def of(
        cls, tracked: Array, covariance: Array, reach: float, norm: Norm, is_regular: bool = True
    ) -> Self:
        size = replace(norm.squared(len(tracked)), centre=tracked)
        form = Risk(Quadratic(covariance, tracked), reach, size)
        return cls(form, is_regular, norm.p if reach else 2)

    @property
    def tracked(self) -> Array:
        return np.asarray(self.form.variance.centre)

    @property
    def has_fast_path(self) -> bool:
        return self.p == 2 and self.is_regular

    def risk(self, weights: Array) -> float:
        size = self.form.size.root(weights)
        if self.p != 2:
            size = Norm(self.p)(np.append(weights - self.tracked, self.left_out))
        return self.form.variance.root(weights) + self.form.reach * size

    def shortfall(self, weights: Array) -> float:
        return 0

    def goal_binds(self, weights: Array) -> bool:
        return False

    def tilted(self, price: float) -> Risk:
        variance, size = (
            replace(x, base=x.base + _ROUNDED**2 * x.typical)
            for x in (self.form.variance, self.form.size)
        )
        return replace(self.form, variance=variance, size=size)

    def among(self, columns: np.ndarray) -> Self:
        left_out = np.append(self.left_out, np.delete(self.tracked, columns))
        return replace(self, form=self.form.among(columns), left_out=left_out)

    def fast_optimum(self, mandate: Mandate) -> Allocation | None:
        exact = self._exact(mandate)
        if exact and not (self.risk(self.tracked) or mandate.trading_cost):
            return exact
        start = exact.weights if exact else None
        found = self.has_fast_path and solve_by_active_set(self.tilted(0), mandate, start)
        return self._better(exact, found, mandate) if found else None

    def cone_optimum(self, mandate: Mandate) -> Allocation:
        import cvxpy as cp

        from allocator.model.solvers.cone import minimise, p_norm

        def risk(weights: cp.Expression) -> cp.Expression:
            volatility, reach = self.form.variance.formula(weights), self.form.reach
            if self.p == 2:
                return volatility + (reach and reach * self.form.size.formula(weights))
            rest = [Norm(self.p)(self.left_out)] if self.left_out.any() else []
            return volatility + reach * p_norm(cp.hstack([weights - self.tracked, *rest]), self.p)

        return self._better(self._exact(mandate), minimise(risk, None, mandate), mandate)

    def _exact(self, mandate: Mandate) -> Allocation | None:
        """The tracked portfolio, if it is allowed."""
        weights = np.clip(self.tracked, mandate.lower, mandate.upper)
        if np.abs(weights - self.tracked).max() > ROUNDING or mandate.violations(weights, ROUNDING):
            return None
        return Allocation(weights, tuple(mandate.binding(weights)))

    def _better(self, exact: Allocation | None, found: Allocation, mandate: Mandate) -> Allocation:
        if not exact:
            return found
        at_kink, other = (self.risk(x.weights) + mandate.cost(x.weights) for x in (exact, found))
        return exact if at_kink <= other * (1 + 1e-9) else found
