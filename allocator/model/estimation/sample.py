"""A checked matrix of returns, and its moments."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from allocator.errors import InvalidInput, listing
from allocator.model.interface import Array, Market, Window
from allocator.model.settings import ModelSettings

_FLAT = 1e-12  # a volatility this small beside the mean is rounding error
_DEPENDENT = 1e-11  # the share of a column's variance that the others must leave unexplained


@dataclass(frozen=True)
class Sample:
    returns: Array  # observations × assets, oldest first
    names: tuple[str, ...]
    half_life: float | None = None  # in rows

    @classmethod
    def of(cls, window: Window | Market, horizon: str, half_life: float | None = None) -> Self:
        returns = window.daily if horizon == "daily" else over_horizon(window.monthly, horizon)
        assert returns is not None, "completing a window checks that it has its days"
        return cls(
            returns, window.names if isinstance(window, Window) else window.labels, half_life
        )

    @classmethod
    def of_settings(cls, window: Window | Market, settings: ModelSettings) -> Self:
        return cls.of(window, settings.return_horizon, settings.half_life)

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
                "infinite in some rows: drop those assets or rows, or fill gaps with `complete`."
            )
        if self.effective_rows < 2:
            raise InvalidInput(
                f"A half_life of {self.half_life:g} rows leaves too few for a variance: raise it."
            )

    @property
    def observations(self) -> int:
        return int(self.returns.shape[0])

    @property
    def assets(self) -> int:
        return int(self.returns.shape[1])

    @cached_property
    def shares(self) -> Array:
        """Each row's weight. They sum to 1."""
        return row_shares(self.observations, self.half_life)

    @property
    def effective_rows(self) -> float:
        """How many equal rows would give as precise a mean."""
        return float(1 / (self.shares @ self.shares)) if self.half_life else self.observations

    @property
    def unbiased(self) -> float:
        """The factor that turns a divisor of n into one of n − 1."""
        return self.effective_rows / (self.effective_rows - 1)

    def average(self, rows: Array) -> Array:
        return np.asarray(self.shares @ rows if self.half_life else rows.mean(axis=0))

    @cached_property
    def emphasis(self) -> Array:
        """A column of factors by which plain sums of squares become weighted ones."""
        if not self.half_life:
            return np.ones((self.observations, 1))
        return np.sqrt(self.observations * self.shares)[:, None]

    def deviations(self, rows: Array) -> Array:
        """The rows, centred and emphasised: their mean products are their covariances."""
        return (rows - self.average(rows)) * self.emphasis

    @cached_property
    def mean(self) -> Array:
        return self.average(self.returns)

    @cached_property
    def risk(self) -> Array:
        """‖risk·w‖₂ is the volatility of w."""
        centred = self.returns - self.mean
        centred *= (self.emphasis if self.half_life else 1) * self.observations**-0.5
        return centred

    @cached_property
    def covariance(self) -> Array:
        """The covariance, with divisor n."""
        return self.risk.T @ self.risk

    @cached_property
    def variances(self) -> Array:
        return np.asarray(np.einsum("ij,ij->j", self.risk, self.risk))

    @cached_property
    def constant(self) -> np.ndarray:
        """Which assets have the same return in every row."""
        return self.variances <= (_FLAT * self.mean) ** 2

    def volatility(self, weights: Array) -> float:
        return float(np.linalg.norm(self.risk @ weights))

    def among(self, columns: np.ndarray) -> Self:
        names = tuple(self.names[column] for column in columns)
        return replace(self, returns=self.returns[:, columns], names=names)

    def named(self, chosen: np.ndarray) -> str:
        return listing(self.names[column] for column in np.flatnonzero(chosen))

    def require_regular(self, needed_by: str, remedy: str) -> None:
        """Refuse a covariance that cannot be inverted, naming the assets at fault."""
        if cause := self.singularity:
            raise InvalidInput(f"{needed_by} needs a regular covariance, but {cause}: {remedy}.")

    def require_shrinkable(self) -> None:
        if (rows := self.effective_rows) < 4:
            remedy = ", so lengthen the half-life" if self.half_life else ""
            raise InvalidInput(
                f"Too few rows of returns ({rows:.3g}): shrinkage needs at least 4{remedy}."
            )
        self.require_risk()

    def require_risk(self) -> None:
        if self.constant.all():
            raise InvalidInput(f"The returns of {self.named(self.constant)} are all constant.")

    @cached_property
    def singularity(self) -> str | None:
        """Why the covariance cannot be inverted, if it cannot."""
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
        if self.assets >= self.effective_rows:
            rows = f"{self.effective_rows:.0f} observations"
            return f"the half-life leaves in effect {rows} for {self.assets} assets"
        scale = np.sqrt(self.variances)
        spread, directions = np.linalg.eigh(self.covariance / np.outer(scale, scale))
        riskless = directions[:, spread <= max(spread[0], _DEPENDENT)]
        involved = self.named(np.abs(riskless).max(axis=1) > 1e-4)
        return f"the returns of {involved} are duplicates or combinations of one another"


def row_shares(rows: int, half_life: float | None) -> Array:
    """Weights that sum to 1, and halve with every `half_life` rows back from the newest."""
    decay = np.exp2(np.arange(1 - rows, 1) / half_life) if half_life else np.ones(rows)
    return np.asarray(decay / decay.sum())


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
