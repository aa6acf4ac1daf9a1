"""All that is known of one security's price, and which of it to believe."""

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

from allocator.accounts.statement import Lot, Quote, exact, one_each
from allocator.market.calendars.months import Month
from allocator.market.prices.periods import USABLE
from allocator.store.market.quotes import LatestPrices

HUNDREDFOLD = 60  # or more: 100, less what a price may have moved between two sources
FAR = 1.4  # nearly the smallest usual split, 3-for-2
_HALTED_SESSIONS = 3  # fewer may be a late download


@dataclass(frozen=True)
class PriceSources:
    symbol: str
    lots: list[Lot]
    quoted: Quote | None  # by --prices
    history: LatestPrices | None
    missed_sessions: int  # since its last stored price, on which most of the targets have one
    unit: str  # of a stored close that has none

    @property
    def quantity(self) -> Decimal:
        return sum((lot.quantity for lot in self.lots), Decimal(0))

    @cached_property
    def quote(self) -> Quote | None:
        """The price at which it is valued."""
        if self.quoted:
            return self.quoted
        own = one_each([(self.symbol, lot.quote) for lot in self.lots])
        return own.get(self.symbol) or self.stored

    @property
    def own(self) -> Quote | None:
        """The price in the positions."""
        return next((lot.quote for lot in self.lots if lot.quote), None)

    @property
    def implied(self) -> Quote | None:
        """The price by the positions' value column, which checks others and sizes nothing."""
        for lot in self.lots:
            if lot.value and lot.quantity:
                return Quote(abs(lot.value / lot.quantity), "", f"the value in {lot.place}")
        return None

    @cached_property
    def stored(self) -> Quote | None:
        close = self.history and self.history.close
        if not close or self.doubt or self.is_behind:
            return None
        source = f"the stored close of {close.day}"
        return Quote.of(close.price, close.unit or self.unit, source, close.day)

    @cached_property
    def doubt(self) -> str | None:
        """Why the newest stored close prices nothing. An older one is no better."""
        if not (self.history and (close := self.history.close)):
            return None
        month, earlier = Month.of(close.day), self.history.earlier
        statuses = {r.month: r.status for r in self.history.returns if r.month >= month}
        for when, status in statuses.items():
            if status in ("suspect", "rejected"):
                return f"its return for {when} is {status}"
        is_comparable = earlier and earlier.unit == close.unit and statuses.get(month) != "accepted"
        if earlier and is_comparable and apart(close.price, earlier.price) >= HUNDREDFOLD:
            return f"it went from {earlier.price:g} on {earlier.day} to {close.price:g}"
        if apart(growth := self.growth(month + 1), 1) >= FAR:
            return f"it has returned {growth - 1:+.0%} since {close.day}"
        return None

    def growth(self, since: Month) -> float:
        """From the start of a month to the last stored price."""
        returns = self.history.returns if self.history else []
        usable = (r for r in returns if r.month >= since and r.status in USABLE)
        return math.prod(1 + (r.total_return or 0) for r in usable)

    @property
    def is_behind(self) -> bool:
        return self.missed_sessions >= _HALTED_SESSIONS

    @property
    def is_halted(self) -> bool:
        """Its stored prices have stopped, and neither file shows that it still trades."""
        if not (self.history and self.is_behind):
            return False
        if self.quoted:
            return bool(self.quoted.day and self.quoted.day <= self.history.last_day)
        return not (self.own and self.history.last_price) or self.repeats_last_price(self.own)

    @property
    def last_value(self) -> Decimal:
        """What a halted position was worth, or 0 if nothing says."""
        close = None if self.doubt else self.history and self.history.close
        last = Quote.of(close.price, close.unit or self.unit, "") if close else None
        quote = self.own or last
        return self.quantity * quote.price if quote else Decimal(0)

    def repeats_last_price(self, quote: Quote | None) -> bool:
        """Brokers go on showing a halted share's last price: rounded, and in either unit."""
        if not (quote and self.history and self.history.last_price):
            return False
        last = exact(self.history.last_price)
        return any(
            abs(quote.price - price) <= min(Decimal("0.005"), price / 100)
            for price in (last, last / 100, last * 100)
        )


def apart(one: float | Decimal, other: float | Decimal) -> float:
    """The larger size over the smaller."""
    small, large = sorted((abs(float(one)), abs(float(other))))
    return large / small if small else math.inf
