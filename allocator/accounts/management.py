"""Changing an account's rules, and closing it."""

import logging
from datetime import date

from allocator.accounts.attention import outstanding_message
from allocator.accounts.rules import Rules
from allocator.errors import InvalidInput, some
from allocator.ingest.kinds.accounts import is_same_account
from allocator.store.accounts import all_accounts, lock_account, set_closed
from allocator.store.market.quotes import holders
from allocator.store.orders import outstanding_lists
from allocator.store.postgres.session import Session

log = logging.getLogger(__name__)


def check_rules(session: Session, name: str, rules: Rules, today: date) -> None:
    """Refuse a number that would get one account's orders twice, and warn of unknown symbols."""
    for other in all_accounts(session) if rules.number else ():
        number = other.rules.get("number", "")
        if other.name != name and not other.is_closed and is_same_account(number, rules.number):
            raise InvalidInput(
                f"The account {other.name} has the number {number}, and two would trade the same "
                "positions twice. Correct the number, or close that account."
            )
    named = rules.no_buy | rules.no_sell
    if unknown := named - holders(session, sorted(named), today).keys():
        log.warning(
            "There is no data for %s in no_buy or no_sell. Check the spelling.", some(unknown)
        )


def close(session: Session, name: str) -> None:
    with session.transaction():
        account = lock_account(session, name)
        if account.is_own:
            raise InvalidInput(
                f"{name} is its strategy's own account, which stays open. "
                "To stop the strategy, run `allocator strategy pause`."
            )
        for listed in outstanding_lists(session, account):
            raise InvalidInput(outstanding_message(listed))
        set_closed(session, account)
