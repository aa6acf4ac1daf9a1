"""A mandate as flat pieces: on each, its limits are equations and its costs are linear.

A weight's range is cut at its knots: its bounds, its drifted weight if trading is charged or
capped, and zero under a gross cap. A name either rests on a knot, as an untraded one does, or is
free between two, as a traded one is. Every other limit is a row of one matrix.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from allocator.model.interface import Array
from allocator.model.limits.forms import Distance, Linear
from allocator.model.limits.mandate import Mandate


class Face(NamedTuple):
    low: Array  # each name lies from `low` to `high`, which are equal if it rests on a knot
    high: Array
    sides: Array  # each row is at its most (1), at its least (−1), or free (0)

    def nearest(self, weights: Array) -> Array:
        return np.minimum(np.maximum(weights, self.low), self.high)

    def stopping(self, names: np.ndarray, knots: Array, sides: Array) -> "Face":
        """With these names at rest on their knots, and more rows active."""
        low, high = np.where(names, knots, self.low), np.where(names, knots, self.high)
        return Face(low, high, self.sides + sides)


@dataclass(frozen=True)
class Limits:
    """Bounds; least ≤ (the rows of matrix·w, then each Σ|w − origin|) ≤ most; and costs."""

    lower: Array
    upper: Array
    matrix: Array  # the budget is its first row
    origins: Array  # of the distances: the drifted weights for turnover, and zero for gross
    least: Array
    most: Array
    costs: Array  # of a unit of each row

    @classmethod
    def of(cls, mandate: Mandate) -> Self:
        linear, distances = [mandate.budget, *mandate.all_of(Linear)], mandate.all_of(Distance)
        # Each row is scaled to a largest entry of about 1, so that one tolerance serves for all.
        matrix = np.array([row.coefficients / row.scale for row in linear])
        origins = np.reshape([row.origin for row in distances], (-1, len(mandate.names)))
        ranges = [(row.least / row.scale, row.most / row.scale, row.cost) for row in linear]
        ranges += [(-math.inf, row.most - row.offset, row.cost) for row in distances]
        return cls(mandate.lower, mandate.upper, matrix, origins, *np.array(ranges, float).T)

    @cached_property
    def has_ranges(self) -> bool:
        """Whether any row can come to a limit or leave it. If not, a step skips those checks."""
        is_limited = np.isfinite(self.least) | np.isfinite(self.most)
        return bool((is_limited & (self.least < self.most)).any())

    def values(self, weights: Array) -> Array:
        return np.concatenate([self.matrix.dot(weights), np.abs(weights - self.origins).sum(1)])

    def slopes_above(self, weights: Array) -> Array:
        """How each row changes with each weight, just above these."""
        return np.concatenate([self.matrix, np.where(weights >= self.origins, 1.0, -1.0)])

    def charges(self, weights: Array, prices: Array) -> tuple[Array, Array]:
        """The slope of the rows' costs and prices, just above each weight and just below it."""
        linear, charges = len(self.matrix), self.costs + prices
        above = below = charges[:linear].dot(self.matrix)
        for origin, charge in zip(self.origins, charges[linear:], strict=True):
            above = above + np.where(weights >= origin, charge, -charge)
            below = below + np.where(weights > origin, charge, -charge)
        return above, below

    def knot_above(self, weights: Array) -> Array:
        knots = self.upper
        for origin in self.origins:
            knots = np.where((weights < origin) & (origin < knots), origin, knots)
        return knots

    def knot_below(self, weights: Array) -> Array:
        knots = self.lower
        for origin in self.origins:
            knots = np.where((knots < origin) & (origin < weights), origin, knots)
        return knots

    def face_at(self, weights: Array) -> Face:
        """With only the equations in force, and only the names that are on a knot at rest."""
        resting = (weights == np.vstack([self.lower, self.upper, self.origins])).any(axis=0)
        low = np.where(resting, weights, self.knot_below(weights))
        high = np.where(resting, weights, self.knot_above(weights))
        return Face(low, high, (self.least == self.most).astype(float))
