"""Recording an account. Like any import, it makes a data version, and can be undone."""

from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from allocator.environment import process_name
from allocator.market.currencies.money import Money
from allocator.store.accounts import Account
from allocator.store.imports.master import Master
from allocator.store.imports.versions import BALANCES, HOLDINGS, STATEMENTS, VersionWriter


class Recorded(NamedTuple):
    quantity: Decimal
    price: Decimal | None = None  # in the account's currency; None if it is kept aside
    price_day: date | None = None
    is_stated: bool = False  # the price is from the user's files, and not a stored close
    currency: str | None = None  # the security's, if the account names its own
    local_price: Decimal | None = None


class Flows(NamedTuple):
    """What came into an account since its record of the day `since`."""

    since: date | None
    deposit: Decimal
    deposited_on: date | None
    in_kind: Decimal
    unexplained: Decimal | None
    settles: int | None  # the last list of orders whose outcome this is


class NewRecord(NamedTuple):
    as_of: date
    cash: Money  # all of it, in the account's currency
    balances: Sequence[Money]  # none if the account names no currency
    positions: Mapping[str, Recorded]
    close_unit: str | None  # the hundredth in which stored closes with no unit were taken to be
    number: str | None
    flows: Flows


def write_record(writer: VersionWriter, account: Account, record: NewRecord, source: str) -> None:
    """Record holdings, replacing any of the same day."""
    as_of, cash, balances, positions, close_unit, number, flows = record
    master = Master(writer)
    rows = {
        (as_of, symbol, master.owner(symbol, as_of) if held.price else None, *held)
        for symbol, held in sorted(positions.items())
    }
    master.save()
    figures = cash.amount, writer.version, cash.currency or None, close_unit, number, *flows
    for table, new in (
        (STATEMENTS, {(as_of, *figures)}),
        (BALANCES, {(as_of, money.currency, money.amount) for money in balances}),
        (HOLDINGS, rows),
    ):
        old = writer.read(table, [account.id])
        that_day = {row for row in old[account.id] if row[0] == as_of}
        writer.write(table, {account.id: that_day}, {account.id: new})
    summary = [f"The holdings of {account.name} on {as_of}.", f"By {process_name()}."]
    writer.close("holdings", [source], summary + writer.changes(), writer.warnings())
