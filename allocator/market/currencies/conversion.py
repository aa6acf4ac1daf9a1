"""Returns in a base currency. Each price is converted at the rate of its own day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np

from allocator.market.calendars.months import Month
from allocator.market.currencies.rates import Rates
from allocator.market.prices.days import Chain, Dates, Floats, as_dates


class Currency(NamedTuple):
    """What a security is priced in."""

    code: str  # never a hundredth: GBP, and not GBX
    is_assumed: bool  # from its exchange, since no import stated it


class Gap(NamedTuple):
    """The days on which a security has a price and its currency has no rate."""

    security: int
    days: Dates
    is_daily: bool  # if so, only daily returns need those rates


@dataclass
class Conversion:
    """It changes nothing for a security in the base currency, or if there is no base currency.

    A return that lacks a rate becomes NaN. Its day goes in `gaps`, unless rates begin later.
    """

    base: str | None
    currencies: Mapping[int, Currency]  # by security
    rates: Rates
    gaps: list[Gap] = field(default_factory=list)

    def monthly_growths(
        self, securities: Sequence[int], first: Month, last_days: Dates, returns: Floats
    ) -> Floats:
        """What exchange rates multiply each 1 + return by, for rows of months from `first` on.

        A return with no price before it, as from a file of returns, starts at the month's turn.
        """
        growths = np.ones_like(returns)
        eves = as_dates([(first + row).first_day for row in range(len(returns))]) - 1
        for column, security in enumerate(securities):
            if self._is_foreign(security):
                ends, rows = last_days[:, column], ~np.isnan(returns[:, column])
                starts = np.where(np.isnat(before := np.append(eves[0], ends[:-1])), eves, before)
                old, new = (self._prices(security, days[rows], False) for days in (starts, ends))
                growths[rows, column] = new / old
        return growths

    def chain(self, security: int, chain: Chain) -> Chain:
        if not self._is_foreign(security):
            return chain
        prices = self._prices(security, chain.days, is_daily=True)
        steps = chain.steps * (prices / np.append(np.nan, prices[:-1]))
        first = int(np.isnan(prices).argmin())  # the history begins with the rates
        return Chain(chain.days[first:], chain.prices[first:], steps[first:])

    def step(self, security: int, value: float, start: date, end: date | None) -> float:
        """A return between two days. It stays as it is if it has no end, as a delisting's."""
        if end is None or not self._is_foreign(security):
            return value
        old, new = self.price(security, as_dates([start, end]))
        return float((1 + value) * np.nan_to_num(new / old, nan=1.0) - 1)

    def price(self, security: int, days: Dates) -> Floats:
        """One unit of the security's currency in the base currency."""
        if not (self.base and self._is_foreign(security)):
            return np.ones(len(days))
        return self.rates.price(self.currencies[security].code, self.base, days)

    def first_day(self, security: int) -> np.datetime64 | None:
        """The first day on which a foreign security's currency has a rate."""
        return self.rates.first_day(self.currencies[security].code, self.base or "")

    def _is_foreign(self, security: int) -> bool:
        currency = self.currencies.get(security)
        return bool(self.base and currency and currency.code != self.base)

    def _prices(self, security: int, days: Dates, is_daily: bool) -> Floats:
        prices = self.price(security, days)
        if len(lacking := days[np.isnan(prices)]):
            first = self.first_day(security)
            lacking = lacking if first is None else lacking[lacking > first]
            self.gaps += [Gap(security, lacking, is_daily)] if len(lacking) else []
        return prices


def converted(returns: Floats, growths: Floats) -> Floats:
    """Returns that no rate moves stay exactly as they are."""
    return np.where(growths == 1, returns, (1 + returns) * growths - 1)
