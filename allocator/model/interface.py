"""What every model is given, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Market:
    """All eligible members, chosen or not."""

    monthly: Array  # months × members, NaN where missing
    caps: Array  # capitalisations or index weights on any one scale; NaN where unknown
    chosen: NDArray[np.intp]  # the column of each of the window's names
    daily: Array | None = None  # sessions × members, as `Window.daily`

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(f"member {column}" for column in range(len(self.caps)))


@dataclass(frozen=True)
class Window:
    """Everything that a model may know when it decides a month."""

    names: tuple[str, ...]
    monthly: Array  # months × names of simple total returns, oldest first, NaN where missing
    drifted: Array | None = None  # 0 for an entrant; None when there is no previous month
    forced_sales: float = 0.0  # the sum of |drifted weight| over the names that left
    # As text, where known: by `attribute_key`, then by name.
    attributes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    # The rest is given only to a model that asks for it in the catalog.
    # Monthly fractions, row for row with `monthly` and NaN where unknown, by upper-case name.
    factors: Mapping[str, Array] = field(default_factory=dict)  # MKT-RF, SMB, HML, RF
    benchmarks: Mapping[str, Array] = field(default_factory=dict)  # changes of SPC, NDX, ...
    market: Market | None = None
    months_into_year: int = 0  # 0 in January
    growth_this_year: float = 1.0  # wealth now over wealth at the start of the year
    daily: Array | None = None  # sessions × names, like `monthly`; given under the daily horizon
    tracked: Array | None = None  # the tracked portfolio's weights, which sum to 1
    barred: NDArray[np.bool_] | None = None  # the names that are tracked but may not be held

    @property
    def holdable(self) -> NDArray[np.intp]:
        """The columns of the names that may be held."""
        return np.arange(len(self.names)) if self.barred is None else np.flatnonzero(~self.barred)

    def without_barred(self) -> Self:
        """The window that there would be if nothing were tracked."""
        if self.barred is None or not self.barred.any():
            return self
        columns, drifted = self.holdable, self.drifted
        sold = 0.0 if drifted is None else float(np.abs(drifted[self.barred]).sum())
        return replace(
            self,
            names=tuple(self.names[column] for column in columns),
            monthly=self.monthly[:, columns],
            daily=None if self.daily is None else self.daily[:, columns],
            drifted=None if drifted is None else drifted[columns],
            forced_sales=self.forced_sales + sold,
            market=self.market and replace(self.market, chosen=self.market.chosen[columns]),
            tracked=None,
            barred=None,
        )


@dataclass(frozen=True)
class Note:
    """Something assumed, relaxed, retried or binding. It is stored with the month."""

    kind: Literal["assumed", "relaxed", "retried", "binding", "warning"]
    code: str  # a stable name for SQL, such as "max_turnover" or "lambda1_near_zero"
    message: str
    requested: float | None = None
    applied: float | None = None


@dataclass(frozen=True)
class Calibration:
    """The radius δ and the floor ᾱ, with the quantities behind them. Rates are per row."""

    delta: float
    alpha_bar: float
    v0: float
    lambda1: float
    rho: float
    radius: str  # the rule: "corrected", "published", "mean" or "fixed"
    observations: int
    assets: int
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class Allocation:
    weights: Array
    notes: tuple[Note, ...] = ()
    calibration: Calibration | None = None
    worst_case_return: float | None = None
    worst_case_volatility: float | None = None
    tracking_error: float | None = None  # estimated, a year

    def noting(self, *notes: Note) -> Self:
        return replace(self, notes=(*notes, *self.notes))
