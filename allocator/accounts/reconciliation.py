"""A statement beside the last record and the saved orders: what changed, and what explains it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from typing import NamedTuple

from allocator.accounts.book import Book
from allocator.accounts.price_sources import size_ratio
from allocator.accounts.records import Ordered, Record
from allocator.accounts.statement import exact, scaled
from allocator.market.currencies.money import Money
from allocator.market.prices.breaks import looks_like_split

FILLED, PARTLY_FILLED, NOT_FILLED = "filled", "partly filled", "not filled"
UNEXPLAINED, SPLIT = "unexplained", "unexplained, as after a split"
DELISTED, SET_ASIDE, TAKEN_IN = "delisted", "set aside", "taken in"
WHILE_ASIDE = "changed while set aside"
_UNCHANGED = "unchanged"
_ZERO = Decimal(0)
LARGE = Decimal("0.01")  # of net asset value
_A_YEAR = Decimal("0.04")  # and this much more a year, for interest and ordinary dividends
_SLIPPAGE = Decimal("0.03")  # how far a fill may be from its reference price
_PAYMENT_LAG = timedelta(45)  # from a dividend's ex-date to its payment


class Change(NamedTuple):
    """One position, in the shares of the new statement's day."""

    symbol: str
    before: Decimal
    ordered: Decimal  # negative for a sale
    after: Decimal
    outcome: str
    worth: Decimal  # of the shares that no order explains, in the account's currency


@dataclass(frozen=True)
class Reconciliation:
    since: date
    changes: list[Change]  # without the positions that stayed as they were
    in_kind: Decimal  # the net worth of the positions that have come to be counted
    inflow: Decimal  # the cash that no trade or dividend on record explains
    leeway: tuple[Decimal, Decimal]  # the least and the most inflow that needs no explanation
    steady: frozenset[str]  # the positions whose quantity and price are both as expected
    mispriced: list[str]  # those that seem to have split since the close that prices them
    is_in_same_currency: bool

    def is_large(self, inflow: Decimal) -> bool:
        return not self.leeway[0] <= inflow <= self.leeway[1]

    def with_outcome(self, *outcomes: str) -> list[Change]:
        return [change for change in self.changes if change.outcome in outcomes]


class _Line(NamedTuple):
    change: Change
    cost: Decimal  # the cash that the change took, at the prices that are known
    leeway: Decimal  # how far off that may be
    in_kind: Decimal
    is_steady: bool
    split_worth: Decimal  # of the shares that an unrecorded split would explain; 0 if none would


def reconcile(
    record: Record, orders: Mapping[str, Ordered], book: Book, deposit: Decimal = _ZERO
) -> Reconciliation:
    """Raises `Blocked` if there is no rate for one of the record's currencies."""
    books = _Books(record, orders, book)
    symbols = sorted({*books.before, *orders, *book.positions})
    lines = [books.line(symbol) for symbol in symbols]
    inflow = book.cash - books.total(record.cash) + sum(line.cost for line in lines)
    steady = frozenset(line.change.symbol for line in lines if line.is_steady)
    # If no other position is as expected, this may as well be another account.
    splits = _unpaid(lines, inflow - deposit, LARGE * book.worth / 2) if steady else []
    inflow -= sum(line.split_worth for line in splits)
    changes = [own.change._replace(outcome=SPLIT) if own in splits else own.change for own in lines]
    days = (record.day - record.as_of).days
    leeway = book.worth * (LARGE + _A_YEAR * days / 365) + sum(line.leeway for line in lines)
    return Reconciliation(
        record.as_of,
        [change for change in changes if change.outcome != _UNCHANGED],
        exact(round(float(sum(line.in_kind for line in lines)), 2)),
        round(inflow, 2),
        (-leeway - books.unpaid_dividends(), leeway + books.unrecorded_proceeds()),
        steady,
        [line.change.symbol for line in splits if books.is_mispriced(line.change)],
        record.currency in ("", book.currency) or not book.currency,
    )


def _unpaid(lines: list[_Line], inflow: Decimal, least: Decimal) -> list[_Line]:
    """The changes in a split's ratio for which no cash was paid: all of them, or else one."""
    found = [line for line in lines if abs(line.split_worth) > least]
    for chosen in (found, *([line] for line in found)):
        worths = [line.split_worth for line in chosen]
        if worths and abs(inflow - sum(worths)) < min(map(abs, worths)) / 2:
            return chosen
    return []


