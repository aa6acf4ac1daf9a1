"""What an account really held, valued at the close of its month."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from allocator.errors import Blocked, some
from allocator.market.calendars.calendar import Calendar
from allocator.market.calendars.months import Month
from allocator.market.prices.days import Chain
from allocator.market.prices.periods import USABLE, Period
from allocator.model.interface import Note
from allocator.strategy.drift import Opening

# A close that is further than this from what the returns imply follows a split.
_FAR_BY_DAYS, _FAR_BY_MONTHS = 1.15, 1.4


class Valued(NamedTuple):
    price: float  # what one recorded share is worth at the close
    is_exact: bool
    has_split: bool


@dataclass(frozen=True)
class Holding:
    """A position, with what the market did from its price to the end of the account's month."""

    security: int
    symbol: str
    quantity: float
    price: float
    price_day: date
    periods: Mapping[Month, Period]  # from the price's month to the account's
    days: Chain | None  # of the same months
    close: float | None  # the unadjusted price on the last of those days, in the account's unit
    delisting_return: float | None  # if it was delisted within them

    def closing_price(self, calendar: Calendar) -> Valued:
        growth, is_exact = self._growth(calendar)
        price, has_split = self.price * growth, False
        if self.close and self._is_usable:
            far = _FAR_BY_DAYS if is_exact else _FAR_BY_MONTHS
            if not (has_split := not price / far < self.close < price * far):
                price, is_exact = self.close, True
        return Valued(price * (1 + (self.delisting_return or 0)), is_exact, has_split)

    @property
    def _is_usable(self) -> bool:
        return all(period.status in USABLE for period in self.periods.values())

    def _growth(self, calendar: Calendar) -> tuple[float, bool]:
        if not (self.periods and self._is_usable):
            return 1.0, False
        if (growth := self._growth_by_days()) is not None:
            return growth, True
        growth, is_exact = 1.0, True
        for month, period in self.periods.items():
            if period.day > self.price_day:  # its return is spread evenly over its sessions
                share = np.mean([day >= self.price_day for day in calendar.sessions(month)])
                growth *= (1 + (period.total_return or 0)) ** float(share)
                is_exact &= month > Month.of(self.price_day) and period.total_return is not None
        return growth, is_exact

    def _growth_by_days(self) -> float | None:
        if not self.days or self.days.days[-1].item() < self.periods[max(self.periods)].day:
            return None
        after = int(np.searchsorted(self.days.days, np.datetime64(self.price_day), "right"))
        if not after or (self.price_day - self.days.days[after - 1].item()).days > 4:
            return None
        growth = float(self.days.steps[after:].prod())
        return None if math.isnan(growth) else growth


@dataclass(frozen=True)
class Account:
    as_of: date
    cash: float
    holdings: tuple[Holding, ...]  # without those that are kept aside

    def opening(self, drifted: Opening, calendar: Calendar) -> Opening:
        """The next month's start, in the place of the drifted targets."""
        values: dict[int, float] = {}
        estimated = []
        for holding in self.holdings:
            price, is_exact, _ = holding.closing_price(calendar)
            values[holding.security] = values.get(holding.security, 0) + holding.quantity * price
            estimated += [] if is_exact else [holding.symbol]
        if (worth := self.cash + math.fsum(values.values())) <= 0:
            raise Blocked(
                f"The holdings of {self.as_of} are worth {worth:,.2f} at that month's close. "
                "Record them again with `allocator holdings`, or undo them."
            )
        return replace(
            drifted,
            weights={security: value / worth for security, value in values.items()} or None,
            notes=tuple(self._notes(worth, estimated)),
            drifted_targets=drifted.weights,
            in_account=tuple(sorted(values, key=lambda security: -abs(values[security]))),
        )

    def _notes(self, worth: float, estimated: list[str]) -> Iterator[Note]:
        message = (
            f"The month starts from the holdings of {self.as_of}, worth {worth:,.2f} at the close "
            f"of {Month.of(self.as_of)}, with {self.cash / worth:.1%} in cash."
        )
        yield Note("assumed", "from_holdings", message)
        if estimated:
            message = (
                f"The closing value of {some(estimated)} is estimated from the recorded price."
            )
            yield Note("assumed", "estimated_value", message)
