"""Equal weight, Markowitz and minimum variance, and the steps that other models share with them."""

import numpy as np

from allocator.model.estimation.frontier import Frontier
from allocator.model.estimation.nonlinear import nonlinear_covariance
from allocator.model.estimation.sample import Sample
from allocator.model.estimation.shrinkage import shrunk_covariance
from allocator.model.interface import Allocation, Array, Window
from allocator.model.mandate import LinearLimit, Mandate
from allocator.model.recipe import Recipe
from allocator.model.solvers.active_set import solve_by_active_set
from allocator.model.solvers.risk import Risk


def equal_weight(window: Window, recipe: Recipe, mandate: Mandate) -> Allocation:
    """1/d."""
    return Allocation(np.full(len(window.names), 1 / len(window.names)))


def markowitz(window: Window, recipe: Recipe, mandate: Mandate) -> Allocation:
    """The least sample variance among portfolios whose sample mean is ρ."""
    sample = Sample.of_recipe(window, recipe)
    return efficient(sample.mean, estimate_covariance(sample, recipe), recipe.rho, mandate)


def min_variance(window: Window, recipe: Recipe, mandate: Mandate) -> Allocation:
    """The least sample variance."""
    sample = Sample.of_recipe(window, recipe)
    return efficient(sample.mean, estimate_covariance(sample, recipe), None, mandate)


def estimate_covariance(sample: Sample, recipe: Recipe, regular: bool = True) -> Array:
    """With divisor n − 1, and shrunk if the recipe says so."""
    if recipe.shrinkage == "nonlinear":
        return nonlinear_covariance(sample)
    if recipe.shrinkage:
        return shrunk_covariance(sample)
    if regular:
        sample.require_regular(recipe.model, "hold fewer names, or set shrinkage = true")
    return sample.covariance * sample.unbiased


def efficient(mean: Array, covariance: Array, target: float | None, mandate: Mandate) -> Allocation:
    """Minimise wᵀVw under the mandate, with μᵀw = target if there is one."""
    frontier = Frontier.of(mean, covariance)
    weights = frontier.safest if target is None else frontier.portfolio(target)
    if mandate.admits(weights):
        return Allocation(weights)
    on_target = [] if target is None else [LinearLimit(mean, target, target)]
    if found := solve_by_active_set(Risk(covariance), mandate, *on_target):
        return found
    import cvxpy as cp

    from allocator.model.solvers.cone import Goal, minimise

    root = np.linalg.cholesky(covariance).T
    goal = None
    if target is not None:
        goal = Goal("target_return", "The target return", lambda w: mean @ w, target, exact=True)
    return minimise(lambda w: cp.norm2(root @ w), goal, mandate)


def nearest(ideal: Array, covariance: Array, mandate: Mandate) -> Allocation:
    """Minimise √(σ² + the variance of w − ideal) under the mandate, for σ the ideal's volatility.

    Were the ideal minimum variance, this would be the volatility of w, so a trading cost
    restrains it as much.
    """
    risk = Risk(covariance, centre=ideal, base=float(ideal @ covariance @ ideal))
    if found := solve_by_active_set(risk, mandate):
        return found
    import cvxpy as cp

    from allocator.model.solvers.cone import minimise

    root = np.linalg.cholesky(covariance).T
    size = np.linalg.norm(root @ ideal)
    return minimise(lambda w: cp.norm2(cp.hstack([root @ (w - ideal), size])), None, mandate)
