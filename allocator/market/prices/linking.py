"""Joining a new import of prices to the stored history.

Vendors rescale all earlier prices at each dividend and split, so a return is computed inside one
import wherever it can be, and across two only through a day that both have.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import NamedTuple

from allocator.market.calendars.months import Month
from allocator.market.prices.breaks import DAYS_MOVE, looks_like_split, split_suspicion
from allocator.market.prices.days import COARSE, ROUNDING
from allocator.market.prices.periods import Period
from allocator.market.prices.series import Clock, Series
from allocator.market.prices.suspicions import Code, Suspicion

_DIVIDEND = 0.95  # dividends between two downloads seldom lower past prices by more
_UNEXPLAINED = Suspicion(
    Code.UNEXPLAINED_CHANGE,
    "its last price changed by more than a dividend or split explains: import from a month earlier",
)


class Price(NamedTuple):
    adjusted: float | None
    raw: float | None
    vintage: int  # the import whose scale `adjusted` is on
    currency: str | None = None  # the unit of `raw`


def supersedes(new: Period, old: Period | None) -> bool:
    """Whether to store `new`. An earlier day's price, a lost return or a repeat is not stored."""
    if old is None or new.day > old.day:
        return True
    if new.day < old.day:
        return False
    if new.suspicion and new.suspicion.code.is_stated_by_file and old.status == "ok":
        return True
    if new.total_return is None or old.total_return is None:
        closes_a_first_month = old.total_return is None and new.is_close > old.is_close
        return new.total_return is not None or closes_a_first_month
    if old.status in ("ok", "suspect") and (new.suspicion == _UNEXPLAINED) != (
        old.suspicion == _UNEXPLAINED
    ):
        return True
    is_reviewed = old.status in ("accepted", "rejected")
    noise = COARSE * (1 + old.total_return) if is_reviewed else ROUNDING
    return abs(new.total_return - old.total_return) > noise or new.is_close > old.is_close


def corrected(old: Period, factor: float, is_close: bool = False) -> Period:
    """Multiply a month's growth by a factor. It is suspect if both are as large as a split."""
    growth = (1 + (old.total_return or 0)) * factor
    suspicion = split_suspicion(factor) if split_suspicion(growth) else None
    return Period(old.day, growth - 1, old.is_close or is_close).with_suspicion(suspicion)


