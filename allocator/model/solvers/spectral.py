"""The fast path for p = 2 and no other constraint: any floor, any δ, and more assets than rows.

In coordinates where the norm is Euclidean, w is the shortest fully invested portfolio plus a
zero-sum x, and stationarity makes x a ridge regression. Along the principal axes of the zero-sum
risk, with variances λ, it reads xⱼ = (τκmⱼ − cⱼ)/(λⱼ + κ), for the means m and the covariances c
with the shortest portfolio. That leaves two scalars: the ridge κ, which solves
‖w‖ = √δ(σ/κ + τ), and the lean τ towards the means, which is 0 unless the floor binds.
"""

import math
from collections.abc import Callable

import numpy as np

from allocator.model.interface import Array
from allocator.model.solvers.problem import Problem
from allocator.model.solvers.roots import root

_LOG_RIDGES = -46.0, 46.0  # about the total variance: in effect from 0 to infinity


def solve_by_spectrum(problem: Problem) -> Array | None:
    """The optimal weights, or None if no lean reaches the floor."""
    path = _Path(problem)
    lean = path.lean_to_floor()
    if lean is None:
        return None
    weights = path.weights(lean)
    slack = problem.worst_case_return(weights) - problem.alpha_bar
    return weights if lean == 0 or abs(slack) < 1e-10 else None


class _Path:
    """The optimal portfolios of one problem as its floor rises."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        sample, whiten = problem.sample, problem.norm.whiten
        risk, mean, budget = (
            whiten(sample.risk),
            whiten(sample.mean),
            whiten(np.ones(sample.assets)),
        )
        self.base = budget / (budget @ budget)
        self.base_mean = float(mean @ self.base)
        self.scale = float(np.vdot(risk, risk)) or 1.0
        base_risk = risk @ self.base
        risk, spread = risk - np.outer(base_risk, budget), mean - self.base_mean * budget

        variances, axes = _principal_axes(risk, self.scale)
        covariances = axes @ (base_risk @ risk)
        self.unhedgeable = float(
            np.linalg.norm(base_risk - risk @ (covariances / variances @ axes))
        )
        # Of all the riskless directions, only the one that earns a return can matter.
        arbitrage = spread - axes @ spread @ axes
        if (length := np.linalg.norm(arbitrage)) > 1e-9 * np.linalg.norm(mean):
            axes = np.vstack([axes, arbitrage / length])
        self.axes, self.means = axes, axes @ spread
        self.variances, self.covariances = np.zeros((2, len(axes)))
        self.variances[: len(variances)], self.covariances[: len(variances)] = (
            variances,
            covariances,
        )
        self.exposures = np.zeros(len(axes))  # of the base portfolio, in volatility
        self.exposures[: len(variances)] = covariances / np.sqrt(variances)

    def weights(self, lean: float) -> Array:
        point = self.base + self._offsets(self._ridge(lean), lean) @ self.axes
        weights = self.problem.norm.weights_at(point)
        return np.asarray(weights + (1 - weights.sum()) / len(weights))

    def lean_to_floor(self) -> float | None:
        if self._slack(0) >= 0:
            return 0.0
        # With δ above ‖m‖², the worst-case return peaks at a finite lean.
        surplus = self.problem.delta - self.means @ self.means
        peak = math.sqrt(self.base @ self.base / surplus) if surplus > 0 else math.inf
        low = 0.0
        for power in range(30):
            high = min(10**power / math.sqrt(self.scale), peak)
            if self._slack(high) >= 0:
                return _root(self._slack, low, high)
            if high == peak:
                break
            low = high
        return None

    def _slack(self, lean: float) -> float:
        offsets = self._offsets(self._ridge(lean), lean)
        worst = self.base_mean + self.means @ offsets - self.problem.reach * self._length(offsets)
        return float(worst - self.problem.alpha_bar)

    def _ridge(self, lean: float) -> float:
        pull = lean * np.sqrt(self.variances) * self.means + self.exposures

        def excess(log_ridge: float) -> float:
            ridge = self.scale * math.exp(log_ridge)
            hedged = pull / (self.variances + ridge)
            volatility_over_ridge = math.sqrt((self.unhedgeable / ridge) ** 2 + hedged @ hedged)
            wanted = self.problem.reach * (volatility_over_ridge + lean)
            return math.log(max(wanted, 1e-300) / self._length(self._offsets(ridge, lean)))

        low, high = _LOG_RIDGES
        if excess(low) <= 0:  # δ = 0, or a portfolio with no sample variance is optimal
            return self.scale * math.exp(low)
        return self.scale * math.exp(high if excess(high) >= 0 else _root(excess, low, high))

    def _offsets(self, ridge: float, lean: float) -> Array:
        return (lean * ridge * self.means - self.covariances) / (self.variances + ridge)

    def _length(self, offsets: Array) -> float:
        return math.sqrt(self.base @ self.base + offsets @ offsets)


def _principal_axes(risk: Array, scale: float) -> tuple[Array, Array]:
    """The positive eigenvalues of riskᵀrisk, and their eigenvectors as rows."""
    wide = risk.shape[1] > risk.shape[0]
    variances, vectors = np.linalg.eigh(risk @ risk.T if wide else risk.T @ risk)
    kept = variances > 1e-15 * scale
    if (variances[kept] < 1e-8 * scale).any():  # squaring the matrix has cost too many digits
        _, singular, axes = np.linalg.svd(risk, full_matrices=False)
        kept = singular**2 > 1e-18 * scale
        return singular[kept] ** 2, axes[kept]
    variances, axes = variances[kept], vectors[:, kept].T
    return variances, (axes / np.sqrt(variances)[:, None]) @ risk if wide else axes


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    return root(function, low, high, xtol=1e-15 * high, maxiter=500)
