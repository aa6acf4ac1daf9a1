"""The fast path for p = 2 with the floor slack, with or without bounds on the weights.

With B the norm's matrix, the optimum is the least of wᵀ(V + κB)w over the bounds, at the κ that
equals √δ·√(wᵀVw)/‖w‖. Each step solves one linear system on the names that are off their bounds,
then corrects both κ and that set of names.
"""

import math

import numpy as np

from allocator.model.interface import Array
from allocator.model.problem import Problem

_STEPS = 40


def solve_by_active_set(problem: Problem, lower: Array, upper: Array) -> Array | None:
    """Weights that meet the optimality conditions, floor aside, or None if none were reached."""
    covariance, root, d = problem.sample.covariance, problem.norm.root, problem.sample.assets
    metric = np.eye(d) if root is None else root.T @ root
    least_ridge = 1e-7 * np.trace(covariance) / np.trace(metric)  # below it, solves lose digits

    def ridge_for(weights: Array) -> float:
        variance = max(weights @ covariance @ weights, 0)
        return problem.reach * math.sqrt(variance / (weights @ metric @ weights))

    ridge, last = ridge_for(np.ones(d)), None
    pinned = np.where(lower == upper, lower, np.nan)  # the bound that a name rests on, or NaN
    for _ in range(_STEPS):
        if not ridge > least_ridge > 0 or not np.isnan(pinned).any():
            return None
        hessian = covariance + ridge * metric
        weights, prices = _least_on_face(hessian, pinned)
        # A free name past a bound joins it; a pinned name leaves when its price has the wrong sign.
        trial = weights - prices / hessian.diagonal()
        before, pinned = pinned, _pin(trial, lower, upper)
        point = math.log(ridge), math.log(max(ridge_for(weights), least_ridge / 2))
        if abs(point[1] - point[0]) < 1e-10 and np.array_equal(before, pinned, equal_nan=True):
            return weights
        ridge, last = math.exp(_secant(point, last)), point
    return None


def _least_on_face(hessian: Array, pinned: Array) -> tuple[Array, Array]:
    """The least of wᵀHw with 1ᵀw = 1 and the pinned names held, and the multipliers of those."""
    free = np.isnan(pinned)
    weights = np.where(free, 0, pinned)
    block = hessian if free.all() else hessian[free][:, free]
    sides = np.column_stack([np.ones(len(block)), (hessian @ weights)[free]])
    to_ones, to_pinned = np.linalg.solve(block, sides).T
    level = (1 - weights.sum() + to_pinned.sum()) / to_ones.sum()
    weights[free] = level * to_ones - to_pinned
    return weights, np.where(free, 0, hessian @ weights - level)


def _pin(trial: Array, lower: Array, upper: Array) -> Array:
    return np.where(trial <= lower, lower, np.where(trial >= upper, upper, np.nan))


def _secant(point: tuple[float, float], last: tuple[float, float] | None) -> float:
    """The fixed point of the line through two (x, f(x)), its slope kept to a contraction's."""
    x, image = point
    if last is None or last[0] == x:
        return image
    slope = min(max((image - last[1]) / (x - last[0]), 0), 0.9)
    return x + (image - x) / (1 - slope)
