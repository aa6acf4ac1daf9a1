"""A variance or a squared length, of the weights or of their difference from another portfolio."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from allocator.model.interface import Array


@dataclass(frozen=True, eq=False)
class Quadratic:
    """aᵀ·matrix·a + 2·tiltᵀa + base, for a = w − centre. It is never negative."""

    matrix: Array  # or only its diagonal, if it has nothing else
    centre: Array | float = 0.0
    base: float = 0.0
    tilt: Array | float = 0.0  # from the names that have no column

    @cached_property
    def diagonal(self) -> Array:
        return self.matrix if self.matrix.ndim == 1 else self.matrix.diagonal()

    @cached_property
    def typical(self) -> float:
        """The mean of the diagonal."""
        return float(self.diagonal.sum()) / len(self.matrix)

    def times(self, step: Array) -> Array:
        return self.matrix * step if self.matrix.ndim == 1 else self.matrix.dot(step)

    def at(self, weights: Array) -> tuple[float, Array]:
        """The value, and half the slope."""
        offset = weights - self.centre
        pull = self.times(offset) + self.tilt
        return self.base + float(offset.dot(pull + self.tilt)), pull

    def root(self, weights: Array) -> float:
        return math.sqrt(max(self.at(weights)[0], 0))

    def among(self, columns: np.ndarray) -> "Quadratic":
        """The same with every other weight at 0."""
        centre = np.broadcast_to(self.centre, len(self.matrix))[columns]
        kept = np.zeros(len(self.matrix))
        kept[columns] = centre
        base, tilt = self.at(kept)
        block = self.matrix[columns]
        return Quadratic(
            block if block.ndim == 1 else block[:, columns], centre, base, tilt[columns]
        )

    def formula(self, weights: Any) -> Any:
        """The root in cvxpy."""
        import cvxpy as cp

        return cp.norm2(self._factor[:, :-1] @ (weights - self.centre) + self._factor[:, -1])

    @cached_property
    def _factor(self) -> Array:
        """The F with ‖F·(a, 1)‖² as the value: triangular but for its order, and of full rank."""
        from scipy.linalg.lapack import dpstrf

        tilt = np.broadcast_to(self.tilt, len(self.matrix))
        square = np.diag(self.matrix) if self.matrix.ndim == 1 else self.matrix
        whole = np.block([[square, tilt[:, None]], [tilt, max(self.base, 0)]])
        sizes = np.sqrt(np.maximum(whole.diagonal(), 1e-300))
        factor, order, rank, _ = dpstrf(whole / np.outer(sizes, sizes))
        return np.asarray(np.triu(factor)[: max(rank, 1), np.argsort(order)] * sizes)
