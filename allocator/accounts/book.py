"""An account whose valuation has been checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal

from allocator.accounts.statement import Quote
from allocator.errors import InvalidInput
from allocator.market.currencies.money import Money

Amounts = Mapping[str, Decimal]  # by symbol


@dataclass(frozen=True)
class Book:
    """Positions, cash, prices and targets, under today's tickers and in the account's currency."""

    positions: Amounts  # those that can be traded
    cash: Decimal
    prices: Amounts  # of the positions and the targets
    targets: Amounts  # without the names that cannot be traded
    aside: Amounts  # quantities of the holdings that are neither traded nor counted
    halted_targets: Mapping[str, tuple[Decimal, Decimal]]  # the weight, and the value last known
    currency: str = ""  # empty if neither the strategy nor the cash names it
    quotes: Mapping[str, Quote] = field(default_factory=dict)  # the prices before conversion
    balances: tuple[Money, ...] = ()  # the cash before conversion
    lots: Amounts = field(default_factory=dict)  # of the securities that have a lot size

    @property
    def worth(self) -> Decimal:
        return self.cash + sum(shares * self.prices[s] for s, shares in self.positions.items())


def require_positive_worth(worth: Decimal) -> None:
    if worth <= 0:
        raise InvalidInput(f"The book is worth {worth:,.2f}. Check --cash and the positions.")
