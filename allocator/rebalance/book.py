"""Gathering what orders need: the targets, the broker's positions and unadjusted prices."""

import logging
import math
from collections import defaultdict
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

from allocator.decision import ONE, Decision
from allocator.errors import InvalidInput
from allocator.ingest.batches import Options
from allocator.ingest.reader import read
from allocator.market.months import Month
from allocator.rebalance.orders import Rules, Ticket, plan_orders
from allocator.rebalance.universe import some
from allocator.store.database import Session
from allocator.store.quotes import last_raw_closes, todays_symbols

log = logging.getLogger(__name__)
_OLD_PRICE = timedelta(days=5)


def orders_for(
    session: Session,
    decision: Decision,
    positions_file: Path,
    prices_file: Path | None,
    cash: Decimal,
    rules: Rules,
    options: Options,
) -> Ticket:
    today = options.today
    if decision.month != Month.of(today):
        log.warning("These are the targets of %s, which is not the current month.", decision.month)
    # A ticker that changed after the trade date must not be sold and bought back.
    renamed = todays_symbols(session, decision, today)
    targets = {renamed.get(p.symbol, p.symbol): Decimal(p.weight) / ONE for p in decision.held}
    aliases = {old: new for old, new in renamed.items() if old not in targets}
    rows = _rows("positions", positions_file, options, aliases)
    positions: dict[str, Decimal] = defaultdict(Decimal)
    for row in rows:
        positions[row["symbol"]] += _exact(row["quantity"])
    quoted = _prices(_rows("quotes", prices_file, options, aliases)) if prices_file else {}
    prices = _prices([row for row in rows if row["symbol"] not in quoted]) | quoted
    prices |= _stored_prices(session, {*targets, *positions} - {*prices, *rules.keep}, today)
    keep = frozenset(aliases.get(symbol, symbol) for symbol in rules.keep)
    if unheld := keep - positions.keys():
        raise InvalidInput(f"{positions_file.name} has no {some(unheld)} to keep. Check --keep.")
    return plan_orders(targets, positions, cash, prices, replace(rules, keep=keep))


def _rows(kind: str, file: Path, options: Options, aliases: dict[str, str]) -> list[dict[Any, Any]]:
    reading = read(kind, [file], options)
    rows = [
        row | {"symbol": aliases.get(row["symbol"], row["symbol"]), "source": batch.source}
        for batch in reading.batches
        for row in batch.frame.to_dict("records")
    ]
    for warning in reading.warnings:
        log.warning("%s", warning)
    return rows


def _prices(rows: list[dict[Any, Any]]) -> dict[str, Decimal]:
    first_rows: dict[str, dict[Any, Any]] = {}
    for row in rows:
        if not math.isnan(row["price"]):
            first = first_rows.setdefault(row["symbol"], row)
            if first["price"] != row["price"]:
                raise InvalidInput(
                    f"{row['source']} prices {row['symbol']} at {first['price']:g} in line "
                    f"{first['line']} and {row['price']:g} in line {row['line']}. "
                    "Give one price, in --prices."
                )
    return {symbol: _exact(row["price"]) for symbol, row in first_rows.items()}


def _stored_prices(session: Session, symbols: set[str], today: date) -> dict[str, Decimal]:
    closes = last_raw_closes(session, sorted(symbols), today)
    if old := {symbol: day for symbol, (day, _) in closes.items() if today - day > _OLD_PRICE}:
        log.warning(
            "Stored closes from as long ago as %s price %s. Pass --prices for today's.",
            min(old.values()),
            some(old),
        )
    return {symbol: _exact(close) for symbol, (_, close) in closes.items()}


def _exact(number: float) -> Decimal:
    """The decimal that was written, not the float's binary neighbour."""
    return Decimal(int(number)) if float(number).is_integer() else Decimal(str(number))
