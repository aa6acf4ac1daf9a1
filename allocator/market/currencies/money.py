"""Amounts of money. Those of two currencies add up only once a `Converter` has made them one."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Context, Decimal

from allocator.errors import Blocked, some, supply
from allocator.market.currencies.rates import Rates
from allocator.market.prices.days import as_dates

_CONVERTED = Context(prec=12)  # finer than any rate, and coarser than a float's error


@dataclass(frozen=True)
class Money:
    amount: Decimal  # in the main unit: pounds, never pence
    currency: str = ""  # empty for the account's own, which may have no known code

    def __add__(self, other: "Money") -> "Money":
        if not isinstance(other, Money) or other.currency != self.currency:
            raise TypeError(f"{other} cannot be added to {self}. Convert it first.")
        return Money(self.amount + other.amount, self.currency)

    def __mul__(self, factor: Decimal | int) -> "Money":
        return Money(self.amount * factor, self.currency)

    def __str__(self) -> str:
        return f"{self.amount:,.2f} {self.currency}".rstrip()


def by_currency(amounts: Iterable[Money]) -> tuple[Money, ...]:
    """One sum for each currency, in alphabetical order."""
    sums: dict[str, Money] = {}
    for money in amounts:
        sums[money.currency] = sums[money.currency] + money if money.currency in sums else money
    return tuple(sums[currency] for currency in sorted(sums))


@dataclass(frozen=True)
class Converter:
    """The rates of one day, against an account's currency."""

    base: str  # empty if its code is not known
    day: date
    rates: Rates = field(default_factory=lambda: Rates({}))

    def on(self, day: date) -> "Converter":
        return replace(self, day=day)

    def rate(self, currency: str) -> float:
        """One unit of the currency in the base currency; NaN if there is no rate."""
        if currency in ("", self.base):
            return 1.0
        return float(self.rates.price(currency, self.base, as_dates([self.day]))[0])

    def require(self, currencies: Iterable[str]) -> None:
        if pairs := {code + self.base for code in set(currencies) if math.isnan(self.rate(code))}:
            raise Blocked(
                f"There is no rate for {some(pairs)} on {self.day} or in the week before, so the "
                "account cannot be valued. "
                + supply("Run {}, or `allocator feed pull`.", "rates")
                + " If a currency is wrong, run `allocator data set-currency CODE SYMBOL`."
            )

    def convert(self, money: Money, into: str = "") -> Money:
        """Into another currency, by default the base. Raises `Blocked` if there is no rate."""
        source, target = money.currency or self.base, into or self.base
        if source == target or not money.amount:
            return Money(money.amount, target)
        self.require([source, target])
        amount = money.amount * Decimal(self.rate(source) / self.rate(target))
        return Money(Decimal(f"{_CONVERTED.normalize(amount):f}"), target)

    def total(self, amounts: Iterable[Money]) -> Money:
        return sum(map(self.convert, by_currency(amounts)), Money(Decimal(0), self.base))
