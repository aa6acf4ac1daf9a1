"""What an account really held, carried through splits and dividends to the close of its month."""

import math
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, replace
from datetime import date, timedelta
from decimal import Decimal
from typing import NamedTuple

from allocator.errors import Blocked, listing, some, supply
from allocator.market.calendars.calendar import Calendar
from allocator.market.calendars.months import Month
from allocator.market.calendars.venues import Venues
from allocator.market.currencies.conversion import Currency
from allocator.market.currencies.money import Converter, Money
from allocator.market.prices.actions import carry, carry_price
from allocator.market.prices.breaks import looks_like_split
from allocator.market.prices.currencies import currency_of, home_currency
from allocator.market.prices.days import COARSE
from allocator.market.prices.periods import USABLE
from allocator.market.prices.traded import RecentPrices
from allocator.model.interface import Note
from allocator.strategy.drift import Opening

BASE_REMEDY = (
    "Set the account's currency with `allocator strategy update NAME --set base_currency=CODE`, "
    "and run `allocator import rates FILE`. If a security's currency is wrong, correct it with "
    "`allocator data set-currency CODE SYMBOL`."
)
_ROUNDED = 1e-4  # rounded prices alone can put a close this far from what the returns imply
_ORDINARY = 0.04  # a dividend up to this share of the price need not be on record
_REINVESTED = 0.3  # a total return reinvests a dividend, which may move its worth by this share


class Growth(NamedTuple):
    factor: float
    is_exact: bool
    last_day: date | None  # of the price that it runs to; None if there is no usable one


class Valued(NamedTuple):
    """What one recorded share has become, in its security's currency."""

    stock: float  # the worth of its shares, with any proceeds that no action on record explains
    cash: float
    is_exact: bool
    unexplained: float = 1.0  # the worth of its shares, over what their closes make of it


@dataclass(frozen=True)
class Holding:
    security: int
    symbol: str
    quantity: float
    as_of: date  # the day of the quantity
    price: float
    price_day: date
    is_stated: bool  # the price is from the user's files, and not a stored close
    market: RecentPrices
    delisting_return: float | None
    currency: str = ""  # of its closes and dividends; empty for the account's own
    price_currency: str = ""

    def localized(self, converter: Converter) -> "Holding":
        """With its price in the currency of its closes, as a record may not have it."""
        if self.price_currency == self.currency:
            return self
        recorded = Money(Decimal(self.price), self.price_currency)
        price = float(converter.on(self.price_day).convert(recorded, self.currency).amount)
        if close := self.market.close_on(self.price_day):  # 0.2 also added up local prices
            price = min(price, self.price, key=lambda own: abs(math.log(own / close)))
        return replace(self, price=price, price_currency=self.currency)

    def times_quantity(self, each: float) -> Money:
        return Money(Decimal(self.quantity * each), self.currency)

    def valued(self, through: date, calendar: Calendar) -> Valued:
        """At the last price up to that day: by its close, if the actions on record explain it."""
        market, growth = self.market, self.growth(through, calendar)
        start, price = self.start
        base = market.close_on(start) if growth.is_exact else None
        # A stated price may be from during the day, so that day's close is the better base.
        if base and not looks_like_split(base / price, small=True, either_way=True):
            price = base
        worth = carry_price(price * growth.factor, market.actions, start, self.as_of)
        end = max(growth.last_day or start, self.as_of)
        shares, cash = carry(1, market.actions, self.as_of, end)
        paid = cash if cash < worth else 0
        if not (growth.last_day and (close := market.closes.get(growth.last_day))):
            valued = Valued(worth if market.is_plain else worth - paid, paid, growth.is_exact)
        else:
            stock = shares * carry_price(close, market.actions, growth.last_day, end)
            valued = Valued(stock, cash, True)
            if not _agree(valued, worth, price == base, growth.is_exact):
                valued = Valued(worth - paid, paid, growth.is_exact, (worth - paid) / stock)
        return valued._replace(stock=valued.stock * (1 + (self.delisting_return or 0)))

    def growth(self, through: date, calendar: Calendar) -> Growth:
        """By total return, from the start to the last price up to that day."""
        start, _ = self.start
        periods = list(self.market.periods_between(start, through).values())
        if not periods or any(period.status not in USABLE for period in periods):
            return Growth(1.0, False, None)
        if (last := periods[-1].day) < start:
            return Growth(1.0, True, None)
        if (factor := self.market.growth(start, last)) is not None:
            return Growth(factor, True, last)
        return Growth(self.market.estimated_growth(start, through, calendar), False, last)

    @property
    def start(self) -> tuple[date, float]:
        """The day and price to carry from. A stored close may have been corrected or overtaken."""
        periods = self.market.periods
        newer = [
            (day, close)
            for day, close in self.market.closes.items()
            if self.price_day <= day <= self.as_of
            and Month.of(day) in periods
            and periods[Month.of(day)].status in USABLE
        ]
        return newer[-1] if newer and not self.is_stated else (self.price_day, self.price)


