"""A security's monthly returns, and the screen that marks extreme and flat ones as suspect."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocator.market.calendars.months import Month
from allocator.market.prices.suspicions import Code, Suspicion

USABLE = "ok", "accepted"  # the statuses of a return that is used
_HIGHEST, _LOWEST = 3.0, -0.9
_EXTREME = Suspicion(Code.EXTREME, f"a return beyond {_HIGHEST:+.0%} or {_LOWEST:+.0%}")
_FLAT_MONTHS = 3
_FLAT = Suspicion(Code.FLAT, f"unchanged for {_FLAT_MONTHS} months or more")
_SCREENED_FOR_FLATNESS = ("ok", None), ("suspect", _FLAT)


class Period(NamedTuple):
    """One security's return in one month."""

    day: date  # of its last price
    total_return: float | None
    is_close: bool  # whether that price is late enough to close the month
    status: str = "ok"
    suspicion: Suspicion | None = None

    @property
    def lasting_suspicion(self) -> Suspicion | None:
        """The suspicion that a later price in the same month inherits, if any."""
        lasts = self.suspicion and self.suspicion.code.outlasts_later_prices
        return self.suspicion if lasts and self.status not in USABLE else None

    def with_suspicion(self, suspicion: Suspicion | None) -> "Period":
        return self._replace(status="suspect" if suspicion else "ok", suspicion=suspicion)


def screen(stored: Mapping[Month, Period], changes: Mapping[Month, Period]) -> dict[Month, Period]:
    """Apply `changes` to `stored` and mark the suspects. An unchanged month keeps its verdict."""
    series = {**stored, **changes}
    for month, period in changes.items():
        if suspicion := period.suspicion or _extreme(period):
            series[month] = period.with_suspicion(suspicion)
    for month, period in series.items():  # a change can make or break a run that ends later
        if period.total_return == 0 and (period.status, period.suspicion) in _SCREENED_FOR_FLATNESS:
            flat = _flat(series, month)
            series[month] = period if flat == period.suspicion else period.with_suspicion(flat)
    return series


def may_be_suspect(returns: NDArray[np.float64]) -> bool:
    """False only if `screen` would pass every one of these consecutive returns."""
    flat = np.convolve(returns == 0, np.ones(_FLAT_MONTHS))
    return bool(returns.min() < _LOWEST or returns.max() > _HIGHEST or flat.max() == _FLAT_MONTHS)


def _extreme(period: Period) -> Suspicion | None:
    if period.total_return is None or _LOWEST <= round(period.total_return, 12) <= _HIGHEST:
        return None
    return _EXTREME


def _flat(series: Mapping[Month, Period], month: Month) -> Suspicion | None:
    """Only the months from the third on are marked: marking the first two would be hindsight."""
    run = (series.get(month - lag) for lag in range(_FLAT_MONTHS))
    return _FLAT if all(p and p.is_close and p.total_return == 0 for p in run) else None
