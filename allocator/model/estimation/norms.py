"""The norm on weights that a transport cost induces."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from allocator.errors import InvalidInput
from allocator.model.estimation.sample import Sample
from allocator.model.estimation.shrinkage import shrunk_covariance
from allocator.model.interface import Array
from allocator.model.limits.quadratic import Quadratic
from allocator.model.settings import ModelSettings


@dataclass(frozen=True)
class Norm:
    """‖w‖ₚ; or, for a transport cost xᵀAx, √(wᵀA⁻¹w) = ‖root·w‖₂."""

    p: float = 2.0
    root: Array | None = None  # a matrix, or only its diagonal if it has nothing else

    @classmethod
    def of_transport(cls, cost: Array, assets: int) -> Self:
        wanted = f"transport must be a symmetric positive definite {assets} × {assets} matrix"
        if cost.shape != (assets, assets):
            raise InvalidInput(f"{wanted}, but its shape is {cost.shape}.")
        if not np.isfinite(cost).all() or np.abs(cost - cost.T).max() > 1e-8 * np.abs(cost).max():
            raise InvalidInput(f"{wanted}, but it is not finite and symmetric.")
        diagonal = np.count_nonzero(cost) == np.count_nonzero(cost.diagonal())
        values, vectors = (cost.diagonal(), 1.0) if diagonal else np.linalg.eigh(cost)
        if values.min() <= 1e-12 * values.max():
            raise InvalidInput(f"{wanted}, but its least eigenvalue is {values.min():.3g}.")
        return cls(root=(vectors / np.sqrt(values)).T)

    @classmethod
    def of_settings(cls, settings: ModelSettings, sample: Sample) -> Self:
        """A⁻¹ is scaled to a mean diagonal of 1, which keeps δ in squared returns."""
        if settings.transport == "identity":
            return cls(settings.norm)
        if settings.transport == "inverse_covariance":
            inverse = shrunk_covariance(sample)
            return cls(root=np.linalg.cholesky(inverse / inverse.diagonal().mean()).T)
        if sample.constant.any():
            raise InvalidInput(
                f"The returns of {sample.named(sample.constant)} are constant and have no inverse "
                'variance: exclude them, or use transport = "inverse_covariance".'
            )
        return cls(root=np.sqrt(sample.variances / sample.variances.mean()))

    @property
    def is_diagonal(self) -> bool:
        return self.root is None or self.root.ndim == 1

    @cached_property
    def metric(self) -> Array | None:
        """A⁻¹, in the form that `root` has."""
        if self.root is None:
            return None
        return self.root**2 if self.is_diagonal else self.root.T @ self.root

    def squared(self, assets: int) -> Quadratic:
        """‖w‖², for p = 2."""
        return Quadratic(np.ones(assets) if self.metric is None else self.metric)

    def __call__(self, weights: Array) -> float:
        if self.p == 2:
            return float(np.linalg.norm(_times(self.root, weights)))
        sizes = np.abs(weights)
        largest = sizes.max() or 1  # taken out so that a large p cannot underflow
        return float(largest * np.linalg.norm(sizes / largest, self.p))

    def among(self, columns: np.ndarray) -> "Norm":
        """The same norm on these names alone."""
        if self.root is None:
            return self
        if self.is_diagonal:
            return Norm(root=self.root[columns])
        return Norm(root=np.linalg.qr(self.root[:, columns]).R)

    def whiten(self, rows: Array) -> Array:
        """Returns, one a row, in the coordinates where the transport cost is Euclidean."""
        if self.root is None:
            return rows
        if self.is_diagonal:
            return rows / self.root
        return np.asarray(np.linalg.solve(self.root.T, rows.T).T, float)

    def weights_at(self, point: Array) -> Array:
        """The weights at a point that is given in the coordinates of `whiten`."""
        if self.root is None or self.is_diagonal:
            return self.whiten(point)
        return np.asarray(np.linalg.solve(self.root, point), float)

    def ridged(self, covariance: Array, ridge: float) -> Array:
        """V + ridge·A⁻¹."""
        if self.metric is not None and not self.is_diagonal:
            return covariance + ridge * self.metric
        total = covariance.copy()
        total.flat[:: len(total) + 1] += ridge if self.metric is None else ridge * self.metric
        return total


def _times(matrix: Array | None, weights: Array) -> Array:
    if matrix is None:
        return weights
    return matrix * weights if matrix.ndim == 1 else matrix @ weights
