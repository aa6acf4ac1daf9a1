"""Equal weight, Markowitz and minimum variance, and the steps that other models share with them."""

import numpy as np

from allocator.model.estimation.frontier import Frontier
from allocator.model.estimation.sample import Sample
from allocator.model.estimation.shrinkage import shrunk_covariance
from allocator.model.interface import Allocation, Array, Window
from allocator.model.mandate import Mandate
from allocator.model.recipe import Recipe


def equal_weight(window: Window, recipe: Recipe, mandate: Mandate) -> Allocation:
    """1/d."""
    return Allocation(np.full(len(window.names), 1 / len(window.names)))


def markowitz(window: Window, recipe: Recipe, mandate: Mandate) -> Allocation:
    """The least sample variance among portfolios whose sample mean is ρ."""
    sample = Sample.of(window, recipe.return_horizon)
    return efficient(sample.mean, estimate_covariance(sample, recipe), recipe.rho, mandate)


def min_variance(window: Window, recipe: Recipe, mandate: Mandate) -> Allocation:
    """The least sample variance."""
    sample = Sample.of(window, recipe.return_horizon)
    return efficient(sample.mean, estimate_covariance(sample, recipe), None, mandate)


def estimate_covariance(sample: Sample, recipe: Recipe) -> Array:
    """With divisor n − 1, and shrunk if the recipe says so."""
    if recipe.shrinkage:
        return shrunk_covariance(sample)
    sample.require_regular(recipe.model, "hold fewer names, or set shrinkage = true")
    return sample.covariance * (sample.observations / (sample.observations - 1))


def efficient(mean: Array, covariance: Array, target: float | None, mandate: Mandate) -> Allocation:
    """Minimise wᵀVw under the mandate, with μᵀw = target if there is one."""
    frontier = Frontier.of(mean, covariance)
    weights = frontier.safest if target is None else frontier.portfolio(target)
    if mandate.admits(weights):
        return Allocation(weights)
    import cvxpy as cp

    from allocator.model.solvers.cone import Goal, minimise

    root = np.linalg.cholesky(covariance).T
    goal = None
    if target is not None:
        goal = Goal("target_return", "The target return", lambda w: mean @ w, target, exact=True)
    return minimise(lambda w: cp.norm2(root @ w), goal, mandate)
