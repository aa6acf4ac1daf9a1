"""What the accounts need from a person."""

from datetime import date
from typing import Literal, NamedTuple

from allocator.accounts.recording import unexplained_change
from allocator.accounts.sending import outstanding_message
from allocator.accounts.statement import MAX_AGE
from allocator.store.accounts import unexplained_changes
from allocator.store.orders import outstanding_lists
from allocator.store.postgres.session import Session


class Concern(NamedTuple):
    account: str
    kind: Literal["outstanding", "unexplained"]
    message: str
    is_urgent: bool  # orders are outstanding for a few days in any month


def concerns(session: Session, today: date) -> list[Concern]:
    found = [
        Concern(name, "unexplained", unexplained_change(name, day, amount, deposit), True)
        for name, day, amount, deposit in unexplained_changes(session)
    ]
    for listed in outstanding_lists(session):
        is_urgent = listed.is_withdrawn or today - listed.day > MAX_AGE
        found.append(Concern(listed.account, "outstanding", outstanding_message(listed), is_urgent))
    return found
