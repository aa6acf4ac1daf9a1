"""An account whose valuation has been checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from allocator.errors import InvalidInput

Amounts = Mapping[str, Decimal]  # by symbol


@dataclass(frozen=True)
class Book:
    """Positions, cash, prices and targets, under today's tickers and in one currency."""

    positions: Amounts  # those that can be traded
    cash: Decimal
    prices: Amounts  # of the positions and the targets
    targets: Amounts  # without the names that cannot be traded
    aside: Amounts  # quantities of the holdings that are neither traded nor counted
    halted_targets: Mapping[str, tuple[Decimal, Decimal]]  # the weight, and the value last known
    price_days: Mapping[str, date] = field(default_factory=dict)  # where known

    @property
    def worth(self) -> Decimal:
        return self.cash + sum(shares * self.prices[s] for s, shares in self.positions.items())


def require_positive_worth(worth: Decimal) -> None:
    if worth <= 0:
        raise InvalidInput(f"The book is worth {worth:,.2f}. Check --cash and the positions.")
