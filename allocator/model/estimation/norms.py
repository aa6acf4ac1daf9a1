"""The norm on weights that a transport cost induces."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from allocator.errors import InvalidInput
from allocator.model.estimation.sample import Sample
from allocator.model.estimation.shrinkage import shrunk_covariance
from allocator.model.interface import Array
from allocator.model.recipe import Recipe


@dataclass(frozen=True)
class Norm:
    """‖w‖ₚ; or, for a transport cost xᵀAx, √(wᵀA⁻¹w) = ‖root·w‖₂."""

    p: float = 2.0
    root: Array | None = None

    @classmethod
    def of_transport(cls, cost: Array, assets: int) -> Self:
        wanted = f"transport must be a symmetric positive definite {assets} × {assets} matrix"
        if cost.shape != (assets, assets):
            raise InvalidInput(f"{wanted}, but its shape is {cost.shape}.")
        if not np.isfinite(cost).all() or np.abs(cost - cost.T).max() > 1e-8 * np.abs(cost).max():
            raise InvalidInput(f"{wanted}, but it is not finite and symmetric.")
        values, vectors = np.linalg.eigh(cost)
        if values[0] <= 1e-12 * values[-1]:
            raise InvalidInput(f"{wanted}, but its least eigenvalue is {values[0]:.3g}.")
        return cls(root=(vectors / np.sqrt(values)).T)

    @classmethod
    def of_recipe(cls, recipe: Recipe, sample: Sample) -> Self:
        """A⁻¹ is scaled to a mean diagonal of 1, which keeps δ in squared returns."""
        if recipe.transport == "identity":
            return cls(recipe.norm)
        if recipe.transport == "inverse_covariance":
            inverse = shrunk_covariance(sample)
        elif sample.constant.any():
            raise InvalidInput(
                f"The returns of {sample.named(sample.constant)} are constant and have no inverse "
                'variance: exclude them, or use transport = "inverse_covariance".'
            )
        else:
            inverse = np.diag(sample.variances)
        return cls(root=np.linalg.cholesky(inverse / inverse.diagonal().mean()).T)

    def __call__(self, weights: Array) -> float:
        if self.p == 2:
            return float(np.linalg.norm(weights if self.root is None else self.root @ weights))
        sizes = np.abs(weights)
        largest = sizes.max()  # taken out so that a large p cannot underflow
        return float(largest * np.linalg.norm(sizes / largest, self.p))

    def whiten(self, rows: Array) -> Array:
        """Returns, one a row, in the coordinates where the transport cost is Euclidean."""
        return (
            rows if self.root is None else np.asarray(np.linalg.solve(self.root.T, rows.T).T, float)
        )
