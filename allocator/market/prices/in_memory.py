"""The returns that an import of one security's prices would store, computed in memory."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from allocator.market.calendars.months import Month
from allocator.market.prices.days import (
    QUOTE,
    Chain,
    Closes,
    Dates,
    Flags,
    Floats,
    joined,
    months_of,
)
from allocator.market.prices.history import PriceHistory, Update
from allocator.market.prices.periods import USABLE, Period, may_be_suspect
from allocator.market.prices.series import Clock, Series

_LONGEST_HALT = 24  # months
_LARGEST_STEP = 4  # a greater step after a halt may be a reverse split, so it is not counted


class Delisting(NamedTuple):
    day: date
    total_return: float | None


class Months(NamedTuple):
    """A security's periods as arrays, with an element for each month that has a price."""

    days: Dates  # of its last price
    returns: Floats  # NaN where unknown
    closes: Flags
    suspects: Flags

    @classmethod
    def of(cls, periods: list[Period]) -> "Months":
        return cls(
            np.array([period.day for period in periods], "M8[D]"),
            np.array([period.total_return for period in periods], float),
            np.array([period.is_close for period in periods], bool),
            np.array([period.status == "suspect" for period in periods], bool),
        )


@dataclass(frozen=True, eq=False)
class InMemoryPrices:
    """Runs an import's `Update`, unless the series has no gap or suspect and so needs none."""

    series: Series
    clock: Clock
    adjusted: bool = True
    is_accepted: Callable[[Month], bool] = lambda _: False  # asked of each suspect month

    @cached_property
    def history(self) -> PriceHistory:
        quotes, history = np.zeros(len(self.series.days), QUOTE), PriceHistory()
        quotes["day"], quotes["value"], quotes["raw"] = self.series.days, self.series.values, np.nan
        seams = np.zeros(len(quotes) - 1, bool)
        Update(history, self.clock, version=0).add_prices(quotes, self.adjusted, seams)
        for month, period in history.periods.items():
            if period.status == "suspect" and self.is_accepted(month):
                history.periods[month] = period._replace(status="accepted")
        return history

    @cached_property
    def months(self) -> Months:
        if not len(self.series.days):
            return Months.of([])
        return self._simple_months or Months.of(
            [p for _, p in sorted(self.history.periods.items())]
        )

    def chain(self) -> Chain:
        """The prices as `Chain.unbroken` joins them."""
        months, days, prices = self.months, self.series.days, self.series.values
        resumptions = np.full(len(months.days), np.nan)
        if not (self._simple_months and np.diff(self.series.month_ends, prepend=-1).min() > 1):
            periods, edges = sorted(self.history.periods.items()), self.history.prices
            usable = {month for month, period in periods if period.status in USABLE}
            quotes = joined({m: own for m, own in self.history.days.items() if m in usable})
            days, prices = quotes["day"], quotes["value"]
            for row, ((last, old), (month, new)) in enumerate(pairwise(periods), start=1):
                if last in usable and not (old.is_close and last == month - 1):
                    resumptions[row] = (edges[new.day].adjusted or np.nan) / (
                        edges[old.day].adjusted or np.nan
                    )
        closes = Closes(months.days, months.returns, ~months.suspects, resumptions)
        return Chain.unbroken(days, prices, closes)

    def return_after_halt(self, halted: Month, delisting: Delisting | None) -> float | None:
        """The return from a halt to the next price or the delisting, as in the SQL function."""
        if delisting and Month.of(delisting.day) <= halted:
            return None
        growth, may_sell = None, False
        if self.series.days[-1].item() >= (halted + 1).first_day:
            growth, may_sell = self._reopening(halted, delisting)
        if delisting and delisting.total_return is not None and not may_sell:
            growth = (growth or 1) * (1 + delisting.total_return)
        return None if growth is None else growth - 1

    def halt_days(self, halted: Month) -> tuple[date, date | None]:
        """The last day with a price up to the month, and the next one, as in the SQL function."""
        end, latest = ((halted + n).first_day for n in (1, _LONGEST_HALT + 1))
        days = self.history.prices.keys()
        return max(d for d in days if d < end), min(
            (d for d in days if end <= d < latest), default=None
        )

    def _reopening(self, halted: Month, delisting: Delisting | None) -> tuple[float | None, bool]:
        """The step to the next price, and whether a holder could then escape any delisting."""
        periods, prices = self.history.periods, self.history.prices
        before = periods.get(halted) or periods[halted - 1]
        month = min(later for later in periods if later > halted)
        first = min(day for day in prices if day >= month.first_day)
        old, new = prices[before.day].adjusted, prices[first].adjusted
        if not (old and new and before.status in USABLE):
            return None, False
        if month > halted + _LONGEST_HALT or new / old > _LARGEST_STEP:
            return None, False
        is_last = delisting and Month.of(delisting.day) <= month and first == periods[month].day
        return new / old, not is_last

    @cached_property
    def _simple_months(self) -> Months | None:
        """The months by array arithmetic, a fast path. None if there may be a gap or a suspect."""
        ends = self.series.month_ends
        bare = _unbroken_months(self.series.days[ends].tobytes(), self.clock)
        if bare is None or not self.adjusted or self.clock.calendar.closed_months:
            return None
        closes = self.series.values[ends]
        returns = closes[1:] / closes[:-1] - 1
        return (
            None if may_be_suspect(returns) else bare._replace(returns=np.append(np.nan, returns))
        )


@lru_cache(maxsize=64)  # most securities have the same days
def _unbroken_months(last_days: bytes, clock: Clock) -> Months | None:
    """The months of these last days, without returns. None if a month or a close is missing."""
    days = np.frombuffer(last_days, "M8[D]")
    months = Months.of(list(map(clock.period, days.tolist())))
    are_consecutive = (np.diff(months_of(days)).astype(int) == 1).all()
    return months if len(days) > 1 and are_consecutive and months.closes[:-1].all() else None
