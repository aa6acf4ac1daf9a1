"""What the accounts need from a person."""

from datetime import date, timedelta
from decimal import Decimal
from typing import Literal, NamedTuple

from allocator.errors import give
from allocator.store.accounts import unexplained_changes
from allocator.store.orders import OrderList, outstanding_lists
from allocator.store.postgres.session import Session

_USUAL_WAIT = timedelta(days=5)  # from orders to the statement that shows their fills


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
        is_urgent = listed.is_withdrawn or today - listed.day > _USUAL_WAIT
        found.append(Concern(listed.account, "outstanding", outstanding_message(listed), is_urgent))
    return found


def unexplained_change(account: str, day: date, amount: Decimal, deposit: Decimal) -> str:
    """The question that a large change of value raises."""
    return (
        f"By {day}, {account} had {'gained' if amount > 0 else 'lost'} about {abs(amount):,.2f} "
        "that no price, trade, action or deposit on record explains. Record that statement again, "
        + give("with the net amount paid in, as in {}.", "deposit", f"{amount + deposit:.2f}")
        + " Money to or from a position that is set aside, as after a takeover, counts as paid in."
        + give(" If it is a true gain or loss, confirm it with {}.", "deposit", f"{deposit:f}")
    )


def outstanding_message(listed: OrderList) -> str:
    withdrawn = f" The targets of {listed.month} have been withdrawn since." * listed.is_withdrawn
    return (
        f"{listed.account} has {listed.size} outstanding, saved on "
        f"{listed.day}.{withdrawn} Do not send them twice. "
        + give("Record a later statement with `allocator holdings`", "positions")
        + give(", or if they were not sent, run `allocator orders` with {}.", "cancel")
    )
