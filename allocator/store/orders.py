"""Lists of orders that were saved as sent."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

from allocator.environment import process_name
from allocator.market.calendars.months import Month
from allocator.store.accounts import Account
from allocator.store.postgres.session import Session

_SELECT = """
    SELECT l.id, a.name AS account, l.portfolio_id, p.month, l.day, l.data_version, l.currency,
        l.saved_at, p.id IN (SELECT portfolio_id FROM withdrawals) AS is_withdrawn
    FROM order_lists l JOIN accounts a ON a.id = account_id JOIN portfolios p ON p.id = portfolio_id
"""


class Order(NamedTuple):
    symbol: str
    side: str
    quantity: Decimal
    price: Decimal  # in the security's currency
    currency: str  # empty if it is not known
    value: Decimal  # in the account's currency, as is the fee
    fee: Decimal
    security_id: int | None = None

    @property
    def bought(self) -> Decimal:
        """Negative for a sale."""
        return self.quantity if self.side == "buy" else -self.quantity


@dataclass(frozen=True)
class OrderList:
    account: str
    portfolio_id: int
    month: Month
    day: date
    data_version: int
    currency: str  # the account's
    orders: Sequence[Order]  # sells first
    id: int | None = None  # None until it is saved
    saved_at: datetime | None = None
    is_withdrawn: bool = False  # its month has been withdrawn since

    @property
    def size(self) -> str:
        """How many orders it has, in words."""
        return f"{len(self.orders)} order{'s' * (len(self.orders) != 1)}"


def insert_list(session: Session, account: Account, listed: OrderList) -> None:
    saved = session.value(
        """INSERT INTO order_lists (account_id, portfolio_id, day, data_version, currency, saved_by)
           VALUES (:id, :portfolio_id, :day, :data_version, :currency, :by) RETURNING id""",
        **vars(listed) | {"id": account.id, "by": process_name()},
    )
    session.copy("orders", ("list_id", *Order._fields), ((saved, *o) for o in listed.orders))


def insert_cancellation(session: Session, listed: OrderList) -> None:
    query = "INSERT INTO order_cancellations (list_id, cancelled_by) VALUES (:id, :by)"
    session.run(query, id=listed.id, by=process_name())


def outstanding_lists(session: Session, account: Account | None = None) -> list[OrderList]:
    """Of one account, or of all. An account has more than one only after an undo."""
    chosen = "l.id IN (SELECT id FROM outstanding_lists)"
    if account:
        return _lists(session, f"{chosen} AND a.id = :account", account=account.id)
    return _lists(session, chosen)


def lists_to_reconcile(session: Session, account: Account, day: date) -> list[OrderList]:
    """The lists up to a day that are not cancelled, and that no earlier day's record settles."""
    chosen = """a.id = :account AND l.day <= :day
        AND l.id NOT IN (SELECT list_id FROM order_cancellations)
        AND l.id > ALL (SELECT settles FROM statements r WHERE r.account_id = :account
                        AND r.day < :day AND settles IS NOT NULL AND retired_in IS NULL)"""
    return _lists(session, chosen, account=account.id, day=day)


def saves_orders(session: Session, account: Account) -> bool:
    query = "SELECT 1 FROM order_lists WHERE account_id = :account LIMIT 1"
    return bool(session.value(query, account=account.id))


def _lists(session: Session, chosen: str, **parameters: object) -> list[OrderList]:
    lists = session.rows(f"{_SELECT} WHERE {chosen} ORDER BY a.name, l.id", **parameters)
    query = f"""SELECT list_id, {", ".join(Order._fields)} FROM orders WHERE list_id = ANY(:ids)
                ORDER BY side DESC, value DESC, symbol COLLATE "C" """
    orders = defaultdict(list)
    for listed, *order in session.tuples(query, ids=[row["id"] for row in lists]) if lists else ():
        orders[listed].append(Order(*order))
    return [
        OrderList(**row | {"month": Month.of(row["month"]), "orders": orders[row["id"]]})
        for row in lists
    ]
