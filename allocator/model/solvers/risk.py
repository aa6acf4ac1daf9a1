"""The smooth part of the objectives that the active set minimises."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from allocator.model.estimation.norms import Norm
from allocator.model.interface import Array

_RISKLESS = 1e-10  # of the variance that the names would have if independent


@dataclass(frozen=True)
class Risk:
    """√(base + (w − centre)ᵀV(w − centre)) + reach·‖w‖ − rewardᵀw, for a norm with p = 2."""

    covariance: Array
    reach: float = 0.0
    norm: Norm = field(default_factory=Norm)
    centre: Array | float = 0.0
    base: float = 0.0
    reward: Array | float = 0.0

    @cached_property
    def metric(self) -> Array:
        """The B of ‖w‖² = wᵀBw, or only its diagonal if it has nothing else."""
        return np.ones(len(self.covariance)) if self.norm.metric is None else self.norm.metric

    def metric_times(self, weights: Array) -> Array:
        return self.metric * weights if self.metric.ndim == 1 else self.metric.dot(weights)

    def volatility(self, weights: Array) -> float:
        offset = weights - self.centre
        return math.sqrt(max(self.base + float(offset @ self.covariance @ offset), 0))

    def among(self, columns: np.ndarray) -> "Risk":
        """The same with every other weight at 0, for a volatility alone."""
        block = self.covariance[np.ix_(columns, columns)]
        if not np.any(self.centre):
            return replace(self, covariance=block)
        pull = self.covariance.dot(self.centre)
        centre = np.linalg.solve(block, pull[columns])
        return Risk(
            block, centre=centre, base=self.base + pull.dot(self.centre) - pull[columns] @ centre
        )

    def quadratic(self, weights: Array, names: np.ndarray) -> tuple[Array, Array, Array]:
        """The slope; and of a curvature above the true one, these names' rows and the diagonal."""
        variances, stretch = self.covariance.diagonal(), self.metric_times(weights)
        volatility = max(self.volatility(weights), 1e-6 * math.sqrt(variances.max()), 1e-100)
        ridge = self.reach / math.sqrt(weights.dot(stretch))
        slope = self.covariance.dot(weights - self.centre) / volatility + ridge * stretch
        rows, own = self.covariance[names] / volatility, self.metric
        if own.ndim == 2:
            rows, own = rows + ridge * own[names], own.diagonal()
        diagonal = variances / volatility + ridge * own
        diagonal += 1e-9 * (diagonal.max() or 1)  # so that it has an inverse
        rows[np.arange(len(names)), names] = diagonal[names]
        return slope - self.reward, rows, diagonal


class Expansion:
    """A quadratic with the risk's slope at some weights.

    Each root √q is replaced by its tangent in q, which lies above it, so a step is safe from
    anywhere. Once the roots have stopped changing, their exact curvature is used: Newton's method.
    """

    def __init__(self, risk: Risk, weights: Array, before: "Expansion | None" = None) -> None:
        offset = weights - risk.centre
        pull, stretch = risk.covariance.dot(offset), risk.metric_times(weights)
        variance = risk.base + offset.dot(pull)
        if not variance > _RISKLESS * risk.covariance.diagonal().dot(offset * offset):
            raise np.linalg.LinAlgError("The volatility has no slope where it is zero.")
        self.risk = risk
        self.volatility: float = math.sqrt(variance)
        self.length: float = math.sqrt(weights.dot(stretch))
        self.ridge = risk.reach / self.length
        self.scale = self.volatility + risk.reach * self.length  # of slopes and prices
        self.slope: Array = pull / self.volatility + self.ridge * stretch - risk.reward
        self._excess = None  # the tangents' curvature exceeds the true one by excessᵀexcess
        if before and before._change_to(self) < 0.1:
            scaled = pull * self.volatility**-1.5, stretch * (self.ridge**0.5 / self.length)
            self._excess = np.array(scaled)

    def curvature(self, names: np.ndarray) -> Array:
        """The Hessian's block for these columns."""
        metric = self.risk.metric
        block: Array = self.risk.covariance.take(names, 0).take(names, 1)
        block *= 1 / self.volatility
        if metric.ndim == 1:
            block.ravel()[:: len(names) + 1] += self.ridge * metric[names]
        else:
            block += self.ridge * metric.take(names, 0).take(names, 1)
        if self._excess is not None:
            excess = self._excess.take(names, 1)
            block -= excess.T.copy().dot(excess)
        return block

    def slope_after(self, step: Array) -> Array:
        if not np.count_nonzero(step):
            return self.slope
        change = self.risk.covariance.dot(step) / self.volatility
        change += self.ridge * self.risk.metric_times(step)
        if self._excess is not None:
            change -= self._excess.dot(step).dot(self._excess)
        return np.asarray(self.slope + change)

    def _change_to(self, after: "Expansion") -> float:
        return abs(after.volatility / self.volatility - 1) + abs(after.length / self.length - 1)
