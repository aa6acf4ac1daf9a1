"""The settings that a model reads."""

from dataclasses import dataclass, field
from typing import Literal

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
    shrinkage: bool = False
    trading_cost: float = 0.0
    on_infeasible: Literal["relax", "block"] = "relax"
    constraints: Constraints = field(default_factory=Constraints)
