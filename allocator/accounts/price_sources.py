"""The sources of one security's price, and which of them to use."""

import math
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cached_property

from allocator.accounts.statement import Lot, Quote, exact, scaled, unique_quotes
from allocator.market.calendars.months import Month
from allocator.market.prices.actions import Action, between, carry, splits_among
from allocator.market.prices.breaks import looks_like_split
from allocator.market.prices.periods import USABLE
from allocator.market.prices.traded import RecentPrices
from allocator.store.market.quotes import Close, LatestPrices

HUNDREDFOLD = 60  # a ratio of 100 (pence to pounds), less a price move between two sources
_HALTED_SESSIONS = 3  # fewer may be a late download


@dataclass(frozen=True)
class PriceSources:
    symbol: str
    lots: list[Lot]
    given: Quote | None  # in the --prices file
    history: LatestPrices | None
    missed_sessions: int  # how far its last stored price lags those of most targets
    currency: str  # the security's; empty if it is taken to be the account's
    unit: str  # given for a stored close that has none
    market: RecentPrices
    day: date  # the last session up to the day of the valuation

    @property
    def quantity(self) -> Decimal:
        return sum((lot.quantity for lot in self.lots), Decimal(0))

    @cached_property
    def quote(self) -> Quote | None:
        """The price to use: from --prices, else from the statement, else the stored close."""
        if self.given:
            return self.given
        stated = unique_quotes([(self.symbol, lot.quote) for lot in self.lots])
        return stated.get(self.symbol) or self.stored

    @property
    def in_statement(self) -> Quote | None:
        return next((lot.quote for lot in self.lots if lot.quote), None)

    @property
    def implied(self) -> Quote | None:
        return next((lot.implied for lot in self.lots if lot.implied), None)

    @cached_property
    def stored(self) -> Quote | None:
        close = self.history and self.history.close
        if not close or self.close_problem or self.is_behind:
            return None
        quote = self._quote_of(close)
        # An older close that its vendor has divided by a split not on record fits today's shares.
        if close.day in self.market.closes and (close.day >= self.day or self.splits_since_close):
            scale = self.market.closes[close.day] / self.market.stored_closes[close.day]
            quote = quote if scale == 1 else quote._replace(price=scaled(quote.price, scale))
        return quote.carried(self.market.actions, self.day)

    @property
    def splits_since_close(self) -> list[Action]:
        close = self.history and self.history.close
        return splits_among(between(self.market.actions, close.day, self.day)) if close else []

    @cached_property
    def close_problem(self) -> str | None:
        """Why the newest stored close cannot be used, if so. An older close is never tried."""
        if not (self.history and (close := self.history.close)):
            return None
        month, earlier = Month.of(close.day), self.history.earlier
        statuses = {r.month: r.status for r in self.history.returns if r.month >= month}
        for when, status in statuses.items():
            if status in ("suspect", "rejected"):
                return f"its return for {when} is {status}"
        is_comparable = earlier and earlier.unit == close.unit and statuses.get(month) != "accepted"
        if earlier and is_comparable:
            shares = carry(1, self.market.actions, earlier.day, close.day).quantity
            if min(size_ratio(n * close.price, earlier.price) for n in (1, shares)) >= HUNDREDFOLD:
                return f"it went from {earlier.price:g} on {earlier.day} to {close.price:g}"
        if looks_like_split(growth := self.growth(month + 1), either_way=True):
            return f"it has returned {growth - 1:+.0%} since {close.day}"
        return None

    def growth(self, since: Month) -> float:
        """The growth of 1 from the start of the month `since` to the last stored price."""
        returns = self.history.returns if self.history else []
        usable = (r for r in returns if r.month >= since and r.status in USABLE)
        return math.prod(1 + (r.total_return or 0) for r in usable)

    @property
    def is_behind(self) -> bool:
        return self.missed_sessions >= _HALTED_SESSIONS

    @property
    def is_halted(self) -> bool:
        """True if its stored prices have stopped, and no given file shows that it still trades."""
        if not (self.history and self.is_behind):
            return False
        if self.given:
            return bool(self.given.day and self.given.day <= self.history.last_day)
        stated = self.in_statement
        return not (stated and self.history.last_price) or self.repeats_last_price(stated)

    @property
    def last_quote(self) -> Quote | None:
        """The last price of a halted position."""
        close = None if self.close_problem else self.history and self.history.close
        return self.in_statement or (self._quote_of(close) if close else None)

    def _quote_of(self, close: Close) -> Quote:
        source = f"the stored close of {close.day}"
        quote = Quote.of(close.price, close.unit or self.unit, source, close.day)
        return quote._replace(currency=self.currency or quote.currency)

    def repeats_last_price(self, quote: Quote | None) -> bool:
        """True if the quote is the last stored price, rounded or in pence, as after a halt."""
        if not (quote and self.history and self.history.last_price):
            return False
        last = exact(self.history.last_price)
        return any(
            abs(quote.price - price) <= min(Decimal("0.005"), price / 100)
            for price in (last, last / 100, last * 100)
        )


def size_ratio(one: float | Decimal, other: float | Decimal) -> float:
    """The larger absolute value divided by the smaller."""
    small, large = sorted((abs(float(one)), abs(float(other))))
    return large / small if small else math.inf
