"""Markowitz's frontier without constraints, in closed form."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from allocator.errors import Infeasible
from allocator.model.interface import Array


@dataclass(frozen=True)
class Frontier:
    """Every efficient portfolio is `safest` plus a multiple of the zero-sum `tilt`."""

    safest: Array  # V⁻¹1/A, with A = 1ᵀV⁻¹1
    tilt: Array  # V⁻¹(μ − m·1)
    least_variance: float  # 1/A
    safest_mean: float  # m
    tilt_mean: float  # θ = μᵀV⁻¹μ − m²A

    @classmethod
    def of(cls, mean: Array, covariance: Array) -> Self:
        spread = mean - mean.mean()  # centred first, or near-equal means would cancel later
        ones = np.ones_like(mean)
        to_ones, to_spread = np.linalg.solve(covariance, np.column_stack([ones, spread])).T
        safest = to_ones / to_ones.sum()
        tilt = to_spread - to_spread.sum() * safest
        if np.abs(spread).max() <= 1e-12 * max(np.abs(mean).max(), covariance.max() ** 0.5):
            tilt = np.zeros_like(mean)
        return cls(safest, tilt, 1 / to_ones.sum(), float(mean @ safest), float(spread @ tilt))

    def lean(self, target: float) -> float:
        """The multiple of `tilt` that gives this mean."""
        if self.tilt_mean > 0:
            return (target - self.safest_mean) / self.tilt_mean
        if abs(target - self.safest_mean) <= 1e-12:
            return 0.0
        raise Infeasible(
            f"Every asset has the mean return {self.safest_mean:.6g}, so no portfolio has the "
            f"target of {target:.6g}: add assets whose means differ."
        )

    def portfolio(self, target: float) -> Array:
        bet = self.lean(target) * self.tilt
        return np.asarray(self.safest * (1 - bet.sum()) + bet)  # a large bet is not quite zero-sum