@dataclass
class Linker:
    series: Series
    raw: Series  # the unadjusted closes of the same days; NaN where unknown
    stored: Mapping[Month, Period]
    prices: Mapping[date, Price]
    clock: Clock
    quoted: bool = True  # False for a level compounded from returns, whose scale means nothing
    split: float = 1.0  # the product of the splits on record since the series began
    spliced: list[Month] = field(default_factory=list)  # joined with no day in common

    def periods(self) -> dict[Month, Period]:
        """The period of each month that the series affects."""
        found = {month: self._from_series(month) for month in self._ends}
        for month in self.stored.keys() - self._ends.keys():
            if month - 1 in self._ends and self._ends[month - 1][0].is_close:
                found[month] = self._month_after(month - 1)
        return found

    def is_first_close_ambiguous(self) -> bool:
        """Whether the first close differs from the stored one and may be a correction."""
        first = min(self._ends, default=None)
        if first is None or not self._restates(first) or self._is_lone_correction(first):
            return False
        if self._earlier_day(first) or self.stored[first].total_return is None:
            return False
        day = self.stored[first].day
        if self.prices[day].raw and not math.isnan(self.raw.on(day) or math.nan):
            return False  # the unadjusted closes have settled it
        if first + 1 not in self._ends:
            return True
        return self._stored_price(first + 1) == self._ends[first + 1][1]

    @cached_property
    def _ends(self) -> dict[Month, tuple[Period, float]]:
        """The series' last price in each month, unless a later one is stored."""
        ends = {}
        for day, price in self.series.at(self.series.month_ends):
            month, period = Month.of(day), self.clock.period(day)
            if month not in self.stored or self.stored[month].day <= period.day:
                ends[month] = period, price
        return ends

    def _from_series(self, month: Month) -> Period:
        """The period of a month whose last price comes from the series."""
        period, price = self._ends[month]
        if previous := self._ends.get(month - 1):
            before, base = previous
            return period._replace(total_return=price / base - 1) if before.is_close else period
        old = self.stored.get(month)
        if old and old.total_return is not None:
            if self._is_lone_correction(month):
                return corrected(old, price / self._known_price(month))
            return self._continued(month, old, 1 + old.total_return)
        if month - 1 not in self.stored or not self.stored[month - 1].is_close:
            return period
        if linked := self._rescaled(month - 1):
            return period._replace(total_return=price / linked - 1)
        if not (self.quoted and (unlinked := self._stored_price(month - 1))):
            return period
        return self._splice(
            month, period, price / unlinked, self.series.first_in(month)[1] / unlinked
        )

    def _continued(self, month: Month, old: Period, growth: float) -> Period:
        """Extend a month's stored growth to its new last price. A lasting suspicion stays."""
        period, price = self._ends[month]
        suspicion = old.lasting_suspicion
        anchor = price if old.day == period.day else self.series.on(old.day)
        if anchor is None:
            anchor = self._rescaled(month)
        elif (earlier := self._earlier_day(month)) and self._is_same_vintage(earlier, old.day):
            # If the two days disagree about the scale, the later price has been corrected.
            implied = self._known_price(month) * self._shared[earlier]
            if abs(implied / anchor - 1) > COARSE:
                anchor = implied
        elif self.quoted and (known := self._stored_price(month)):
            correction, new_suspicion = self._correction(old, anchor / known, growth)
            anchor, suspicion = anchor / correction, new_suspicion or suspicion
        if anchor:
            return period._replace(total_return=growth * (price / anchor) - 1).with_suspicion(
                suspicion
            )
        if not (self.quoted and (unlinked := self._stored_price(month))):
            return period
        step = self.series.first_in(month)[1] / unlinked
        spliced = self._splice(month, period, growth * price / unlinked, step)
        return spliced.with_suspicion(spliced.suspicion or suspicion)

    def _correction(
        self, old: Period, factor: float, growth: float
    ) -> tuple[float, Suspicion | None]:
        """The part of a change in a month's last price that is a correction, not a rescaling.

        Used when no earlier day is shared. Also returns a suspicion if the change is ambiguous.
        """
        if abs(factor - 1) < ROUNDING or self._is_rescaling(old.day, factor):
            return 1, None
        was, now = self.prices[old.day].raw, self.raw.on(old.day)
        has_raw = was is not None and now is not None and not math.isnan(now)
        moved = now / was if was and now and has_raw else factor
        # Some vendors adjust their plain close for splits too, so that may move by a split's ratio.
        least = 1 - COARSE if has_raw else _DIVIDEND
        if self.split != 1 and least <= moved * self.split <= 1 + COARSE:
            return 1, None
        is_split = looks_like_split(moved, DAYS_MOVE)
        calms = abs(math.log(max(growth, ROUNDING) * moved)) < abs(math.log(max(growth, ROUNDING)))
        if is_split and not calms:
            return 1, None
        if not has_raw:
            return 1, None if _DIVIDEND <= factor <= 1 + COARSE else _UNEXPLAINED
        is_ambiguous = is_split and not split_suspicion(growth)
        return moved if abs(moved - 1) > ROUNDING else 1, _UNEXPLAINED if is_ambiguous else None

    def _is_rescaling(self, day: date, factor: float) -> bool:
        """Whether a later shared day moved by the same factor."""
        later = min((other for other in self._shared if other > day), default=None)
        moved = self._shared[later] if later else 1
        return abs(moved - 1) > COARSE and abs(moved / factor - 1) < COARSE

    def _month_after(self, month: Month) -> Period:
        """The period of the stored month after `month`, which the series does not reach."""
        period, price = self._ends[month]
        old, after = self.stored.get(month), self.stored[month + 1]
        if old and old.day == period.day and after.total_return is not None:
            # A rescaling moves the earlier prices too, so a last price alone was corrected.
            earlier = self._earlier_day(month)
            alone = self._restates(month) and earlier and self._shared[earlier] == 1
            # If the month's return is unchanged, the earlier day was just on another scale.
            alone = alone and supersedes(self._from_series(month), old)
            if self._is_lone_correction(month) or (self.quoted and alone):
                return corrected(after, self._known_price(month) / price)
            return after
        bare = Period(after.day, None, after.is_close)
        if linked := self._rescaled(month + 1):
            return bare._replace(total_return=linked / price - 1)
        if not (self.quoted and (unlinked := self._stored_price(month + 1))):
            return bare
        return self._splice(month + 1, bare, unlinked / price, unlinked / price)

    def _splice(self, month: Month, period: Period, growth: float, step: float) -> Period:
        self.spliced.append(month)
        return period._replace(total_return=growth - 1).with_suspicion(split_suspicion(step))

    def _restates(self, month: Month) -> bool:
        """Whether the series gives a stored month's last day another price."""
        period, price = self._ends[month]
        return (
            self._stored_price(month) not in (None, price) and self.stored[month].day == period.day
        )

    def _is_lone_correction(self, month: Month) -> bool:
        """Whether the series restates one isolated price, which can only be a correction."""
        alone = month - 1 not in self._ends and month + 1 not in self._ends
        only_row = self.series.first_in(month)[0] >= self._ends[month][0].day
        return self.quoted and alone and only_row and self._restates(month)

    def _stored_price(self, month: Month) -> float | None:
        price = self.prices.get(self.stored[month].day) if month in self.stored else None
        return price.adjusted if price else None

    def _known_price(self, month: Month) -> float:
        return self.prices[self.stored[month].day].adjusted or 0.0

    def _earlier_day(self, month: Month) -> date | None:
        """The last day before a stored month's own that the series has too."""
        return max((day for day in self._shared if day < self.stored[month].day), default=None)

    def _is_same_vintage(self, day: date, other: date) -> bool:
        return other in self.prices and self.prices[day].vintage == self.prices[other].vintage

    @cached_property
    def _shared(self) -> dict[date, float]:
        """The new price over the stored one, on each day that has both."""
        pairs = ((day, self.series.on(day), old.adjusted) for day, old in self.prices.items())
        # A price from after a month's last session is stored on that session.
        closes = {period.day: price for period, price in self._ends.values()}
        return {day: closes.get(day, new) / old for day, new, old in pairs if new and old}

    def _rescaled(self, month: Month) -> float | None:
        """A stored month's last price on the new scale, by its vintage's nearest shared day."""
        day = self.stored[month].day
        alike = [other for other in self._shared if self._is_same_vintage(other, day)]
        if not (alike and (wanted := self._stored_price(month))):
            return None
        return wanted * self._shared[min(alike, key=lambda other: (abs(other - day), other))]