def _agree(by_close: Valued, worth: float, is_from_a_close: bool, is_exact: bool) -> bool:
    """Whether shares at their close and their dividends make up the worth by total return."""
    stock, cash, *_ = by_close
    if not is_from_a_close:  # then the worth is too rough to show a dividend
        return not looks_like_split(worth / (stock + cash), small=is_exact, either_way=True)
    lacks_dividends = math.isclose(worth, stock, rel_tol=_ROUNDED)
    slack = _REINVESTED * cash + (COARSE if cash else _ROUNDED) * stock
    # No missing dividend can make the worth less, so a small shortfall is the vendor's rounding.
    return lacks_dividends or -max(slack, _ORDINARY * stock) <= worth - stock - cash <= slack


def missing_actions(valued: Mapping[str, Valued], since: date) -> str | None:
    """Say which actions the closes imply and the record lacks, beyond ordinary dividends."""
    missing = []
    for symbol, (stock, _, _, ratio) in sorted(valued.items()):
        split = f"a split of about {ratio:.3g} for 1"
        if ratio < 1 - _ORDINARY or looks_like_split(1 / ratio):
            missing.append(f"{symbol} ({split})")
        elif ratio > 1 + _ORDINARY:
            missing.append(
                f"{symbol} (a dividend of about {stock - stock / ratio:.3g}, or {split})"
            )
    if not missing:
        return None
    return (
        f"Since {since}, closes and total returns differ by an action that is missing or wrong: "
        f"{listing(missing)}. " + supply("Supply it with {}.", "actions")
    )


def currencies_without_a_base(
    currencies: Mapping[str, Currency], others: Set[str], calendar: str, venues: Venues
) -> dict[str, str]:
    """The codes to go by, by symbol. `others` are those of the account's cash and other positions.

    If the account can be all in one currency, assumed ones are left out. A ticker that names no
    exchange is assumed to be in dollars, but may as well be in the currency of the calendar.
    """
    bare = {s for s, own in currencies.items() if own == ("USD", True) and s not in venues.given}
    is_one = any(
        len({code if s in bare else own.code for s, own in currencies.items()} | others) < 2
        for code in ("USD", home_currency(calendar))
    )
    return {s: own.code for s, own in currencies.items() if not (is_one and own.is_assumed)}


def unit_for(currency: str, given: str) -> str:
    """The unit of --currency, unless it cannot be that of a security in this currency."""
    return given if currency in ("", currency_of(given)) else ""


@dataclass(frozen=True)
class RecordedAccount:
    as_of: date
    cash: tuple[Money, ...]
    holdings: tuple[Holding, ...]  # without those that are kept aside
    converter: Converter
    assumed_currency: str = ""  # of a record that names none, if that matters

    @property
    def month_end(self) -> date:
        return (Month.of(self.as_of) + 1).first_day - timedelta(1)

    def localized(self) -> list[Holding]:
        """The holdings, each priced in its own currency. Raises if they cannot be added up."""
        if not self.converter.base and (codes := {h.currency for h in self.holdings} - {""}):
            raise Blocked(f"The holdings of {self.as_of} are in {some(codes)}. {BASE_REMEDY}")
        return [holding.localized(self.converter) for holding in self.holdings]

    def opening(self, drifted: Opening, calendar: Calendar) -> Opening:
        """The next month's start, in the place of the drifted targets."""
        holdings, converter = self.localized(), self.converter.on(self.month_end)
        converter.require({h.currency for h in holdings} | {m.currency for m in self.cash})
        valued = {h.symbol: h.valued(self.month_end, calendar) for h in holdings}
        dividends = (h.times_quantity(valued[h.symbol].cash) for h in holdings)
        cash = float(converter.total([*self.cash, *dividends]).amount)
        values: dict[int, float] = {}
        for holding in holdings:
            value = converter.convert(holding.times_quantity(valued[holding.symbol].stock))
            values[holding.security] = values.get(holding.security, 0) + float(value.amount)
        if (worth := cash + math.fsum(values.values())) <= 0:
            raise Blocked(
                f"The holdings of {self.as_of} are worth {worth:,.2f} at that month's close. "
                "Record them again with `allocator holdings`, or undo them."
            )
        return replace(
            drifted,
            weights={security: value / worth for security, value in values.items()} or None,
            notes=tuple(self._notes(worth, cash, valued)),
            drifted_targets=drifted.weights,
            in_account=tuple(sorted(values, key=lambda security: -abs(values[security]))),
        )

    def _notes(self, worth: float, cash: float, valued: dict[str, Valued]) -> Iterator[Note]:
        message = (
            f"The month starts from the holdings of {self.as_of}, worth {worth:,.2f} at the close "
            f"of {Month.of(self.as_of)}, with {cash / worth:.1%} in cash."
        )
        unit = f" The worth is in {self.converter.base}." if self.converter.base else ""
        yield Note("assumed", "from_holdings", message + unit)
        if self.assumed_currency:
            message = (
                f"The holdings of {self.as_of} name no currency, so their cash is taken to be in "
                f"{self.assumed_currency}. If it is not, record them again."
            )
            yield Note("assumed", "holdings_currency", message)
        if estimated := [symbol for symbol, own in valued.items() if not own.is_exact]:
            message = (
                f"The closing value of {some(estimated)} is estimated from the recorded price."
            )
            yield Note("assumed", "estimated_value", message)
        if missing := missing_actions(valued, self.as_of):
            message = f"{missing} Until then, the proceeds count as part of the position."
            yield Note("warning", "missing_action", message)
