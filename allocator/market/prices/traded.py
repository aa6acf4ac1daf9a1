"""One security's recent months, with its closes as they traded.

Some vendors divide their unadjusted close by every later split. A quantity is of its own day, so
it needs the close of that day before any such division.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from itertools import accumulate
from operator import mul

import numpy as np

from allocator.market.calendars.calendar import Calendar
from allocator.market.calendars.months import Month
from allocator.market.prices.actions import Action, between, splits_among
from allocator.market.prices.days import COARSE, Chain
from allocator.market.prices.periods import USABLE, Period

_MISDATED = timedelta(days=7)  # the furthest that a split's step may be from its day on record
_LONG_WEEKEND = 4  # days


@dataclass(frozen=True)
class RecentPrices:
    """All amounts are in the main unit of the closes' currency: pounds, never pence."""

    periods: Mapping[Month, Period]
    days: Chain | None  # of the months whose return is usable
    stored_closes: Mapping[date, float]  # unadjusted, as last imported
    actions: Sequence[Action] = ()
    is_plain: bool = False  # the returns are from plain closes, and so lack dividends
    # Closes as they were first stored, on days that a later import only rescaled.
    before_rescaling: Mapping[date, float] = field(default_factory=dict)

    @cached_property
    def closes(self) -> dict[date, float]:
        """The closes as they traded, by rising day."""
        closes = dict(sorted({**self.stored_closes, **self.before_rescaling}.items()))
        if not (closes and (splits := splits_among(self.actions))):
            return closes
        newest = max(closes)
        if seen := between(splits, min(closes), newest):
            after = min((day for day in closes if day >= seen[-1].day + _MISDATED), default=newest)
            scales = {day: self._divided_by(closes, day, after) for day in closes if day < after}
            closes = {day: close * scales.get(day, 1) for day, close in closes.items()}
        if self.before_rescaling and (coming := between(splits, newest, date.max)):
            # An import that rescaled its overlap by the coming split has divided its new days too.
            shared, ratio = max(self.before_rescaling), coming[0].amount
            if math.isclose(closes[shared] / self.stored_closes[shared], ratio, rel_tol=COARSE):
                closes |= {day: close * ratio for day, close in closes.items() if day > shared}
        return closes

    def _divided_by(self, closes: Mapping[date, float], day: date, after: date) -> float:
        """The product of the splits by which a close was divided: the first few that follow it."""
        ratios = [split.amount for split in between(splits_among(self.actions), day, after)]
        if not ratios or (growth := self.growth(day, after)) is None:
            return 1.0
        missing = math.prod(ratios) * closes[after] / (closes[day] * growth)
        products = accumulate(ratios, mul, initial=1.0)
        return min(products, key=lambda product: abs(math.log(product / missing)))

    def periods_between(self, after: date, through: date) -> dict[Month, Period]:
        """The months from that of `after`, as far as they have ended by `through`."""
        first = Month.of(after)
        return {m: p for m, p in self.periods.items() if m >= first and p.day <= through}

    def growth(self, start: date, end: date) -> float | None:
        """1 + the total return between the closes of two days; None if it is not known."""
        months = [self.periods.get(m) for m in Month.of(start).through(Month.of(end))]
        periods = [period for period in months if period and period.status in USABLE]
        if len(periods) < len(months):
            return None
        growth = self._left_in_month(start) / self._left_in_month(end)
        for period in periods[1:]:
            growth *= math.nan if period.total_return is None else 1 + period.total_return
        return growth if growth > 0 else None

    def _left_in_month(self, day: date) -> float:
        """The growth from a day's close to its month's last price; NaN if it is not known."""
        last = self.periods[Month.of(day)].day
        if day >= last:
            return 1.0
        if not self.days:
            return math.nan
        start, end = np.searchsorted(self.days.days, np.array([day, last], "M8[D]"), "right")
        if not start or self.days.days[end - 1].item() < last:
            return math.nan
        is_priced = (day - self.days.days[start - 1].item()).days <= _LONG_WEEKEND
        return float(self.days.steps[start:end].prod()) if is_priced else math.nan

    def estimated_growth(self, start: date, through: date, calendar: Calendar) -> float:
        """The growth without days: a month's return is spread evenly over its sessions."""
        growth = 1.0
        for month, period in self.periods_between(start, through).items():
            if period.day > start:
                share = np.mean([day >= start for day in calendar.sessions(month)])
                growth *= (1 + (period.total_return or 0)) ** float(share)
        return growth

    def close_on(self, day: date) -> float | None:
        """The close of that day, or of the session just before a weekend or a holiday."""
        known = (day - timedelta(back) for back in range(_LONG_WEEKEND + 1))
        return next((self.closes[day] for day in known if day in self.closes), None)
