"""From target weights to orders, in exact decimal arithmetic and in the account's currency."""

import math
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Literal, NamedTuple

from allocator.accounts.book import Amounts, Book, require_positive_worth
from allocator.accounts.goals import Goals
from allocator.accounts.purchases import purchases
from allocator.accounts.rules import Rules
from allocator.errors import InvalidInput, some

_ZERO = Decimal(0)
Aim = Literal["rebalance", "buy", "sell"]  # the last two only spend, or only raise, cash


class Trade(NamedTuple):
    symbol: str
    side: str
    quantity: Decimal
    price: Decimal
    value: Decimal


@dataclass(frozen=True)
class Ticket:
    orders: list[Trade]  # sells first
    net_asset_value: Decimal
    cash_left: Decimal  # after fees
    distance: Decimal  # Σ|weight after the orders − target|
    fees: Decimal = _ZERO


def orders_for(book: Book, rules: Rules, aim: Aim = "rebalance") -> Ticket:
    """The book's orders. Raises if they would overdraw the cash or leave the buffer unfilled."""
    targets, rules = _tradable_targets(book), replace(rules, keep=frozenset(book.aside))
    ticket = plan_orders(targets, book.positions, book.cash, book.prices, rules, book.lots, aim)
    reserve = ticket.net_asset_value * rules.cash_buffer
    if ticket.cash_left < reserve and aim == "buy":
        raise InvalidInput(
            f"The cash is {ticket.cash_left:,.2f}, and only sales could make it {reserve:,.2f}. "
            "Add cash, lower --cash-buffer, or leave out --buy-only."
        )
    if ticket.cash_left < reserve:
        raise InvalidInput(
            f"The cash cannot be raised from {ticket.cash_left:,.2f} to {reserve:,.2f} by sales of "
            f"at least {rules.min_trade:,.2f} in whole lots. Lower --min-trade, "
            f"--lot-size or --cash-buffer, {'shorten no_sell, ' * bool(rules.no_sell)}or add cash."
        )
    return ticket


def _tradable_targets(book: Book) -> Amounts:
    """The targets, scaled up so that no cash is reserved for a halted target already held."""
    weight = sum(weight for weight, _ in book.halted_targets.values())
    value = sum(value for _, value in book.halted_targets.values())
    if not value or book.worth <= 0 or weight >= 1:
        return book.targets
    scale = min(1 + value / book.worth, Decimal(1) / (1 - weight))
    return {symbol: scale * target for symbol, target in book.targets.items()}


def plan_orders(
    targets: Amounts,
    positions: Amounts,
    cash: Decimal,
    prices: Amounts,
    rules: Rules,
    lots: Amounts | None = None,
    aim: Aim = "rebalance",
) -> Ticket:
    """Orders that never overdraw the cash. Without fees, a second run after the fills has none."""
    weights = {symbol: weight for symbol, weight in targets.items() if weight}
    held = {s: quantity for s, quantity in positions.items() if quantity and s not in rules.keep}
    _check(weights, held, prices, rules)
    worth = cash + sum(quantity * prices[symbol] for symbol, quantity in held.items())
    require_positive_worth(worth)
    lots = {s: (lots or {}).get(s) or Decimal(rules.lot_size) for s in sorted({*weights, *held})}
    spare, fees, set_aside = cash - worth * rules.cash_buffer, _ZERO, None
    while set_aside is None or fees > set_aside:  # fees shrink the trades, which changes the fees
        set_aside = fees
        trades = _trades(weights, held, prices, lots, spare - set_aside, worth, rules, aim)
        fees = sum((rules.fee_on(abs(n) * prices[s]) for s, n in trades.items()), _ZERO)
    orders = [
        Trade(
            symbol,
            "buy" if shares > 0 else "sell",
            _without_zeros(abs(shares)),
            prices[symbol],
            _without_zeros(abs(shares)) * prices[symbol],
        )
        for symbol, shares in trades.items()
    ]
    after = {s: (held.get(s, _ZERO) + trades.get(s, _ZERO)) * prices[s] for s in {*weights, *held}}
    return Ticket(
        sorted(orders, key=lambda order: (order.side == "buy", -order.value, order.symbol)),
        worth,
        cash_left=worth - sum(after.values()) - fees,
        distance=sum((abs(after[s] / worth - weights.get(s, _ZERO)) for s in after), _ZERO),
        fees=fees,
    )


def _check(weights: Amounts, held: Amounts, prices: Amounts, rules: Rules) -> None:
    if clash := rules.keep & weights.keys():
        raise InvalidInput(
            f"{some(clash)} cannot be kept aside: it is in the target. Drop it from --keep or "
            "the rule keep. To leave it alone and counted, put it in no_buy and no_sell."
        )
    if unpriced := {*weights, *held} - prices.keys():
        raise InvalidInput(
            f"There is no unadjusted price for {some(unpriced, len(unpriced))}. "
            "Give one with --prices FILE, or set a position aside with --keep."
        )


