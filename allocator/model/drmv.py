"""Distributionally robust mean-variance: the quickest route that gives a checked optimum."""

import math

import numpy as np

from allocator.model.estimation.calibration import calibrate
from allocator.model.estimation.norms import Norm
from allocator.model.estimation.sample import Sample
from allocator.model.interface import Allocation, Array, Note, Window
from allocator.model.mandate import Mandate
from allocator.model.recipe import Recipe
from allocator.model.solvers.floor import solve_under_mandate
from allocator.model.solvers.krylov import solve_in_subspace
from allocator.model.solvers.problem import FLOOR, Problem
from allocator.model.solvers.released import solve_as_released
from allocator.model.solvers.spectral import solve_by_spectrum

CONSTANT_PENALTY = (
    "With norm = 1 and no short positions the penalty is the same for every portfolio, so the "
    "result is minimum variance: use a larger norm, or allow shorts."
)


def drmv(window: Window, recipe: Recipe, mandate: Mandate) -> Allocation:
    sample = Sample.of_recipe(window, recipe)
    norm = Norm.of_recipe(recipe, sample)
    calibration = calibrate(
        sample,
        recipe.rho,
        radius=recipe.radius,
        confidence=recipe.confidence,
        floor_confidence=recipe.floor_confidence,
        hac_lags=recipe.hac_lags,
        norm=norm,
    )
    problem = Problem(sample, calibration.delta, calibration.alpha_bar, norm)
    allocation = solve(problem, mandate)
    return Allocation(
        allocation.weights,
        (*calibration.notes, *allocation.notes),
        calibration,
        problem.worst_case_return(allocation.weights),
        problem.worst_case_volatility(allocation.weights),
    )


def solve(problem: Problem, mandate: Mandate) -> Allocation:
    allocation = _fast_path(problem, mandate) or _general_path(problem, mandate)
    if problem.norm.p == 1 and (mandate.lower >= 0).all():
        return allocation.noting(Note("warning", "constant_penalty", CONSTANT_PENALTY))
    return allocation


def _fast_path(problem: Problem, mandate: Mandate) -> Allocation | None:
    if problem.norm.p != 2:
        return None
    found = None if mandate.is_free else solve_under_mandate(problem, mandate)
    return found or _without_limits(problem, mandate)


def _without_limits(problem: Problem, mandate: Mandate) -> Allocation | None:
    """An answer that meets the limits anyway is the optimum."""
    if mandate.trading_cost:
        return None
    weights: Array | None = None
    if mandate.exact_release and mandate.has_bounds:
        weights = solve_as_released(problem, mandate.lower, mandate.upper)
    elif problem.norm.root is None:
        weights = solve_in_subspace(problem)
    if weights is None or (worst := problem.worst_case_return(weights)) < problem.alpha_bar:
        if (weights := solve_by_spectrum(problem)) is None:
            return None
        worst = problem.worst_case_return(weights)
    if not mandate.admits(weights):
        return None
    notes = list(mandate.binding(weights))
    if worst < problem.alpha_bar + 1e-10:
        notes.append(problem.floor_binds(weights))
    return Allocation(weights, tuple(notes))


def _general_path(problem: Problem, mandate: Mandate) -> Allocation:
    import cvxpy as cp

    from allocator.model.solvers.cone import Goal, minimise

    sample, p, root = problem.sample, problem.norm.p, problem.norm.root
    risk = np.linalg.qr(sample.risk, mode="r")  # the same volatilities from fewer non-zeros

    def penalty(weights: cp.Expression) -> cp.Expression:
        if p in (1, 2, math.inf):
            if root is not None:
                weights = cp.multiply(root, weights) if root.ndim == 1 else root @ weights
            return problem.reach * cp.norm(weights, p)
        return problem.reach * cp.pnorm(weights, p, approx=False)

    floor = Goal(
        "alpha_bar",
        FLOOR,
        lambda weights: sample.mean @ weights - penalty(weights),
        problem.alpha_bar,
        strictly_concave=problem.delta > 0 and 1 < p < math.inf,
    )
    return minimise(lambda weights: cp.norm2(risk @ weights) + penalty(weights), floor, mandate)
