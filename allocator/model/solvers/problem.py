"""The distributionally robust mean-variance problem, in its regularised form."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from allocator.model.estimation.norms import Norm
from allocator.model.estimation.sample import Sample
from allocator.model.interface import Array, Note
from allocator.model.limits.quadratic import Quadratic
from allocator.model.solvers.risk import Risk

FLOOR = "The floor on the worst-case return"


@dataclass(frozen=True)
class Problem:
    """Minimise √(wᵀVw) + √δ‖w‖ subject to 1ᵀw = 1 and μᵀw − √δ‖w‖ ≥ ᾱ."""

    sample: Sample
    delta: float
    alpha_bar: float
    norm: Norm

    @property
    def reach(self) -> float:
        """√δ: how far the adversary can move the returns, in root mean square."""
        return math.sqrt(self.delta)

    def among(self, columns: np.ndarray) -> Self:
        return replace(self, sample=self.sample.among(columns), norm=self.norm.among(columns))

    def worst_case_return(self, weights: Array) -> float:
        return float(self.sample.mean @ weights) - self.reach * self.norm(weights)

    def tilted(self, price: float) -> Risk:
        """For p = 2, the worst-case volatility less `price` times the worst-case return."""
        reach, reward = self.reach * (1 + price), price * self.sample.mean
        size = self.norm.squared(self.sample.assets)
        return Risk(Quadratic(self.sample.covariance), reach, size, reward)

    def floor_binds(self, weights: Array) -> Note:
        worst = self.worst_case_return(weights)
        return Note("binding", "alpha_bar", f"{FLOOR} binds.", self.alpha_bar, worst)

    def worst_case_volatility(self, weights: Array) -> float:
        return self.sample.volatility(weights) + self.reach * self.norm(weights)
