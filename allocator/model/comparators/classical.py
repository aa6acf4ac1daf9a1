"""Equal weight, Markowitz and minimum variance, and the steps that other models share with them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from allocator.model.estimation.frontier import Frontier
from allocator.model.estimation.nonlinear import nonlinear_covariance
from allocator.model.estimation.sample import Sample
from allocator.model.estimation.shrinkage import shrunk_covariance
from allocator.model.interface import Allocation, Array, Window
from allocator.model.limits.forms import Linear
from allocator.model.limits.mandate import Mandate
from allocator.model.settings import ModelSettings
from allocator.model.solvers.active_set import solve_by_active_set
from allocator.model.solvers.risk import Risk
from allocator.model.solvers.selection import optimise

_TARGET = "The target return"


def equal_weight(window: Window, settings: ModelSettings, mandate: Mandate) -> Allocation:
    """1/d."""
    return Allocation(np.full(len(window.names), 1 / len(window.names)))


def markowitz(window: Window, settings: ModelSettings, mandate: Mandate) -> Allocation:
    """The least sample variance among portfolios whose sample mean is ρ."""
    sample = Sample.of_settings(window, settings)
    return efficient(sample.mean, estimate_covariance(sample, settings), settings.rho, mandate)


def min_variance(window: Window, settings: ModelSettings, mandate: Mandate) -> Allocation:
    """The least sample variance."""
    sample = Sample.of_settings(window, settings)
    return efficient(sample.mean, estimate_covariance(sample, settings), None, mandate)


def estimate_covariance(sample: Sample, settings: ModelSettings, regular: bool = True) -> Array:
    """The covariance with divisor n − 1, shrunk if the settings ask for that."""
    if settings.shrinkage == "nonlinear":
        return nonlinear_covariance(sample)
    if settings.shrinkage:
        return shrunk_covariance(sample)
    if regular:
        sample.require_regular(settings.model, "hold fewer names, or set shrinkage = true")
    return sample.covariance * sample.unbiased


def efficient(mean: Array, covariance: Array, target: float | None, mandate: Mandate) -> Allocation:
    """Minimise wᵀVw under the mandate, with μᵀw = target if there is one."""
    frontier = Frontier.of(mean, covariance)
    weights = frontier.safest if target is None else frontier.portfolio(target)
    if mandate.admits(weights):
        return Allocation(weights)
    return optimise(_Quadratic(Risk(covariance), mean, target), mandate)


def nearest(ideal: Array, covariance: Array, mandate: Mandate) -> Allocation:
    """Minimise √(σ² + the variance of w − ideal) under the mandate, for σ the ideal's volatility.

    Were the ideal minimum variance, this would be the volatility of w, so a trading cost
    restrains it as much.
    """
    risk = Risk(covariance, centre=ideal, base=float(ideal @ covariance @ ideal))
    return optimise(_Quadratic(risk, np.zeros_like(ideal), None), mandate)


@dataclass(frozen=True)
class _Quadratic:
    """The `Program` of the least volatility, with μᵀw = target if there is one."""

    form: Risk
    mean: Array
    target: float | None
    has_fast_path = True

    def risk(self, weights: Array) -> float:
        return self.form.volatility(weights)

    def shortfall(self, weights: Array) -> float:
        return 0 if self.target is None else self.target - float(self.mean @ weights)

    def goal_binds(self, weights: Array) -> bool:
        return self.target is not None

    def tilted(self, price: float) -> Risk:
        return replace(self.form, reward=price * self.mean)

    def among(self, columns: np.ndarray) -> "_Quadratic":
        return _Quadratic(self.form.among(columns), self.mean[columns], self.target)

    def fast_optimum(self, mandate: Mandate) -> Allocation | None:
        if self.target is None:
            return solve_by_active_set(self.form, mandate)
        on_target = Linear("", _TARGET, self.target, self.target, coefficients=self.mean)
        return solve_by_active_set(self.form, mandate.adding(on_target))

    def cone_optimum(self, mandate: Mandate) -> Allocation:
        import cvxpy as cp

        from allocator.model.solvers.cone import Goal, minimise

        root, centre = np.linalg.cholesky(self.form.covariance).T, self.form.centre
        if self.form.base:
            size = math.sqrt(self.form.base)
            return minimise(
                lambda w: cp.norm2(cp.hstack([root @ (w - centre), size])), None, mandate
            )
        goal, mean, target = None, self.mean, self.target
        if target is not None:
            goal = Goal("target_return", _TARGET, lambda w: mean @ w, target, exact=True)
        return minimise(lambda w: cp.norm2(root @ w), goal, mandate)
