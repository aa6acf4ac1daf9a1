"""Recording an account. Like any import, it makes a data version, and can be undone."""

from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from allocator.environment import process_name
from allocator.market.currencies.money import Money
from allocator.store.imports.master import Master
from allocator.store.imports.versions import ACCOUNTS, BALANCES, HOLDINGS, next_version
from allocator.store.postgres.session import Session
from allocator.store.strategies import Strategy


class Recorded(NamedTuple):
    quantity: Decimal
    price: Decimal | None = None  # in the account's currency; None if it is kept aside
    price_day: date | None = None
    is_stated: bool = False  # the price is from the user's files, and not a stored close
    currency: str | None = None  # the security's, if the account names its own
    local_price: Decimal | None = None


class RecordedAccount(NamedTuple):
    as_of: date
    cash: Money  # all of it, in the account's currency
    balances: Sequence[Money]  # none if the account names no currency
    positions: Mapping[str, Recorded]
    close_unit: str | None  # the hundredth in which stored closes with no unit were taken to be


def record_holdings(
    session: Session, strategy: Strategy, account: RecordedAccount, source: str
) -> int:
    """Record holdings, replacing any of the same day. Returns the new data version."""
    as_of, cash, balances, positions, close_unit = account
    with next_version(session) as writer:
        master = Master(writer)
        rows = {
            (as_of, symbol, master.owner(symbol, as_of) if held.price else None, *held)
            for symbol, held in sorted(positions.items())
        }
        master.save()
        for table, new in (
            (ACCOUNTS, {(as_of, cash.amount, writer.version, cash.currency or None, close_unit)}),
            (BALANCES, {(as_of, money.currency, money.amount) for money in balances}),
            (HOLDINGS, rows),
        ):
            old = writer.read(table, [strategy.id])
            that_day = {row for row in old[strategy.id] if row[0] == as_of}
            writer.write(table, {strategy.id: that_day}, {strategy.id: new})
        summary = [f"The holdings of {strategy.name} on {as_of}.", f"By {process_name()}."]
        writer.close("holdings", [source], summary + writer.changes(), writer.warnings())
    return writer.version
