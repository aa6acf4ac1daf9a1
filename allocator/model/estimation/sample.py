"""A checked matrix of returns, and its moments."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from allocator.errors import InvalidInput, listing
from allocator.model.interface import Array, Window

_FLAT = 1e-12  # a volatility this small beside the mean is rounding error
_DEPENDENT = 1e-11  # the share of a column's variance that the others must leave unexplained


@dataclass(frozen=True)
class Sample:
    returns: Array  # observations × assets, oldest first
    names: tuple[str, ...]

    @classmethod
    def of(cls, window: Window, horizon: str) -> Self:
        return cls(over_horizon(window.monthly, horizon), window.names)

    def __post_init__(self) -> None:
        if self.assets == 0:
            raise InvalidInput("The returns have no columns: give one for each asset.")
        if self.observations < 2:
            raise InvalidInput(
                f"Too few rows of returns ({self.observations}): a variance needs at least 2."
            )
        if not (finite := np.isfinite(self.returns)).all():
            raise InvalidInput(
                f"The returns of {self.named(np.sum(~finite, axis=0))} are missing (NaN) or "
                "infinite in some rows: drop those assets or those rows."
            )

    @property
    def observations(self) -> int:
        return int(self.returns.shape[0])

    @property
    def assets(self) -> int:
        return int(self.returns.shape[1])

    @cached_property
    def mean(self) -> Array:
        return np.asarray(self.returns.mean(axis=0))

    @cached_property
    def risk(self) -> Array:
        """The centred returns over √n, so that ‖risk·w‖₂ is the volatility of w."""
        return np.asarray((self.returns - self.mean) * self.observations**-0.5)

    @cached_property
    def covariance(self) -> Array:
        """With divisor n."""
        return self.risk.T @ self.risk

    @cached_property
    def variances(self) -> Array:
        return np.asarray(np.einsum("ij,ij->j", self.risk, self.risk))

    @cached_property
    def constant(self) -> np.ndarray:
        """Which assets have the same return in every row."""
        return self.variances <= (_FLAT * self.mean) ** 2

    def named(self, chosen: np.ndarray) -> str:
        return listing(self.names[column] for column in np.flatnonzero(chosen))

    def require_regular(self, needed_by: str, remedy: str) -> None:
        """Refuse a covariance that cannot be inverted, naming the assets at fault."""
        if cause := self._singularity():
            raise InvalidInput(f"{needed_by} needs a regular covariance, but {cause}: {remedy}.")

    def _singularity(self) -> str | None:
        if self.assets >= self.observations:
            return f"{self.observations} observations are too few for {self.assets} assets"
        if self.constant.any():
            return f"the returns of {self.named(self.constant)} are constant"
        try:
            unexplained = np.linalg.cholesky(self.covariance).diagonal() ** 2 / self.variances
            if unexplained.min() > _DEPENDENT:
                return None
        except np.linalg.LinAlgError:
            pass
        scale = np.sqrt(self.variances)
        spread, directions = np.linalg.eigh(self.covariance / np.outer(scale, scale))
        riskless = directions[:, spread <= max(spread[0], _DEPENDENT)]
        involved = self.named(np.abs(riskless).max(axis=1) > 1e-4)
        return f"the returns of {involved} are duplicates or combinations of one another"


def over_horizon(monthly: Array, horizon: str) -> Array:
    """The monthly returns themselves, or the last len − 12 overlapping 12-month returns."""
    if horizon == "monthly":
        return monthly
    rows = max(len(monthly) - 12, 0)
    growth = 1 + monthly
    annual = np.ones_like(growth[:rows])
    for month in range(1, 13):
        annual *= growth[month : month + rows]
    return annual - 1
