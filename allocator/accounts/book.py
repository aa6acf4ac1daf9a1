"""An account whose valuation has been checked."""

from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

from allocator.accounts.statement import Quote
from allocator.errors import InvalidInput
from allocator.market.currencies.money import Money

Amounts = Mapping[str, Decimal]  # by symbol


class OffWeight(NamedTuple):
    """A position that is far from its weight while the others are at theirs."""

    symbol: str
    problem: str  # completes a sentence that begins with the symbol
    is_split: bool  # it is too like a split for orders to be given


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
    at_stored_closes: Set[str] = frozenset()  # the symbols for which no file gives a price
    off_weight: Callable[[], list[OffWeight]] = list  # slow, and not always needed

    @cached_property
    def worth(self) -> Decimal:
        return self.cash + sum(shares * self.prices[s] for s, shares in self.positions.items())

    def weight(self, symbol: str) -> Decimal:
        return self.positions.get(symbol, 0) * self.prices.get(symbol, Decimal(0)) / self.worth


def require_positive_worth(worth: Decimal) -> None:
    if worth <= 0:
        raise InvalidInput(f"The book is worth {worth:,.2f}. Check --cash and the positions.")
