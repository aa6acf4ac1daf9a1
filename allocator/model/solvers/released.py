"""Version 0.1's fast path for bounds, kept unchanged to verify the months that it published.

Where it gave up, that version took the cone solver's answer, which is further from the optimum
than `verify` allows. So only the same attempts in the same order give the same weights.

With B the norm's matrix, the optimum is the least of wᵀ(V + κB)w over the bounds, at the κ that
equals √δ·√(wᵀVw)/‖w‖. Each step solves one linear system on the names that are off their bounds,
then corrects both κ and that set of names.
"""

import math

import numpy as np

from allocator.model.interface import Array
from allocator.model.solvers.problem import Problem
from allocator.model.solvers.ridge import RidgeSearch


def solve_as_released(problem: Problem, lower: Array, upper: Array) -> Array | None:
    """Weights that meet the optimality conditions, floor aside, or None if none were reached."""
    covariance, d = problem.sample.covariance, problem.sample.assets
    metric = problem.norm.ridged(np.zeros((d, d)), 1)

    def ridge_for(weights: Array) -> float:
        variance = max(float(weights @ covariance @ weights), 0)
        return problem.reach * math.sqrt(variance / (weights @ metric @ weights))

    search = RidgeSearch(ridge_for(np.ones(d)), np.trace(covariance) / np.trace(metric))
    pinned = np.where(lower == upper, lower, np.nan)  # the bound that a name rests on, or NaN
    for ridge in search:
        if not np.isnan(pinned).any():
            return None
        hessian = covariance + ridge * metric
        weights, prices = _least_on_face(hessian, pinned)
        # A free name past a bound joins it; a pinned name leaves when its price has the wrong sign.
        trial = weights - prices / hessian.diagonal()
        before, pinned = pinned, _pin(trial, lower, upper)
        if search.settles_on(ridge_for(weights)) and np.array_equal(before, pinned, equal_nan=True):
            return weights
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
