"""One round of orders, for one account or for all. Among all, a failure stops no other account."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal

from allocator.accounts import sending
from allocator.accounts.desk import Desk, Given
from allocator.accounts.proposals import Proposal, Request, propose
from allocator.accounts.recording import State
from allocator.errors import AllocatorError, DatabaseUnavailable, InvalidInput
from allocator.logs import concerning, each_line_once
from allocator.store.accounts import Account, all_accounts, get_account
from allocator.store.orders import OrderList
from allocator.store.postgres.remembering import one_moment
from allocator.store.postgres.session import Session

log = logging.getLogger(__name__)


class Round:
    def __init__(self, session: Session, name: str | None) -> None:
        """With no name, it is for every open account."""
        self.session, self.name = session, name
        self.lists: dict[str, OrderList] = {}  # by account: those outstanding, or else proposed
        self.proposals: dict[str, Proposal] = {}
        self.baskets: dict[str, str] = {}
        self.failed: list[str] = []

    def accounts(self) -> list[Account]:
        if self.name is not None:
            return [get_account(self.session, self.name)]
        # Every strategy has an account of its own, though many never trade it.
        accounts = [account for account in all_accounts(self.session) if not account.is_closed]
        if found := [account for account in accounts if account.as_of or not account.is_own]:
            return found
        raise InvalidInput("No account has a record yet. Run `allocator holdings`.")

    def run(self, request: Request, now: datetime, save: bool, limit: Decimal | None) -> None:
        """With a `limit`, each basket is written first, so that no list is saved without one."""
        with each_line_once():
            with one_moment(self.session):
                for account in self.accounts():
                    with self._on_its_own(account.name):
                        self._prepare(account, request, now, save, limit)
            for name in list(self.lists) if save else ():
                with self._on_its_own(name):
                    sending.save(self.session, self.proposals[name], now)

    def _prepare(
        self, account: Account, request: Request, now: datetime, save: bool, limit: Decimal | None
    ) -> None:
        session, name = self.session, account.name
        listed = sending.outstanding_or_none(session, account, refuse=save)
        if request.given.positions or not listed:
            self.proposals[name] = propose(session, account, request, now)
            listed = self.proposals[name].listed
        elif problem := sending.outdated_orders(Desk.of(session, account, Given(), now), listed):
            if limit is not None:
                raise InvalidInput(problem)
            log.warning("%s", problem)
        if limit is not None:
            self.baskets[name] = sending.ibkr_basket(session, listed, limit, not self.name)
        self.lists[name] = listed

    @property
    def basket(self) -> str:
        """One file for all the accounts."""
        texts = [self.baskets[name] for name in self.lists]
        return "".join([*texts[:1], *(text.partition("\n")[2] for text in texts[1:])])

    def cancel(self) -> list[OrderList]:
        states = [State.of(self.session, account) for account in self.accounts()]
        chosen = [state for state in states if state.outstanding or self.name]
        return [listed for seen in chosen for listed in sending.cancel(self.session, seen)]

    @contextmanager
    def _on_its_own(self, name: str) -> Iterator[None]:
        with concerning("" if self.name else name):
            try:
                yield
            except AllocatorError as error:
                if self.name or isinstance(error, DatabaseUnavailable):
                    raise
                log.error("%s", error)
                self.lists.pop(name, None)
                self.failed.append(name)
