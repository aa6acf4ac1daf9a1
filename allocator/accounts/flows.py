"""Which record a statement follows, and what has flowed into the account since.

A second statement of one day replaces the first. If orders were saved in between, it also follows
the first, and takes over its flows. Otherwise it corrects the first.
"""

import logging
from datetime import date, timedelta
from decimal import Decimal
from typing import NamedTuple

from allocator.accounts.attention import unexplained_change
from allocator.accounts.book import Book
from allocator.accounts.desk import Desk
from allocator.accounts.reconciliation import (
    FILLED,
    LARGE,
    PARTLY_FILLED,
    UNEXPLAINED,
    Reconciliation,
)
from allocator.errors import InvalidInput, give, some
from allocator.store.holdings import last_record
from allocator.store.imports.statements import Flows
from allocator.store.market.snapshots import data_version
from allocator.store.orders import lists_to_reconcile, saves_orders
from allocator.store.postgres.session import Row

log = logging.getLogger(__name__)
_ZERO = Decimal(0)


class Deposit(NamedTuple):
    amount: Decimal  # net, in the account's currency; negative if taken out
    day: date | None = None


class Ledger:
    """An account's records and orders, as a statement of the desk's day finds them."""

    def __init__(self, desk: Desk, deposit: Deposit | None) -> None:
        self.desk, self.day, self.deposit = desk, desk.options.today, deposit
        session, account, version = desk.session, desk.account, data_version(desk.session)
        lists = lists_to_reconcile(session, account, self.day)
        self.earlier = last_record(session, account.id, self.day - timedelta(1), version)
        self.replaced = self._same_day(version)
        # The record of this day from which the last orders were made, if there is one.
        self.morning = self._same_day(lists[-1].data_version) if lists and self.replaced else None
        self.so_far = _flows(self.morning)
        self.lists = [listed for listed in lists if (listed.id or 0) > (self.so_far.settles or 0)]

    def reconciled(self, book: Book) -> tuple[Reconciliation | None, Flows]:
        start, paid = self.morning or self.earlier, self._paid_in()
        deposit = paid.amount - self.so_far.deposit
        found = self.desk.reconciled(start, self.lists, book, deposit)
        flows = Flows(None, *paid, _ZERO, None, self._settles(found))
        if self.replaced and not start:
            self._warn_if_unlike(self.replaced, book)
        if not found:
            return None, flows
        self._warn_of_positions(found, book)
        since = self.so_far.since if self.morning else found.since
        return found, flows._replace(
            since=since if found.is_in_same_currency else None,
            in_kind=self.so_far.in_kind + found.in_kind,
            unexplained=self._unexplained(found, deposit, paid.amount),
        )

    def _same_day(self, version: int) -> Row | None:
        row = last_record(self.desk.session, self.desk.account.id, self.day, version)
        return row if row and row["day"] == self.day else None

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

    def _unexplained(
        self, found: Reconciliation, deposit: Decimal, paid: Decimal
    ) -> Decimal | None:
        """A large change of value, unless this statement confirms it by leaving it as it was."""
        amount = found.inflow - deposit + (self.so_far.unexplained or 0)
        asked = _flows(self.replaced).unexplained
        is_confirmed = self.deposit and asked and not found.is_large(amount - asked)
        if is_confirmed or not found.is_large(amount):
            return None
        log.warning("%s", unexplained_change(self.desk.account.name, self.day, amount, paid))
        return amount

    def _settles(self, found: Reconciliation | None) -> int | None:
        """A statement settles the orders if it shows a fill, or is newer than what they knew."""
        has_fills = found and found.with_outcome(FILLED, PARTLY_FILLED)
        if not self.lists or (self.morning and not has_fills):
            return self.so_far.settles
        if found and not has_fills:
            log.warning(
                "None of the orders of %s shows as filled. If this statement is from before them, "
                "take it back with `allocator data undo`, or they may be sent twice.",
                self.lists[-1].day,
            )
        return self.lists[-1].id

    def _warn_if_unlike(self, first: Row, book: Book) -> None:
        found = self.desk.compare(first, [], book)
        if found and found.is_large(found.inflow):
            log.warning(
                "This replaces the record of %s, and differs from it by about %s. If it is the "
                "wrong file, `allocator data undo` takes it back.",
                *(self.day, f"{found.inflow:+,.2f}"),
            )

    def _warn_of_positions(self, found: Reconciliation, book: Book) -> None:
        """Trades are expected to go unexplained in an account that never saves its orders."""
        least = LARGE * book.worth / 2
        large = [own.symbol for own in found.with_outcome(UNEXPLAINED) if abs(own.worth) > least]
        if large and saves_orders(self.desk.session, self.desk.account):
            log.warning(
                "No saved order or split explains the change in %s since %s. Check it with the "
                "broker.",
                *(some(large), found.since),
            )


def _flows(row: Row | None) -> Flows:
    flows = Flows._make(row[name] if row else None for name in Flows._fields)
    return flows._replace(deposit=flows.deposit or _ZERO, in_kind=flows.in_kind or _ZERO)