class _Books:
    """The record and the statement side by side, in the account's currency at today's rates."""

    def __init__(self, record: Record, orders: Mapping[str, Ordered], book: Book) -> None:
        self.record, self.orders, self.book = record, orders, book
        self.converter = record.loaded.converter.on(record.day)
        self.before: dict[str, Decimal] = {}
        for row in record.positions:
            shares = record.shares(row["symbol"]) if row["price"] else 1
            held = self.before.get(row["symbol"], _ZERO)
            self.before[row["symbol"]] = held + scaled(row["quantity"], shares)

    def total(self, amounts: list[Money] | tuple[Money, ...]) -> Decimal:
        return self.converter.total(amounts).amount

    def unpaid_dividends(self) -> Decimal:
        """The most that may have gone ex and not been paid, or have been withheld as tax."""
        return abs(self.total(self.record.dividends(self.record.as_of, self.record.day)))

    def unrecorded_proceeds(self) -> Decimal:
        """Dividends that the record may have lacked, or that only the total returns show."""
        record = self.record
        late = record.dividends(record.as_of - _PAYMENT_LAG, record.as_of)
        implied = [
            record.holdings[symbol].times_quantity(own.stock - own.stock / own.unexplained)
            for symbol, own in record.valued.items()
            if own.unexplained > 1 and self.book.positions.get(symbol) == self.before[symbol]
        ]
        return abs(self.total([*late, *implied]))

    def line(self, symbol: str) -> _Line:
        before, order = self.before.get(symbol, _ZERO), self.orders.get(symbol, Ordered())
        after = self.book.positions.get(symbol, self.book.aside.get(symbol, _ZERO))
        was_counted = symbol in self.record.holdings
        was_aside, is_aside = bool(before) and not was_counted, symbol in self.book.aside
        change = Change(symbol, before, order.quantity, after, _UNCHANGED, _ZERO)
        if not was_counted and symbol not in self.book.positions and (was_aside or is_aside):
            change = change if before == after else change._replace(outcome=WHILE_ASIDE)
            return _Line(change, _ZERO, _ZERO, _ZERO, False, _ZERO)
        expected = self._expected_price(symbol, order)
        price = self.book.prices.get(symbol, expected) if after else expected
        # A split's fraction of a share is paid in cash.
        has_split = order.has_split or (was_counted and self.record.shares(symbol) != 1)
        outcome, filled = _outcome(after - before, order.quantity, 1 if has_split else 1e-6)
        cost = order.cost * filled / order.quantity if filled else _ZERO
        rest = after - before - filled
        last = self._price_then(symbol) or price
        leeway = _SLIPPAGE * (abs(cost) + abs(rest) * price) + abs(rest * (price - last))
        in_kind = before * price if was_aside else -after * price if is_aside else _ZERO
        if was_aside or is_aside:
            outcome = TAKEN_IN if was_aside else SET_ASIDE
        elif (
            was_counted and not after and self.record.holdings[symbol].delisting_return is not None
        ):
            outcome = DELISTED
        change = change._replace(outcome=outcome, worth=rest * price)
        is_steady = outcome != UNEXPLAINED and size_ratio(price, expected) < 1.2
        cost += rest * price
        split_worth = self._split_worth(change, order, cost) if outcome == UNEXPLAINED else _ZERO
        return _Line(change, cost, leeway, in_kind, is_steady, split_worth)

    def _split_worth(self, change: Change, order: Ordered, cost: Decimal) -> Decimal:
        """How much of the cost a split would explain, with the order filled or not."""
        for held, paid in (change.before + order.quantity, order.cost), (change.before, _ZERO):
            if held * change.after > 0:
                rounding = 0.001 + 1 / abs(float(change.after))
                is_usual = looks_like_split(float(change.after / held), rounding, either_way=True)
                if is_usual and (self._has_repriced(change) or self.is_mispriced(change)):
                    return cost - paid
        return _ZERO

    def _has_repriced(self, change: Change) -> bool:
        """True if the price has moved far enough for a split."""
        price, then = self.book.prices[change.symbol], self._price_then(change.symbol)
        return bool(then and looks_like_split(float(price / then), small=True, either_way=True))

    def is_mispriced(self, change: Change) -> bool:
        return change.symbol in self.book.at_stored_closes and not self._has_repriced(change)

    def _expected_price(self, symbol: str, order: Ordered) -> Decimal:
        """The recorded price grown by the stored returns, or else the order's."""
        if not (holding := self.record.holdings.get(symbol)):
            return abs(order.cost / order.quantity) if order.quantity else _ZERO
        each = self.record.valued[symbol].stock / self.record.shares(symbol)
        return self.converter.convert(Money(exact(each), holding.currency)).amount

    def _price_then(self, symbol: str) -> Decimal:
        if not (holding := self.record.holdings.get(symbol)):
            return self._expected_price(symbol, self.orders.get(symbol, Ordered()))
        each = holding.price / self.record.shares(symbol)
        return self.converter.convert(Money(exact(each), holding.currency)).amount


def _outcome(change: Decimal, ordered: Decimal, tolerance: float) -> tuple[str, Decimal]:
    """What became of an order, or of none, and how many of its shares were traded."""
    if ordered and abs(change - ordered) < tolerance:
        return FILLED, ordered
    if abs(change) < tolerance:
        return NOT_FILLED if ordered else _UNCHANGED, _ZERO
    if ordered and 0 < change / ordered < 1:
        return PARTLY_FILLED, change
    return UNEXPLAINED, ordered if ordered * change > 0 else _ZERO
