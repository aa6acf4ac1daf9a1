"""Reviewing a broker's statement, and recording it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import NamedTuple

from allocator.accounts.book import Book, require_positive_worth
from allocator.accounts.desk import Desk, Given
from allocator.accounts.flows import Deposit, Ledger
from allocator.accounts.gathering import gather
from allocator.accounts.reconciliation import (
    Reconciliation,
)
from allocator.accounts.statement import Statement
from allocator.errors import InvalidInput
from allocator.market.calendars.months import Month
from allocator.market.currencies.money import Money
from allocator.market.prices.currencies import is_hundredth
from allocator.store import orders as saved
from allocator.store.accounts import Account, lock_account
from allocator.store.imports.statements import Flows, NewRecord, Recorded, write_record
from allocator.store.imports.versions import VersionWriter, next_version
from allocator.store.portfolios import load_published, portfolio_ids
from allocator.store.postgres.session import Session
from allocator.strategy.decision import Decision

log = logging.getLogger(__name__)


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
    found, flows = Ledger(desk, deposit).reconciled(book)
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