def _trades(
    weights: Amounts,
    held: Amounts,
    prices: Amounts,
    lots: Amounts,
    cash: Decimal,
    worth: Decimal,
    rules: Rules,
    aim: Aim,
) -> dict[str, Decimal]:
    """Shares to buy (positive) or sell (negative). `cash` excludes the buffer and the fees."""
    budget = max(cash + _cost(held, prices), _ZERO)
    rules = replace(rules, min_trade=max(rules.min_trade, rules.fee))  # it must be worth its fee
    values = {symbol: held.get(symbol, _ZERO) * prices[symbol] for symbol in lots}
    plan = Goals({symbol: weights.get(symbol, 0) * budget for symbol in lots}, values, rules)
    if aim == "buy":
        short = {symbol: plan.ideal[symbol] - values[symbol] for symbol in lots}
        return purchases(short, prices, cash, lots, rules.min_trade)
    costs = {symbol: lots[symbol] * prices[symbol] for symbol in lots}
    goals = plan.raising_cash() if aim == "sell" else plan.rebalanced(rules.band * worth, costs)
    has_choices = aim == "sell" or rules.band
    fixed = {s for s in lots if has_choices or s in rules.no_buy or s in rules.no_sell}
    moving = [symbol for symbol in lots if symbol not in fixed or goals[symbol] != values[symbol]]
    budget -= sum(values[symbol] for symbol in lots.keys() - moving)
    goals = {s: goals[s] for s in moving if goals[s] or s in weights}
    wanted = _whole_lots(goals, held, prices, budget, lots)
    gaps = {s: wanted.get(s, _ZERO) - held.get(s, _ZERO) for s in moving}
    return _affordable(gaps, goals, held, prices, lots, cash, rules)


def _whole_lots(
    goals: Amounts, held: Amounts, prices: Amounts, budget: Decimal, lots: Amounts
) -> dict[str, Decimal]:
    """The holdings nearest the goals that whole-lot trades can reach within the budget.

    They depend on the present holdings only through odd lots, which such trades do not change.
    """
    ideal = {symbol: goal / prices[symbol] for symbol, goal in goals.items()}
    wanted = {}
    for symbol, shares in ideal.items():
        lot = lots[symbol]
        odd = (held.get(symbol, _ZERO) % lot + lot) % lot
        below = odd + math.floor((shares - odd) / lot) * lot
        wanted[symbol] = max(below, odd) if shares > 0 else below  # rounding never opens a short
    spare = budget - sum(shares * prices[symbol] for symbol, shares in wanted.items())
    for symbol in sorted(ideal, key=lambda symbol: (wanted[symbol] - ideal[symbol], symbol)):
        lot = lots[symbol]
        if 2 * (ideal[symbol] - wanted[symbol]) > lot and lot * prices[symbol] <= spare:
            wanted[symbol] += lot
            spare -= lot * prices[symbol]
    return wanted


def _affordable(
    gaps: Amounts,
    goals: Amounts,
    held: Amounts,
    prices: Amounts,
    lots: Amounts,
    cash: Decimal,
    rules: Rules,
) -> dict[str, Decimal]:
    """Sell, sell more if cash is still short, then buy, largest first, while the cash lasts.

    `gaps` are the shares wanted less those held, and `cash` excludes the buffer. Only a trade that
    closes a position may be under the minimum size, `least`.
    """
    costs = {symbol: prices[symbol] * lots[symbol] for symbol in goals}
    least = {s: max(math.ceil(rules.min_trade / costs[s]), 1) * lots[s] for s in goals}
    trades = {s: gap if s not in goals or gap <= -least[s] else _ZERO for s, gap in gaps.items()}
    cash -= _cost(trades, prices)
    if cash < 0:
        spare = {s: max(held.get(s, _ZERO), _ZERO) // lots[s] * lots[s] for s in goals}
        spare |= dict.fromkeys(rules.no_sell & spare.keys(), _ZERO)
        sales = _extra_sales(-cash, trades, gaps, goals, spare, least, prices, lots)
        cash -= _cost(sales, prices)
        trades = {symbol: trades[symbol] + sales.get(symbol, _ZERO) for symbol in trades}
    for symbol in sorted(goals, key=lambda s: ((trades[s] - gaps[s]) * prices[s], s)):
        before = trades[symbol]
        shares = min(gaps[symbol], before + max(cash, _ZERO) // costs[symbol] * lots[symbol])
        if shares > before:  # a purchase, or less of a sale that raised more than was needed
            if 0 < abs(shares) < least[symbol]:
                shares = _ZERO if shares > 0 else -least[symbol]
            trades[symbol] = shares
            cash -= (shares - before) * prices[symbol]
    return {symbol: shares for symbol, shares in trades.items() if shares}


def _extra_sales(
    needed: Decimal,
    trades: Amounts,
    gaps: Amounts,
    goals: Amounts,
    spare: Amounts,
    least: Amounts,
    prices: Amounts,
    lots: Amounts,
) -> dict[str, Decimal]:
    """Further sales that raise `needed`, or none if they cannot. `spare` are the sellable shares.

    Sales that were skipped as too small are made at the minimum size, the most overweight first. If
    those fall short, more is sold of the largest positions.
    """
    sales = dict.fromkeys(goals, _ZERO)
    skipped = (s for s in goals if gaps[s] < 0 and not trades[s])
    for symbol in sorted(skipped, key=lambda s: (gaps[s] * prices[s], s)):
        if needed > 0 and (goals[symbol] < 0 or spare[symbol] >= least[symbol]):
            sales[symbol] -= least[symbol]
            needed -= least[symbol] * prices[symbol]
    for symbol in sorted(goals, key=lambda s: (-spare[s] * prices[s], s)):
        if needed > 0 and goals[symbol] > 0 and spare[symbol] >= least[symbol]:
            sold = -trades[symbol] - sales[symbol]
            enough = sold + math.ceil(needed / (lots[symbol] * prices[symbol])) * lots[symbol]
            more = min(max(enough, least[symbol]), spare[symbol]) - sold
            sales[symbol] -= more
            needed -= more * prices[symbol]
    return sales if needed <= 0 else {}


def _cost(trades: Amounts, prices: Amounts) -> Decimal:
    return sum((shares * prices[symbol] for symbol, shares in trades.items()), _ZERO)


def _without_zeros(quantity: Decimal) -> Decimal:
    """Drop trailing zeros, so that 12.000 prints as 12."""
    return Decimal(int(quantity)) if quantity == int(quantity) else quantity.normalize()
