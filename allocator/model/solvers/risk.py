"""The smooth part of the objectives that the active set minimises."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from allocator.model.interface import Array
from allocator.model.limits.forms import Deviation
from allocator.model.limits.mandate import ROUNDING
from allocator.model.limits.quadratic import Quadratic

_RISKLESS = 1e-10  # of the variance that the names would have if independent
_DEAREST = 1e7  # a cap's price, beside the risk
_NOISE = 1e-5  # rounding moves a slope as a step of this size would, times the tolerance


@dataclass(frozen=True)
class Risk:
    """√variance + reach·√size − rewardᵀw."""

    variance: Quadratic
    reach: float
    size: Quadratic
    reward: Array | float = 0.0

    @classmethod
    def of(cls, variance: Quadratic, reward: Array | float = 0.0) -> Self:
        """With no penalty on size."""
        return cls(variance, 0.0, Quadratic(np.ones(len(variance.matrix))), reward)

    def among(self, columns: np.ndarray) -> Self:
        """The same with every other weight at 0, before any reward."""
        return replace(self, variance=self.variance.among(columns), size=self.size.among(columns))

    def quadratic(
        self, weights: Array, names: np.ndarray, *charges: tuple[Quadratic, float]
    ) -> tuple[Array, Array, Array]:
        """The slope; and of a curvature above the true one, these names' rows and the diagonal.

        Each charge adds half a quadratic, times its price.
        """
        least = max(1e-6 * math.sqrt(self.variance.diagonal.max()), 1e-100)
        terms = [
            (self.variance, 1 / max(self.variance.root(weights), least)),
            (self.size, self.reach / self.size.root(weights)),
            *charges,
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
    Half the variance under a curved cap is added too, at the cap's price.
    """

    def __init__(
        self,
        risk: Risk,
        weights: Array,
        cap: Deviation | None,
        price: float,
        before: "Expansion | None" = None,
    ) -> None:
        (variance, pull), (size, stretch) = risk.variance.at(weights), risk.size.at(weights)
        offset = weights - risk.variance.centre
        if not variance > _RISKLESS * risk.variance.diagonal.dot(offset * offset):
            raise np.linalg.LinAlgError("The volatility has no slope where it is zero.")
        self.volatility, self.length = math.sqrt(variance), math.sqrt(size)
        ridge = risk.reach / self.length
        self._terms = [(risk.variance, 1 / self.volatility), (risk.size, ridge)]
        self.slope: Array = pull / self.volatility + ridge * stretch - risk.reward
        self.scale = self.volatility + risk.reach * self.length  # of slopes and prices
        self.cap, self.cap_price = cap, price
        if cap:
            capped, self.cap_slope = cap.variance.at(weights)
            self.cap_value = math.sqrt(max(capped, 0))
            self._terms.append((cap.variance, price))
            self.slope += price * self.cap_slope
            if price * cap.most * cap.scale > _DEAREST * self.scale:
                raise np.linalg.LinAlgError("No price meets the cap.")
            self.scale += price * capped
        self.scale = max(self.scale, _NOISE * sum(k * term.typical for term, k in self._terms))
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

    def repricing(self, growth: float, effect: float) -> float:
        """The change in the cap's price after which a step ends on the cap's tangent.

        The step adds `growth` to half the capped variance, and a unit of price takes `effect` off.
        A tangent can mislead, so the price rises only so far at once.
        """
        assert self.cap
        most, price = self.cap.most, self.cap_price
        room = (most - self.cap_value) * max(self.cap_value, 1e-3 * most)
        return min(max((growth - room) / max(effect, 1e-100), -price), 3 * price + 1 / most)

    @property
    def meets_cap(self) -> bool:
        """Whether the cap holds, and has a price only if it binds."""
        excess = self.cap.excess(self.cap_value) if self.cap else 0
        return (abs(excess) if self.cap_price else excess) <= ROUNDING

    def _change_to(self, after: "Expansion") -> float:
        return abs(after.volatility / self.volatility - 1) + abs(after.length / self.length - 1)
