"""Recording an account. Like any import, it makes a data version, and can be undone."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from allocator.environment import process_name
from allocator.store.imports.master import Master
from allocator.store.imports.versions import ACCOUNTS, HOLDINGS, next_version
from allocator.store.postgres.session import Session
from allocator.store.strategies import Strategy


class Recorded(NamedTuple):
    quantity: Decimal
    price: Decimal | None = None  # None for a position that is kept aside
    price_day: date | None = None
    is_stated: bool = False  # the price is from the user's files, and not a stored close


def record_holdings(
    session: Session,
    strategy: Strategy,
    as_of: date,
    cash: Decimal,
    positions: Mapping[str, Recorded],
    source: str,
) -> int:
    """Record holdings, replacing any of the same day. Returns the new data version."""
    with next_version(session) as writer:
        master = Master(writer)
        rows = {
            (as_of, symbol, master.owner(symbol, as_of) if held.price else None, *held)
            for symbol, held in sorted(positions.items())
        }
        master.save()
        for table, new in (ACCOUNTS, {(as_of, cash, writer.version)}), (HOLDINGS, rows):
            old = writer.read(table, [strategy.id])
            that_day = {row for row in old[strategy.id] if row[0] == as_of}
            writer.write(table, {strategy.id: that_day}, {strategy.id: new})
        summary = [f"The holdings of {strategy.name} on {as_of}.", f"By {process_name()}."]
        writer.close("holdings", [source], summary + writer.changes(), writer.warnings())
    return writer.version
