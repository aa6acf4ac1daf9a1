"""From target weights to whole-share orders, in exact decimal arithmetic."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from allocator.errors import InvalidInput, some

Amounts = Mapping[str, Decimal]  # by symbol
_ZERO = Decimal(0)


@dataclass(frozen=True)
class Rules:
    lot: int = 1
    min_trade: Decimal = _ZERO  # in money
    cash_buffer: Decimal = _ZERO  # a fraction of net asset value
    keep: frozenset[str] = frozenset()  # neither traded nor counted


class Order(NamedTuple):
    symbol: str
    side: str
    quantity: Decimal
    price: Decimal
    value: Decimal


@dataclass(frozen=True)
class Ticket:
    orders: list[Order]  # sells first
    net_asset_value: Decimal
    cash_left: Decimal
    distance: Decimal  # Σ|weight after the orders − target|


def plan_orders(
    targets: Amounts, positions: Amounts, cash: Decimal, prices: Amounts, rules: Rules
) -> Ticket:
    """Orders that never overdraw the cash, and that leave nothing to do once they are filled."""
    weights = {symbol: weight for symbol, weight in targets.items() if weight}
    held = {s: quantity for s, quantity in positions.items() if quantity and s not in rules.keep}
    _check(weights, held, prices, rules)
    worth = cash + sum(quantity * prices[symbol] for symbol, quantity in held.items())
    if worth <= 0:
        raise InvalidInput(f"The book is worth {worth:,.2f}. Check --cash and the positions.")
    reserve = worth * rules.cash_buffer
    wanted = _whole_lots(weights, held, prices, worth - reserve, rules.lot)
    gaps = {s: wanted.get(s, _ZERO) - held.get(s, _ZERO) for s in sorted({*wanted, *held})}
    trades = _affordable(gaps, weights, prices, cash - reserve, rules)
    orders = [
        Order(
            symbol,
            "buy" if shares > 0 else "sell",
            abs(shares),
            prices[symbol],
            abs(shares) * prices[symbol],
        )
        for symbol, shares in trades.items()
    ]
    after = {s: (held.get(s, _ZERO) + trades.get(s, _ZERO)) * prices[s] for s in gaps}
    return Ticket(
        sorted(orders, key=lambda order: (order.side == "buy", -order.value, order.symbol)),
        worth,
        cash_left=worth - sum(after.values()),
        distance=sum((abs(after[s] / worth - weights.get(s, _ZERO)) for s in gaps), _ZERO),
    )


def _check(weights: Amounts, held: Amounts, prices: Amounts, rules: Rules) -> None:
    if clash := rules.keep & weights.keys():
        raise InvalidInput(
            f"{some(clash)} cannot be kept aside: it is in the target. Drop it from --keep."
        )
    if unpriced := {*weights, *held} - prices.keys():
        raise InvalidInput(
            f"There is no unadjusted price for {some(unpriced, len(unpriced))}. "
            "Give one with --prices FILE, or set a position aside with --keep."
        )


def _whole_lots(
    weights: Amounts, held: Amounts, prices: Amounts, budget: Decimal, lot: int
) -> dict[str, Decimal]:
    """The holdings nearest the target that whole-lot trades can reach within the budget.

    They depend on the present holdings only through odd lots, which such trades do not change.
    """
    ideal = {symbol: weight * budget / prices[symbol] for symbol, weight in weights.items()}
    wanted = {}
    for symbol, shares in ideal.items():
        odd = (held.get(symbol, _ZERO) % lot + lot) % lot
        below = odd + math.floor((shares - odd) / lot) * lot
        wanted[symbol] = max(below, odd) if shares > 0 else below  # rounding never opens a short
    spare = budget - sum(shares * prices[symbol] for symbol, shares in wanted.items())
    for symbol in sorted(ideal, key=lambda symbol: (wanted[symbol] - ideal[symbol], symbol)):
        if 2 * (ideal[symbol] - wanted[symbol]) > lot and lot * prices[symbol] <= spare:
            wanted[symbol] += lot
            spare -= lot * prices[symbol]
    return wanted


def _affordable(
    gaps: Amounts, weights: Amounts, prices: Amounts, cash: Decimal, rules: Rules
) -> dict[str, Decimal]:
    """Drop dust, but never a closing trade; then buy, largest first, as far as the cash goes."""
    trades = {}
    closing = {symbol for symbol in gaps if symbol not in weights}
    order = sorted(gaps, key=lambda s: (s not in closing and gaps[s] > 0, -gaps[s] * prices[s]))
    for symbol in order:
        shares = gaps[symbol]
        if shares > 0 and symbol not in closing:
            shares = min(shares, max(cash, _ZERO) // (prices[symbol] * rules.lot) * rules.lot)
        if shares and (symbol in closing or abs(shares) * prices[symbol] >= rules.min_trade):
            trades[symbol] = shares
            cash -= shares * prices[symbol]
    return trades
