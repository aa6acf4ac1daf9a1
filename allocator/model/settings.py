"""The settings that a model reads."""

import math
from dataclasses import dataclass, field
from typing import Literal

from allocator.model.checks import (
    check_calibration,
    check_half_life,
    check_norm,
    check_objective,
    check_trading,
    require,
    within,
)
from allocator.model.limits.constraints import Constraints

SESSIONS_A_MONTH = 21
PERIODS_A_YEAR = {"daily": 12 * SESSIONS_A_MONTH, "monthly": 12, "annual": 1}


@dataclass(frozen=True, kw_only=True)
class ModelSettings:
    model: str = "drmv"
    objective: Literal["volatility", "tracking_error"] = "volatility"
    return_horizon: Literal["monthly", "annual", "daily"] = "monthly"
    half_life_months: float | None = None
    target_return: float = 0.10
    radius: Literal["corrected", "published", "mean"] | float = "corrected"
    confidence: float = 0.95
    floor_confidence: float = 0.95
    hac_lags: int = 0
    norm: float = 2.0
    transport: Literal["identity", "inverse_variance", "inverse_covariance"] = "identity"
    shrinkage: bool | Literal["nonlinear"] = False
    trading_cost: float = 0.0
    on_infeasible: Literal["relax", "block"] = "relax"
    constraints: Constraints = field(default_factory=Constraints)

    def __post_init__(self) -> None:
        known = self.return_horizon in PERIODS_A_YEAR
        require(known, "return_horizon", self.return_horizon, '"monthly", "annual" or "daily"')
        check_half_life(self.half_life_months, "half_life_months", "months")
        known = self.shrinkage in (True, False, "nonlinear")
        require(known, "shrinkage", self.shrinkage, 'true, false or "nonlinear"')
        plausible = within(self.target_return, high=1) and self.target_return > -1
        wanted = "a fraction a year above -1 and at most 1, such as 0.10 for 10%"
        require(plausible, "target_return", self.target_return, wanted)
        floor = self.constraints.min_return
        plausible = floor is None or -1 < floor <= 1
        require(plausible, "min_return", floor, wanted)
        cap = self.constraints.max_tracking_error
        require(
            (cap or 0) <= 1, "max_tracking_error", cap, "a fraction a year, such as 0.03 for 3%"
        )
        check_objective(self.objective)
        known = self.transport in ("identity", "inverse_variance", "inverse_covariance")
        wanted = '"identity", "inverse_variance" or "inverse_covariance"'
        require(known, "transport", self.transport, wanted)
        check_calibration(self.radius, self.confidence, self.floor_confidence, self.hac_lags)
        check_norm(self.norm, self.transport != "identity")
        check_trading(self.trading_cost, self.on_infeasible)

    @property
    def needing_track(self) -> list[str]:
        """The settings in use that mean nothing without a tracked portfolio."""
        return ["objective"] * (self.objective == "tracking_error") + self.constraints.active

    @property
    def rho(self) -> float:
        """The target return over one horizon."""
        if self.return_horizon == "annual":
            return self.target_return
        return float((1 + self.target_return) ** (1 / PERIODS_A_YEAR[self.return_horizon]) - 1)

    @property
    def rows_a_month(self) -> int:
        return SESSIONS_A_MONTH if self.return_horizon == "daily" else 1

    @property
    def half_life(self) -> float | None:
        """The half-life in rows."""
        return self.half_life_months and self.half_life_months * self.rows_a_month

    @property
    def cost_per_row(self) -> float:
        """The trading cost beside one row's volatility: a month's is √21 times a day's."""
        return self.trading_cost / math.sqrt(self.rows_a_month)
