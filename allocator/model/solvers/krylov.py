"""The fast path for the usual month: the Euclidean norm, no bounds and the floor slack.

The optimum is a multiple of (V + κI)⁻¹1 at κ = √δ·√(wᵀVw)/‖w‖₂. For every κ at once, that vector
lies close to the span of 1, V1, V²1, …, so a dozen products with V replace any factorisation.
"""

import math

import numpy as np

from allocator.model.interface import Array
from allocator.model.solvers.problem import Problem
from allocator.model.solvers.ridge import RidgeSearch

_SIZES = (12, 18, 28, 48)  # of the subspace, tried in turn


def solve_in_subspace(problem: Problem) -> Array | None:
    """Weights that meet the optimality conditions, floor aside, or None if none were reached."""
    if not problem.delta:
        return None
    risk, d = problem.sample.risk, problem.sample.assets
    basis = np.empty((_SIZES[-1] + 1, d))
    basis[0] = 1 / math.sqrt(d)
    for size in range(1, _SIZES[-1] + 1):  # `dot`, since at this size `@` is mostly overhead
        known, image = basis[:size], risk.dot(basis[size - 1]).dot(risk)
        fresh = image - known.dot(image).dot(known)
        fresh -= known.dot(fresh).dot(known)  # a second pass restores what rounding lost
        if (squared := fresh.dot(fresh)) <= 1e-24 * image.dot(image):
            return _optimum_within(known, problem)  # the span has stopped growing
        if size in _SIZES and (weights := _optimum_within(known, problem)) is not None:
            return weights
        basis[size] = fresh / math.sqrt(squared)
    return None


def _optimum_within(basis: Array, problem: Problem) -> Array | None:
    """The best portfolio in the span of the rows, if it is also the best of all."""
    risk = problem.sample.risk
    reduced = basis @ risk.T
    variances, axes = np.linalg.eigh(reduced @ reduced.T)
    equal_weights_ridge = problem.reach * math.sqrt(reduced[0].dot(reduced[0]))
    search = RidgeSearch(equal_weights_ridge, float(variances[-1]))
    for ridge in search:
        holdings = axes[0] / (variances + ridge)
        variance = variances.dot(holdings * holdings) / holdings.dot(holdings)
        if search.settles_on(problem.reach * math.sqrt(max(variance, 0))):
            weights: Array = axes.dot(holdings).dot(basis)
            gradient = risk.dot(weights).dot(risk) + ridge * weights  # level, at the optimum
            return weights / weights.sum() if np.ptp(gradient) <= 1e-9 * gradient[0] else None
    return None
