"""Reviewing a broker's statement, and recording it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from allocator.accounts.attention import unexplained_change
from allocator.accounts.book import Book, require_positive_worth
from allocator.accounts.desk import Desk, Given
from allocator.accounts.gathering import gather
from allocator.accounts.reconciliation import (
    FILLED,
    LARGE,
    PARTLY_FILLED,
    UNEXPLAINED,
    Reconciliation,
)
from allocator.accounts.statement import Statement
from allocator.errors import InvalidInput, give, some
from allocator.market.calendars.months import Month
from allocator.market.currencies.money import Money
from allocator.market.prices.currencies import is_hundredth
from allocator.store import orders as saved
from allocator.store.accounts import Account, lock_account
from allocator.store.holdings import last_record
from allocator.store.imports.statements import Flows, NewRecord, Recorded, write_record
from allocator.store.imports.versions import VersionWriter, next_version
from allocator.store.market.snapshots import data_version
from allocator.store.portfolios import load_published, portfolio_ids
from allocator.store.postgres.session import Row, Session
from allocator.strategy.decision import Decision

log = logging.getLogger(__name__)
_ZERO = Decimal(0)


class Deposit(NamedTuple):
    amount: Decimal  # net, in the account's currency; negative if taken out
    day: date | None = None


@dataclass(frozen=True)
class Review:
    """A statement that has passed its checks, and what recording it would store."""

    account: Account
    statement: Statement
    book: Book
    reconciliation: Reconciliation | None  # None for an account's first
    record: NewRecord
    seen: "State"
    base_currency: str  # the strategy's; empty if it has none


class State(NamedTuple):
    """All that is stored of an account and that a new record or list of orders builds on."""

    account: Account
    outstanding: list[int | None]

    @classmethod
    def of(cls, session: Session, account: Account) -> "State":
        return cls(account, [listed.id for listed in saved.outstanding_lists(session, account)])

    def hold(self, session: Session) -> None:
        """Keep it as it is until the transaction ends. Raises if it has changed already."""
        if State.of(session, lock_account(session, self.account.name)) != self:
            raise InvalidInput(
                f"The statements, orders or rules of {self.account.name} have just changed, so "
                "nothing was stored. Try again."
            )


def review(
    session: Session,
    account: Account,
    given: Given,
    now: datetime,
    as_of: date | None = None,
    deposit: Deposit | None = None,
) -> Review:
    """Value `given.positions` on its day, and reconcile it. Nothing is stored."""
    assert given.positions
    desk, seen = Desk.of(session, account, given, now), State.of(session, account)
    statement, today = desk.read(given.positions), desk.options.today
    day = statement.effective_day(as_of, today)
    desk = replace(desk, options=replace(desk.options, today=day))
    statement = replace(statement, day=day)
    book = gather(desk, _decision_on(desk, day), statement, held_only=True)
    require_positive_worth(book.worth)
    desk.warn_of_positions_taken_in(book)
    found, flows = _Ledger(desk, deposit).reconciled(book)
    _warn_if_unused(desk, Month.of(today))
    new = _new_record(desk, statement, book, flows)
    return Review(account, statement, book, found, new, seen, desk.strategy.base_currency)


def record(session: Session, reviewed: Review) -> int:
    """Store it, unless the account has changed since. Returns the new data version."""
    with next_version(session) as writer:
        write(writer, reviewed)
    return writer.version


def review_and_record(session: Session, make: Callable[[], Review]) -> tuple[Review, int]:
    """Other statements wait their turn, so that none comes between the review and the record."""
    with next_version(session) as writer:
        write(writer, reviewed := make())
    return reviewed, writer.version


def write(writer: VersionWriter, reviewed: Review) -> None:
    reviewed.seen.hold(writer.session)
    write_record(writer, reviewed.account, reviewed.record, reviewed.statement.source)


class _Ledger:
    """Which record a statement follows, and what has flowed in since.

    A second statement of one day replaces the first. If orders were saved in between, it also
    follows it, and takes over its flows. Otherwise it corrects it.
    """

    def __init__(self, desk: Desk, deposit: Deposit | None) -> None:
        session, account, day = desk.session, desk.account, desk.options.today
        version = data_version(session)
        self.desk, self.day, self.deposit = desk, day, deposit
        self.lists = saved.lists_to_reconcile(session, account, day)
        self.earlier = last_record(session, account.id, day - timedelta(1), version)
        self.replaced = self._same_day(version)
        self.morning = self._same_day(self.lists[-1].data_version) if self.lists else None
        if self.morning and self.replaced:
            self.lists = [
                own for own in self.lists if (own.id or 0) > (self.morning["settles"] or 0)
            ]
        else:
            self.morning = None

    def _same_day(self, version: int) -> Row | None:
        row = last_record(self.desk.session, self.desk.account.id, self.day, version)
        return row if row and row["day"] == self.day else None

    def reconciled(self, book: Book) -> tuple[Reconciliation | None, Flows]:
        so_far, paid = _flows(self.morning), self._paid_in()
        start = self.morning or self.earlier or self.replaced
        found = self.desk.reconciled(start, self.lists, book, paid.amount - so_far.deposit)
        flows = Flows(None, *paid, _ZERO, None, self._settles(found))
        if not found:
            return None, flows
        unexplained = found.inflow + (so_far.unexplained or 0) - (paid.amount - so_far.deposit)
        if start is self.replaced:  # an account's first record is corrected, and nothing has flowed
            if found.is_large(found.inflow):
                log.warning(
                    "This replaces the record of %s, and differs from it by about %s. If it is the "
                    "wrong file, `allocator data undo` takes it back.",
                    *(self.day, f"{found.inflow:+,.2f}"),
                )
            return None, flows
        self._warn_of_positions(found, book)
        asked = _flows(self.replaced).unexplained
        is_confirmed = self.deposit and asked and not found.is_large(unexplained - asked)
        if found.is_large(unexplained) and not is_confirmed:
            name = self.desk.account.name
            log.warning("%s", unexplained_change(name, self.day, unexplained, paid.amount))
            flows = flows._replace(unexplained=unexplained)
        since = so_far.since if self.morning else found.since if found.is_in_same_currency else None
        return found, flows._replace(since=since, in_kind=so_far.in_kind + found.in_kind)

    def _paid_in(self) -> Deposit:
        """Since the record of an earlier day. A replaced record's deposit stands until restated."""
        if not self.deposit:
            kept = _flows(self.replaced)
            return Deposit(kept.deposit, kept.deposited_on)
        first = self.earlier["day"] if self.earlier else date.min
        if self.deposit.day and not first <= self.deposit.day <= self.day:
            span = f"from {first} to" if self.earlier else "up to"
            raise InvalidInput(
                f"The deposit is dated {self.deposit.day}, but this statement accounts for the "
                f"days {span} {self.day}. " + give("Correct {}.", "deposited-on")
            )
        return self.deposit

    def _settles(self, found: Reconciliation | None) -> int | None:
        """A statement settles the orders if it shows a fill, or is newer than what they knew."""
        has_fills = found and found.with_outcome(FILLED, PARTLY_FILLED)
        if self.lists and (has_fills or not self.morning):
            return self.lists[-1].id
        return _flows(self.morning).settles

    def _warn_of_positions(self, found: Reconciliation, book: Book) -> None:
        """Trades are expected to go unexplained in an account that never saves its orders."""
        large = [
            c for c in found.with_outcome(UNEXPLAINED) if abs(c.worth) > LARGE * book.worth / 2
        ]
        if large and saved.saves_orders(self.desk.session, self.desk.account):
            log.warning(
                "No saved order or split explains the change in %s since %s. Check it with the "
                "broker.",
                *(some(change.symbol for change in large), found.since),
            )


