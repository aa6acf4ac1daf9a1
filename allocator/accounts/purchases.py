"""Spending cash on the most underweight names, with no sale."""

from decimal import Decimal

from allocator.accounts.book import Amounts


def purchases(
    shortfalls: Amounts, prices: Amounts, cash: Decimal, lots: Amounts, min_trade: Decimal
) -> dict[str, Decimal]:
    """Shares to buy, given how much money each name lacks. The largest shortfalls end up level."""
    names = sorted((s for s in shortfalls if shortfalls[s] > 0), key=lambda s: (-shortfalls[s], s))
    if cash <= 0:
        return {}
    while names:
        floor = level([shortfalls[symbol] for symbol in names], cash)
        shares = {
            s: max(shortfalls[s] - floor, Decimal(0)) // (prices[s] * lots[s]) * lots[s]
            for s in names
        }
        left = cash - sum(shares[symbol] * prices[symbol] for symbol in names)
        # Spend what rounding left on the largest shortfalls, where a lot brings them closer.
        for symbol in sorted(names, key=lambda s: shares[s] * prices[s] - shortfalls[s]):
            cost = prices[symbol] * lots[symbol]
            lacking = shortfalls[symbol] - shares[symbol] * prices[symbol]
            if cost <= left and cost < 2 * lacking:
                shares[symbol] += lots[symbol]
                left -= cost
        if not (dust := [s for s in names if 0 < shares[s] * prices[s] < min_trade]):
            return {symbol: quantity for symbol, quantity in shares.items() if quantity}
        names.remove(dust[-1])
    return {}


def level(shortfalls: list[Decimal], cash: Decimal) -> Decimal:
    """The level to which the cash can cut the shortfalls, which are sorted largest first."""
    levels, total = [Decimal(0)], Decimal(0)
    for count, shortfall in enumerate(shortfalls, start=1):
        total += shortfall
        levels.append((total - cash) / count)
    return max(levels)
