"""Distributionally robust mean-variance: the quickest route that gives a checked optimum."""

import math
from dataclasses import dataclass, replace

import numpy as np

from allocator.model.checks import TRACKED_COUNT
from allocator.model.estimation.calibration import PROFILE_RULES, calibrate
from allocator.model.estimation.norms import Norm
from allocator.model.estimation.sample import Sample
from allocator.model.interface import Allocation, Array, Note, Window
from allocator.model.limits.mandate import Mandate
from allocator.model.settings import ModelSettings
from allocator.model.solvers.floor import solve_under_mandate
from allocator.model.solvers.krylov import solve_in_subspace
from allocator.model.solvers.problem import FLOOR, Problem
from allocator.model.solvers.risk import Risk
from allocator.model.solvers.selection import optimise
from allocator.model.solvers.spectral import solve_by_spectrum
from allocator.model.solvers.tracking import Tracking

CONSTANT_PENALTY = (
    "With norm = 1 and no short positions the penalty is the same for every portfolio, so the "
    "result is minimum variance: use a larger norm, or allow shorts."
)


def drmv(window: Window, settings: ModelSettings, mandate: Mandate) -> Allocation:
    sample = Sample.of_settings(window, settings)
    norm = Norm.of_settings(settings, sample)
    if window.tracked is not None and settings.radius in PROFILE_RULES:
        remedy = f'{TRACKED_COUNT}, so raise window_years, or use radius = "mean"'
        sample.require_regular(f'radius = "{settings.radius}"', remedy)
    calibration = calibrate(
        sample,
        settings.rho,
        radius=settings.radius,
        confidence=settings.confidence,
        floor_confidence=settings.floor_confidence,
        hac_lags=settings.hac_lags,
        norm=norm,
    )
    problem = Problem(sample, calibration.delta, calibration.alpha_bar, norm)
    held = problem if window.barred is None else problem.among(window.holdable)
    if settings.objective == "tracking_error":
        assert window.tracked is not None
        allocation = optimise(tracking(problem, window.tracked).among(window.holdable), mandate)
    else:
        allocation = (solve if mandate.is_convex else _with_few_names)(held, mandate)
    return Allocation(
        allocation.weights,
        (*calibration.notes, *allocation.notes),
        calibration,
        held.worst_case_return(allocation.weights),
        held.worst_case_volatility(allocation.weights),
    )


def solve(problem: Problem, mandate: Mandate) -> Allocation:
    allocation = optimise(_Robust(problem), mandate)
    if problem.norm.p == 1 and (mandate.lower >= 0).all():
        return allocation.noting(Note("warning", "constant_penalty", CONSTANT_PENALTY))
    return allocation


def tracking(problem: Problem, tracked: Array) -> Tracking:
    """The least worst-case volatility of the active weights, which has no floor."""
    sample, is_regular = problem.sample, bool(problem.delta or not problem.sample.singularity)
    return Tracking.of(tracked, sample.covariance, problem.reach, problem.norm, is_regular)


def _with_few_names(problem: Problem, mandate: Mandate) -> Allocation:
    """The calibrated floor is checked, but not pursued.

    It is set for a portfolio of all the names. A few can seldom reach it, and trying to means
    holding last year's winners whatever their risk and cost.
    """
    allocation = solve(replace(problem, alpha_bar=-math.inf), mandate)
    floor, worst = problem.alpha_bar, problem.worst_case_return(allocation.weights)
    if worst >= floor:
        return allocation
    reason = (
        f"{FLOOR} of {floor:.6g}, which falls with target_return, is calibrated without max_names "
        f"and min_position; with them it is {worst:.6g}"
    )
    return allocation.noting(mandate.relaxation("alpha_bar", reason, floor, worst))


@dataclass(frozen=True)
class _Robust:
    """The problem as a `Program`."""

    problem: Problem

    @property
    def has_fast_path(self) -> bool:
        problem = self.problem
        return problem.norm.p == 2 and bool(problem.delta or not problem.sample.singularity)

    def risk(self, weights: Array) -> float:
        return self.problem.worst_case_volatility(weights)

    def shortfall(self, weights: Array) -> float:
        return max(self.problem.alpha_bar - self.problem.worst_case_return(weights), 0)

    def goal_binds(self, weights: Array) -> bool:
        return self.problem.worst_case_return(weights) < self.problem.alpha_bar + 1e-8

    def tilted(self, price: float) -> Risk:
        return self.problem.tilted(price)

    def among(self, columns: np.ndarray) -> "_Robust":
        return _Robust(self.problem.among(columns))

    def fast_optimum(self, mandate: Mandate) -> Allocation | None:
        if self.problem.norm.p != 2:
            return None
        # Each path checks its answer. The spectrum can miss a floor with more names than rows.
        first, second = solve_under_mandate, _without_limits
        if mandate.is_free:
            first, second = second, first
        return first(self.problem, mandate) or second(self.problem, mandate)

    def cone_optimum(self, mandate: Mandate) -> Allocation:
        return _general_path(self.problem, mandate)


def _without_limits(problem: Problem, mandate: Mandate) -> Allocation | None:
    """The optimum found without the limits, if it happens to meet them."""
    if mandate.trading_cost:
        return None
    weights = solve_in_subspace(problem) if problem.norm.root is None else None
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

    from allocator.model.solvers.cone import Goal, minimise, p_norm

    sample, p, root = problem.sample, problem.norm.p, problem.norm.root
    risk = np.linalg.qr(sample.risk, mode="r")  # the same volatilities from fewer non-zeros

    def penalty(weights: cp.Expression) -> cp.Expression:
        if root is not None:
            weights = cp.multiply(root, weights) if root.ndim == 1 else root @ weights
        return problem.reach * p_norm(weights, p)

    floor = Goal(
        "alpha_bar",
        FLOOR,
        lambda weights: sample.mean @ weights - penalty(weights),
        problem.alpha_bar,
        strictly_concave=problem.delta > 0 and 1 < p < math.inf,
    )
    return minimise(lambda weights: cp.norm2(risk @ weights) + penalty(weights), floor, mandate)
