"""One security's imported rows, and the months that they make."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from allocator.market.calendars.calendar import Calendar
from allocator.market.calendars.months import Month
from allocator.market.prices.days import Dates, Floats, month_bounds
from allocator.market.prices.periods import Period

_CLOSE_WITHIN = timedelta(days=7)


@dataclass(frozen=True)
class Clock:
    """Decides whether a price closes its month, as of the day of an import."""

    calendar: Calendar
    today: date

    def period(self, day: date) -> Period:
        """The period of a month whose last price is on this day, with no return yet."""
        return _period(self.calendar, self.today, day)


@lru_cache(maxsize=2**16)  # every security asks about the same days
def _period(calendar: Calendar, today: date, day: date) -> Period:
    last = calendar.last_session(Month.of(day))
    is_close = day >= last or (today > last and last - day <= _CLOSE_WITHIN)
    return Period(min(day, last), None, is_close)


@dataclass(frozen=True)
class Series:
    days: Dates  # rising, in days
    values: Floats

    @cached_property
    def month_ends(self) -> NDArray[np.intp]:
        """The last row of each month."""
        return month_bounds(self.days)[1]

    def at(self, rows: NDArray[np.intp]) -> list[tuple[date, float]]:
        return list(zip(self.days[rows].tolist(), self.values[rows].tolist(), strict=True))

    def on(self, day: date) -> float | None:
        return self._by_day.get(day)

    @cached_property
    def _by_day(self) -> dict[date, float]:
        return dict(zip(self.days.tolist(), self.values.tolist(), strict=True))

    def first_in(self, month: Month) -> tuple[date, float]:
        row = int(np.searchsorted(self.days, np.datetime64(month.first_day)))
        return self.days[row].item(), float(self.values[row])


def compound(returns: Series, calendar: Calendar) -> Series:
    """Daily returns as a level, which starts at 1 on the trading day before the first."""
    days, levels = returns.days, np.cumprod(1 + np.nan_to_num(returns.values))
    levels = np.maximum(levels, np.finfo(float).tiny)  # a total loss must still divide
    if np.isnan(returns.values[0]):
        return Series(days, levels)
    eve = calendar.session_by(days[0].item() - timedelta(1))
    return Series(np.insert(days, 0, np.datetime64(eve)), np.insert(levels, 0, 1.0))


def months_with_holes(days: Dates, calendar: Calendar) -> list[Month]:
    """Months that lack more than a few trading days between the first of `days` and the last."""
    first, last = days[0].item(), days[-1].item()
    starts, counts = np.unique(days.astype("M8[M]").astype("M8[D]"), return_counts=True)
    return [
        month
        for month, count in zip(map(Month.of, starts.tolist()), counts, strict=True)
        if sum(first <= day <= last for day in calendar.sessions(month)) - count > 3
    ]