def _flows(row: Row | None) -> Flows:
    flows = Flows(*(row[name] if row else None for name in Flows._fields))  # type: ignore[arg-type]
    return flows._replace(deposit=flows.deposit or _ZERO, in_kind=flows.in_kind or _ZERO)


def _new_record(desk: Desk, statement: Statement, book: Book, flows: Flows) -> NewRecord:
    as_of, unit = desk.options.today, desk.options.currency
    positions = {symbol: Recorded(quantity) for symbol, quantity in book.aside.items() if quantity}
    stated = {lot.symbol for lot in statement.lots if lot.quote} | statement.quotes.keys()
    for symbol, quantity in book.positions.items():
        quote = book.quotes[symbol]
        recorded = Recorded(quantity, book.prices[symbol], quote.day or as_of, symbol in stated)
        if book.currency:
            recorded = recorded._replace(currency=quote.currency, local_price=quote.price)
        positions[symbol] = recorded
    cash, balances = Money(book.cash, book.currency), book.balances if book.currency else ()
    unit = unit if is_hundredth(unit or "") else None
    return NewRecord(as_of, cash, balances, positions, unit, statement.number or None, flows)


def _decision_on(desk: Desk, day: date) -> Decision:
    """The portfolio published for the day's month, or an empty one if there is none."""
    month = Month.of(day)
    for portfolio in portfolio_ids(desk.session, desk.strategy, month, month).values():
        return load_published(desk.session, portfolio).decision
    return Decision(month, day, 0, (), None, 1.0)


def _warn_if_unused(desk: Desk, current: Month) -> None:
    """Warn if the orders, or the month that the user expects, will not start from this record."""
    account, month, published = desk.account, Month.of(desk.options.today), desk.strategy.latest
    if account.as_of and account.as_of > desk.options.today:
        log.warning(
            "`orders` will use the later holdings of %s, unless `data undo` removes them.",
            account.as_of,
        )
    elif not account.is_own or (account.as_of and published == current == month + 1):
        return  # a month's last statement usually comes after the next month is published
    elif published and published > month:
        log.warning(
            f"These holdings are of {month}, but {published} is published already. A published "
            "month stays as it is unless withdrawn, and a new one starts only from the month "
            "before."
        )
    elif month != current - 1 and published != month:
        log.warning(
            f"{month + 1} will start from these holdings. For {current} to do so, record them as "
            f"of a day in {current - 1}."
        )
