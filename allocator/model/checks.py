"""Range checks on settings, shared by strategies and the Python interface."""

import math
from collections.abc import Sequence
from numbers import Integral, Real

from allocator.errors import InvalidInput, listing

RADIUS_RULES = ("corrected", "published", "mean")
TRACKED_COUNT = "every tracked name counts, held or not"


def require(holds: bool, setting: str, value: object, wanted: str) -> None:
    if not holds:
        raise InvalidInput(f"{setting} = {value!r} cannot be used: give {wanted}.")


def within(value: object, low: float = -math.inf, high: float = math.inf) -> bool:
    """Whether the value is a finite number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    return math.isfinite(value) and low <= float(value) <= high


def check_calibration(
    radius: object, confidence: float, floor_confidence: float, lags: int
) -> None:
    known = radius in RADIUS_RULES if isinstance(radius, str) else within(radius, 0)
    require(known, "radius", radius, '"corrected", "published", "mean" or a number from 0 up')
    for setting, level in ("confidence", confidence), ("floor_confidence", floor_confidence):
        wanted = "a probability from 0.5 up to but not including 1, such as 0.95"
        require(within(level, 0.5) and level < 1, setting, level, wanted)
    whole = isinstance(lags, Integral) and within(lags, 0)
    require(whole, "hac_lags", lags, "a whole number from 0 up")


def check_norm(norm: float, has_transport: bool) -> None:
    infinite = isinstance(norm, float) and norm == math.inf
    require(infinite or within(norm, 1), "norm", norm, "a number from 1 up, or inf")
    wanted = "norm = 2 with a quadratic transport cost, or leave out transport"
    require(norm == 2 or not has_transport, "norm", norm, wanted)


def check_half_life(half_life: object, setting: str, unit: str) -> None:
    positive = half_life is None or (within(half_life, 0) and half_life != 0)
    require(positive, setting, half_life, f"a number of {unit} above 0, or leave it out")


def check_objective(objective: object) -> None:
    known = objective in ("volatility", "tracking_error")
    require(known, "objective", objective, '"volatility" or "tracking_error"')


def require_track(settings: Sequence[str], remedy: str) -> None:
    """Refuse these settings, if there are any, for want of a tracked portfolio."""
    if settings:
        raise InvalidInput(f"Nothing is tracked, so {listing(settings)} cannot apply: {remedy}.")


def check_trading(trading_cost: float, on_infeasible: str) -> None:
    wanted = "a fraction of the value traded from 0 to 1, such as 0.001 for 10 basis points"
    require(within(trading_cost, 0, 1), "trading_cost", trading_cost, wanted)
    known = on_infeasible in ("relax", "block")
    require(known, "on_infeasible", on_infeasible, '"relax" or "block"')
