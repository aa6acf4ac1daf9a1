"""The smooth part of the objectives that the active set minimises."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from allocator.model.interface import Array
from allocator.model.limits.quadratic import Quadratic

_RISKLESS = 1e-10  # of the variance that the names would have if independent
_NOISE = 1e-5  # rounding moves a slope as a step of this size would, times the tolerance


@dataclass(frozen=True)
class Risk:
    """√variance + reach·√size − rewardᵀw, plus price·charged/2 for a cap on another variance."""

    variance: Quadratic
    reach: float
    size: Quadratic
    reward: Array | float = 0.0
    charged: Quadratic | None = None
    price: float = 0.0

    @classmethod
    def of(cls, variance: Quadratic, reward: Array | float = 0.0) -> Self:
        """With no penalty on size."""
        return cls(variance, 0.0, Quadratic(np.ones(len(variance.matrix))), reward)

    def charging(self, variance: Quadratic, price: float) -> Self:
        return replace(self, charged=variance if price else None, price=price)

    def among(self, columns: np.ndarray) -> Self:
        """The same with every other weight at 0, before any reward or price."""
        return replace(self, variance=self.variance.among(columns), size=self.size.among(columns))

    def quadratic(self, weights: Array, names: np.ndarray) -> tuple[Array, Array, Array]:
        """The slope; and of a curvature above the true one, these names' rows and the diagonal."""
        least = max(1e-6 * math.sqrt(self.variance.diagonal.max()), 1e-100)
        terms = [
            (self.variance, 1 / max(self.variance.root(weights), least)),
            (self.size, self.reach / self.size.root(weights)),
            *([(self.charged, self.price)] if self.charged else []),
        ]
        slope = sum(factor * term.at(weights)[1] for term, factor in terms) - self.reward
        rows = np.sum([k * term.matrix[names] for term, k in terms if term.matrix.ndim == 2], 0)
        diagonal = np.sum([factor * term.diagonal for term, factor in terms], 0)
        diagonal += 1e-9 * (diagonal.max() or 1)  # so that it has an inverse
        rows[np.arange(len(names)), names] = diagonal[names]
        return np.asarray(slope), rows, diagonal


class Expansion:
    """A quadratic with the risk's slope at some weights.

    Each root √q is replaced by its tangent in q, which lies above it, so a step is safe from
    anywhere. Once the roots have stopped changing, their exact curvature is used: Newton's method.
    """

    def __init__(self, risk: Risk, weights: Array, before: "Expansion | None" = None) -> None:
        (variance, pull), (size, stretch) = risk.variance.at(weights), risk.size.at(weights)
        offset = weights - risk.variance.centre
        if not variance > _RISKLESS * risk.variance.diagonal.dot(offset * offset):
            raise np.linalg.LinAlgError("The volatility has no slope where it is zero.")
        self.volatility, self.length = math.sqrt(variance), math.sqrt(size)
        ridge = risk.reach / self.length
        self._terms = [(risk.variance, 1 / self.volatility), (risk.size, ridge)]
        self.slope: Array = pull / self.volatility + ridge * stretch - risk.reward
        if risk.charged:
            self._terms.append((risk.charged, risk.price))
            self.slope += risk.price * risk.charged.at(weights)[1]
        noise = _NOISE * sum(factor * term.typical for term, factor in self._terms)
        self.scale = max(self.volatility + risk.reach * self.length, noise)  # of slopes and prices
        self._excess = None  # the tangents' curvature exceeds the true one by excessᵀexcess
        if before and before._change_to(self) < 0.1:
            scaled = pull * self.volatility**-1.5, stretch * (ridge**0.5 / self.length)
            self._excess = np.array(scaled)

    def curvature(self, names: np.ndarray) -> Array:
        """The Hessian's block for these columns."""
        (variance, factor), *others = self._terms
        block: Array = variance.matrix.take(names, 0).take(names, 1)
        block *= factor
        for term, factor in others:
            if term.matrix.ndim == 1:
                block.ravel()[:: len(names) + 1] += factor * term.matrix[names]
            else:
                block += factor * term.matrix.take(names, 0).take(names, 1)
        if self._excess is not None:
            excess = self._excess.take(names, 1)
            block -= excess.T.copy().dot(excess)
        return block

    def slope_after(self, step: Array) -> Array:
        if not np.count_nonzero(step):
            return self.slope
        slope = self.slope.copy()
        for term, factor in self._terms:
            slope += factor * term.times(step)
        if self._excess is not None:
            slope -= self._excess.dot(step).dot(self._excess)
        return slope

    def _change_to(self, after: "Expansion") -> float:
        return abs(after.volatility / self.volatility - 1) + abs(after.length / self.length - 1)
