"""What each position should be worth after the orders, once the account's rules are heeded."""

from collections.abc import Iterable
from decimal import Decimal

from allocator.accounts.book import Amounts
from allocator.accounts.purchases import level
from allocator.accounts.rules import Rules

_ZERO = Decimal(0)


class Goals:
    """All amounts are money. `ideal` has each target's share of the budget, and 0 for a leaver."""

    def __init__(self, ideal: Amounts, values: Amounts, rules: Rules) -> None:
        self.values, self.rules, self.budget = values, rules, sum(ideal.values(), _ZERO)
        self.ideal = {symbol: self._allowed(symbol, ideal[symbol]) for symbol in ideal}
        self.goals = dict(self.ideal)

    def rebalanced(self, band: Decimal, lots: Amounts) -> dict[str, Decimal]:
        """Trade the names that are more than `band` off, and as few others as the cash needs."""
        near = [s for s, ideal in self.ideal.items() if ideal and abs(self._excess(s)) <= band]
        self.goals |= {symbol: self.values[symbol] for symbol in near if band}
        # What a rule keeps from being bought stays in cash.
        invested = min(self.budget, sum(self.ideal.values(), _ZERO))
        needed = sum(self.goals.values(), _ZERO) - invested
        way = 1 if needed > 0 else -1  # 1 if money must be raised, and -1 if some is left over
        needed, by_excess = way * needed, sorted(self.ideal, key=lambda s: -way * self._excess(s))
        # A trade may stop short of its target, as long as it ends within the band.
        for symbol in reversed(by_excess):
            trade = way * (self.goals[symbol] - self.values[symbol])
            if trade > 0 and self.ideal[symbol]:
                needed -= self._move(symbol, way, min(needed, band - lots[symbol], trade))
        for symbol in by_excess:
            if needed > (0 if way > 0 else band):
                left = way * (self.goals[symbol] - self.ideal[symbol])
                # A small remainder is worth no further order.
                may_pass = way > 0 and left > 0 and symbol not in self.rules.no_sell
                is_last = may_pass and needed <= left + min(band / 2, self.ideal[symbol])
                needed -= self._move(symbol, way, needed if is_last else min(needed, left))
        return self._within_budget()

    def raising_cash(self) -> dict[str, Decimal]:
        """Buy nothing, and sell the most overweight names until they are equally overweight."""
        self.goals = dict(self.values)
        needed = sum(self.values.values(), _ZERO) - self.budget
        excess = {s: min(self._excess(s), self.values[s]) for s in self._sellable(self.values)}
        floor = level(sorted(excess.values(), reverse=True), needed)
        for symbol in excess if needed > 0 else ():
            self._move(symbol, 1, excess[symbol] - floor)
        return self._within_budget()

    def _allowed(self, symbol: str, goal: Decimal) -> Decimal:
        goal = min(goal, self.values[symbol]) if symbol in self.rules.no_buy else goal
        return max(goal, self.values[symbol]) if symbol in self.rules.no_sell else goal

    def _excess(self, symbol: str) -> Decimal:
        return self.values[symbol] - self.ideal[symbol]

    def _move(self, symbol: str, way: int, amount: Decimal) -> Decimal:
        amount = max(amount, _ZERO)
        self.goals[symbol] -= way * amount
        return amount

    def _sellable(self, symbols: Iterable[str]) -> list[str]:
        return [s for s in symbols if self.goals[s] > 0 and s not in self.rules.no_sell]

    def _within_budget(self) -> dict[str, Decimal]:
        """What a name that may not be sold ties up is taken from the others, in proportion."""
        over = round(sum(self.goals.values(), _ZERO) - self.budget, 9)
        if over > 0:
            floors = {
                symbol: max(self.values[symbol], _ZERO) if symbol in self.rules.no_sell else _ZERO
                for symbol in self.goals
            }
            free = {s: goal - floors[s] for s, goal in self.goals.items() if goal > floors[s]}
            total = sum(free.values(), _ZERO)
            for symbol, amount in free.items():
                self.goals[symbol] -= amount * min(over, total) / total
        return self.goals
