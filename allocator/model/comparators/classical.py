"""Equal weight, Markowitz and minimum variance, and the steps that other models share with them."""

from dataclasses import dataclass

import numpy as np

from allocator.model.estimation.frontier import Frontier
from allocator.model.estimation.nonlinear import nonlinear_covariance
from allocator.model.estimation.norms import Norm
from allocator.model.estimation.sample import Sample
from allocator.model.estimation.shrinkage import shrunk_covariance
from allocator.model.interface import Allocation, Array, Note, Window
from allocator.model.limits.forms import Linear
from allocator.model.limits.mandate import Mandate
from allocator.model.limits.quadratic import Quadratic
from allocator.model.settings import ModelSettings
from allocator.model.solvers.active_set import solve_by_active_set
from allocator.model.solvers.risk import Risk
from allocator.model.solvers.selection import optimise
from allocator.model.solvers.tracking import Tracking

_TARGET = "The target return"


def equal_weight(window: Window, settings: ModelSettings, mandate: Mandate) -> Allocation:
    """1/d."""
    weights = np.full(len(window.names), 1 / len(window.names))
    if not settings.constraints.active:
        return Allocation(weights)
    return projected(weights, Sample.of_settings(window, settings), settings, mandate)


def markowitz(window: Window, settings: ModelSettings, mandate: Mandate) -> Allocation:
    """The least sample variance among portfolios whose sample mean is ρ."""
    sample = Sample.of_settings(window, settings)
    return efficient(sample.mean, estimate_covariance(sample, settings), settings.rho, mandate)


def min_variance(window: Window, settings: ModelSettings, mandate: Mandate) -> Allocation:
    """The least sample variance, of the weights or of the active weights."""
    sample = Sample.of_settings(window.without_barred(), settings)
    if settings.objective == "tracking_error":
        assert window.tracked is not None
        if not settings.shrinkage:
            estimate_covariance(sample, settings)  # only the names held need a regular one
        covariance = estimate_covariance(Sample.of_settings(window, settings), settings, False)
        program = Tracking.of(window.tracked, covariance, 0, Norm())
        return optimise(program.among(window.holdable), mandate)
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
    return optimise(_LeastVolatility(Quadratic(covariance), mean, target), mandate)


def projected(
    ideal: Array,
    sample: Sample,
    settings: ModelSettings,
    mandate: Mandate,
    covariance: Array | None = None,
) -> Allocation:
    """The weights of a rule that knows no limits, or else the nearest that the mandate allows."""
    if mandate.admits(ideal):
        return Allocation(ideal)
    if settings.shrinkage or not sample.singularity:
        covariance = estimate_covariance(sample, settings) if covariance is None else covariance
        return nearest(ideal, covariance, mandate)
    message = f"Tracking risk is measured with the shrunk covariance, as {sample.singularity}."
    note = Note("assumed", "shrunk_tracking", message)
    return nearest(ideal, shrunk_covariance(sample), mandate).noting(note)


def nearest(ideal: Array, covariance: Array, mandate: Mandate) -> Allocation:
    """Minimise √(σ² + the variance of w − ideal) under the mandate, for σ the ideal's volatility.

    Were the ideal minimum variance, this would be the volatility of w, so a trading cost
    restrains it as much.
    """
    variance = Quadratic(covariance, ideal, base=float(ideal @ covariance @ ideal))
    return optimise(_LeastVolatility(variance, np.zeros_like(ideal), None), mandate)


@dataclass(frozen=True)
class _LeastVolatility:
    """The `Program` of the least volatility, with μᵀw = target if there is one."""

    variance: Quadratic
    mean: Array
    target: float | None
    has_fast_path = True

    def risk(self, weights: Array) -> float:
        return self.variance.root(weights)

    def shortfall(self, weights: Array) -> float:
        return 0 if self.target is None else self.target - float(self.mean @ weights)

    def goal_binds(self, weights: Array) -> bool:
        return self.target is not None

    def tilted(self, price: float) -> Risk:
        return Risk.of(self.variance, price * self.mean)

    def among(self, columns: np.ndarray) -> "_LeastVolatility":
        return _LeastVolatility(self.variance.among(columns), self.mean[columns], self.target)

    def fast_optimum(self, mandate: Mandate) -> Allocation | None:
        if self.target is None:
            return solve_by_active_set(self.tilted(0), mandate)
        on_target = Linear("", _TARGET, self.target, self.target, coefficients=self.mean)
        return solve_by_active_set(self.tilted(0), mandate.adding(on_target))

    def cone_optimum(self, mandate: Mandate) -> Allocation:
        from allocator.model.solvers.cone import Goal, minimise

        goal, mean, target = None, self.mean, self.target
        if target is not None:
            goal = Goal("target_return", _TARGET, lambda w: mean @ w, target, exact=True)
        return minimise(self.variance.formula, goal, mandate)
