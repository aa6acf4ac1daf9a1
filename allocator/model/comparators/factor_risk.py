"""The Goldfarb–Iyengar program, solved through its small dual.

Split w into long and short parts x ≥ 0, and write (a + b)² as the least of a²/θ + b²/(1 − θ).
For one θ the program is then a quadratic one, diagonal plus low rank, whose dual has a variable
for each factor and three more: y = (factor prices u, the price t of r|w|, budget, floor), with
x = max(Gᵀy, 0)/s². Newton's method solves that dual, and the best θ is where ‖u‖ = t.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from allocator.model.interface import Array
from allocator.model.solvers.roots import root

_UPWARDS = (0.5, 0.7, 0.9, 0.99, 0.9999)
_DOWNWARDS = (0.5, 0.3, 0.1, 0.01, 0.0)


@dataclass(frozen=True)
class FactorRisk:
    """Worst-case variance (‖Lw‖ + rᵀ|w|)² + Σs²w², and worst-case mean μᵀw − γᵀ|w|."""

    mean: Array  # μ
    mean_radius: Array  # γ
    loadings: Array  # L, factors × names
    loading_radius: Array  # r
    residual: Array  # s²

    def variance(self, weights: Array) -> float:
        systematic = np.linalg.norm(self.loadings @ weights) + self.loading_radius @ np.abs(weights)
        return float(systematic**2 + self.residual @ weights**2)

    def worst_return(self, weights: Array) -> float:
        return float(self.mean @ weights - self.mean_radius @ np.abs(weights))

    def best_return(self) -> float:
        """That of the best single name, unless some long-short pair gains for certain."""
        best = float((self.mean - self.mean_radius).max())
        return math.inf if best > (self.mean + self.mean_radius).min() else best

    def least_risky(self, target: float) -> Array | None:
        """The optimal weights, or None if the duality gap does not prove them optimal."""
        if (on_floor := _Dual(self, target).solve()) is not None:
            return on_floor
        weights = _Dual(self, None).solve()
        return weights if weights is not None and self.worst_return(weights) >= target else None


class _Dual:
    """Maximise hᵀy − ½Σ max(Gᵀy, 0)²/s² − ½θ‖u‖² − ½(1 − θ)t². A given target binds."""

    def __init__(self, model: FactorRisk, target: float | None) -> None:
        self.model, self.target, self.factors = model, target, len(model.loadings)
        ones, zeros = np.ones_like(model.mean), np.zeros_like(model.mean)
        signed = np.vstack([-model.loadings, zeros, ones, model.mean])
        unsigned = np.zeros_like(signed)
        unsigned[self.factors], unsigned[-1] = model.loading_radius, model.mean_radius
        size = self.factors + (2 if target is None else 3)
        self.rows = np.hstack([signed - unsigned, -signed - unsigned])[:size]
        self.sides = np.r_[np.zeros(self.factors + 1), 1, target or 0][:size]
        self.residual = np.tile(model.residual, 2)
        self.prices = np.zeros(size)
        self.prices[self.factors + 1] = model.residual.mean()  # starts with every name long

    def solve(self) -> Array | None:
        self._balance()
        long, short = self._parts(self.prices).reshape(2, -1)
        weights = long - short
        feasible = abs(weights.sum() - 1) < 1e-9
        if self.target is not None:
            on_floor = abs(self.model.worst_return(weights) - self.target) < 1e-10
            feasible = feasible and on_floor and self.prices[-1] >= 0
        if feasible and self.model.variance(weights) <= self._lower_bound() * (1 + 1e-9):
            return np.asarray(weights / weights.sum())
        return None

    def _lower_bound(self) -> float:
        """On the variance of every feasible portfolio, by weak duality."""
        systematic = max(np.linalg.norm(self.prices[: self.factors]), self.prices[self.factors])
        specific = self.residual @ self._parts(self.prices) ** 2
        return float(2 * self.sides @ self.prices - specific - systematic**2)

    def _balance(self) -> None:
        """Leave the prices at the best θ. With no root, that is 0: no factor exposure at all."""
        imbalance = cache(self._imbalance)
        rising = imbalance(0.5) > 0
        # Outwards from the middle, since Newton's method needs a good start near either end.
        for near, far in pairwise(_UPWARDS if rising else _DOWNWARDS):
            if (imbalance(far) > 0) != rising:
                self._imbalance(root(imbalance, near, far, xtol=1e-9, disp=False))
                return

    def _imbalance(self, theta: float) -> float:
        """1 − t/‖u‖ at the dual optimum for this θ, which is nearly linear in θ."""
        curvature = np.zeros(len(self.prices))
        curvature[: self.factors], curvature[self.factors] = theta, 1 - theta
        self._maximise(curvature)
        return float(1 - self.prices[self.factors] / np.linalg.norm(self.prices[: self.factors]))

    def _maximise(self, curvature: Array) -> None:
        def loss(prices: Array) -> float:
            squares = self.residual @ self._parts(prices) ** 2 + curvature @ prices**2
            return float(squares / 2 - self.sides @ prices)

        damping = 1e-12 * (self.rows**2 @ (1 / self.residual))  # for when few names are held
        for _ in range(100):
            parts = self._parts(self.prices)
            slope = self.rows @ parts + curvature * self.prices - self.sides
            if np.abs(slope).max() < 1e-12:
                return
            held = self.rows[:, parts > 0]
            hessian = held / self.residual[parts > 0] @ held.T + np.diag(curvature + damping)
            step, before = np.linalg.solve(hessian, slope), loss(self.prices)
            while loss(self.prices - step) > before + 1e-13 * abs(before) - 1e-4 * slope @ step:
                step /= 2
            self.prices = self.prices - step

    def _parts(self, prices: Array) -> Array:
        return np.asarray(np.maximum(prices @ self.rows, 0) / self.residual)
