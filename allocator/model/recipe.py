"""The settings that a model reads."""

from dataclasses import dataclass, field
from typing import Literal

from allocator.model.checks import check_calibration, check_norm, check_trading, require, within
from allocator.model.constraints import Constraints


@dataclass(frozen=True, kw_only=True)
class Recipe:
    model: str = "drmv"
    return_horizon: Literal["monthly", "annual"] = "monthly"
    target_return: float = 0.10
    radius: Literal["corrected", "published", "mean"] | float = "corrected"
    confidence: float = 0.95
    floor_confidence: float = 0.95
    hac_lags: int = 0
    norm: float = 2.0
    transport: Literal["identity", "inverse_variance", "inverse_covariance"] = "identity"
    shrinkage: bool = False
    trading_cost: float = 0.0
    on_infeasible: Literal["relax", "block"] = "relax"
    constraints: Constraints = field(default_factory=Constraints)

    def __post_init__(self) -> None:
        known = self.return_horizon in ("monthly", "annual")
        require(known, "return_horizon", self.return_horizon, '"monthly" or "annual"')
        plausible = within(self.target_return, high=1) and self.target_return > -1
        wanted = "a fraction a year above -1 and at most 1, such as 0.10 for 10%"
        require(plausible, "target_return", self.target_return, wanted)
        known = self.transport in ("identity", "inverse_variance", "inverse_covariance")
        wanted = '"identity", "inverse_variance" or "inverse_covariance"'
        require(known, "transport", self.transport, wanted)
        check_calibration(self.radius, self.confidence, self.floor_confidence, self.hac_lags)
        check_norm(self.norm, self.transport != "identity")
        check_trading(self.trading_cost, self.on_infeasible)

    @property
    def rho(self) -> float:
        """The target return over one horizon."""
        if self.return_horizon == "annual":
            return self.target_return
        return float((1 + self.target_return) ** (1 / 12) - 1)
