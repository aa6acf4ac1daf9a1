"""Which monthly returns are doubted until a person has looked at them."""

from collections.abc import Mapping
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocator.market.calendars.months import Month

USABLE = "ok", "accepted"  # the statuses of a return that is used
_HIGHEST, _LOWEST = 3.0, -0.9
_EXTREME = f"a return beyond {_HIGHEST:+.0%} or {_LOWEST:+.0%}"
_FLAT_MONTHS = 3
_FLAT = f"unchanged for {_FLAT_MONTHS} months or more"
_UNJUDGED = ("ok", None), ("suspect", _FLAT)


class Period(NamedTuple):
    """One security's month."""

    day: date  # of its last price
    total_return: float | None
    is_close: bool
    status: str = "ok"
    suspicion: str | None = None

    @property
    def lasting_doubt(self) -> str | None:
        """A suspicion that the value alone does not show, and that a later price must not clear."""
        stands = self.status in ("suspect", "rejected") and self.suspicion not in (_EXTREME, _FLAT)
        return self.suspicion if stands else None

    def doubted(self, suspicion: str | None) -> "Period":
        return self._replace(status="suspect" if suspicion else "ok", suspicion=suspicion)


def split_suspicion(ratio: float) -> str | None:
    """For a step between prices that may be on two scales: 3-for-2 and beyond, either way."""
    if 0.7 < ratio < 1.7:
        return None
    return f"a step of {ratio - 1:+.0%} between prices that are not linked looks like a split"


def near_whole_ratio(steps: Any) -> Any:
    """For a step or an array of them: 2-for-1, 3-for-1 and so on, either way."""
    ratios = np.maximum(steps, 1 / steps)
    return (ratios > 1.5) & (np.abs(ratios / np.rint(ratios) - 1) < 0.05)


def is_split_ratio(step: float) -> bool:
    """Those, or 3-for-2."""
    return bool(near_whole_ratio(step)) or abs(max(step, 1 / step) - 1.5) < 0.005


def gate(stored: Mapping[Month, Period], changes: Mapping[Month, Period]) -> dict[Month, Period]:
    """`stored` with `changes` applied and judged. A verdict stands as long as its value does."""
    series = {**stored, **changes}
    for month, period in changes.items():
        if suspicion := period.suspicion or _extreme(period):
            series[month] = period.doubted(suspicion)
    for month, period in series.items():  # a change can make or break a run that ends later
        if period.total_return == 0 and (period.status, period.suspicion) in _UNJUDGED:
            series[month] = period.doubted(_flat(series, month))
    return series


def may_be_doubted(returns: NDArray[np.float64]) -> bool:
    """False only if `gate` would pass every one of these consecutive returns."""
    flat = np.convolve(returns == 0, np.ones(_FLAT_MONTHS))
    return bool(returns.min() < _LOWEST or returns.max() > _HIGHEST or flat.max() == _FLAT_MONTHS)


def _extreme(period: Period) -> str | None:
    if period.total_return is None or _LOWEST <= round(period.total_return, 12) <= _HIGHEST:
        return None
    return _EXTREME


def _flat(series: Mapping[Month, Period], month: Month) -> str | None:
    """Only the months from the third on are marked: marking the first two would be hindsight."""
    run = (series.get(month - lag) for lag in range(_FLAT_MONTHS))
    return _FLAT if all(p and p.is_close and p.total_return == 0 for p in run) else None
