"""Gathering what orders need: the targets, the broker's positions and unadjusted prices."""

import logging
import math
from collections import defaultdict
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd

from allocator.errors import InvalidInput, some
from allocator.ingest.batches import Options
from allocator.ingest.reader import read
from allocator.market.months import Month
from allocator.store.quotes import delisted_by, last_raw_closes, todays_symbols
from allocator.store.session import Session
from allocator.strategy.decision import ONE, Decision
from allocator.trading.orders import Rules, Ticket, plan_orders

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
    quotes = _rows("quotes", prices_file, options, aliases) if prices_file else []
    quoted = _prices(quotes)
    prices = _prices([row for row in rows if row["symbol"] not in quoted]) | quoted
    keep = frozenset(aliases.get(symbol, symbol) for symbol in rules.keep)
    if unheld := keep - positions.keys():
        raise InvalidInput(f"{positions_file.name} has no {some(unheld)} to keep. Check --keep.")
    if delisted := {
        renamed.get(symbol, symbol) for symbol in delisted_by(session, decision, today)
    }:
        log.warning("%s: delisted, so neither traded nor counted.", some(delisted))
        targets = {symbol: weight for symbol, weight in targets.items() if symbol not in delisted}
        keep |= delisted
    needed = {*targets, *positions} - keep
    closes = last_raw_closes(session, sorted(needed - prices.keys()), today)
    prices |= {symbol: _exact(close) for symbol, (_, close) in closes.items()}
    days = {row["symbol"]: row["date"].date() for row in quotes if pd.notna(row["date"])}
    days |= {symbol: day for symbol, (day, _) in closes.items()}
    if old := {symbol for symbol in needed & days.keys() if today - days[symbol] > _OLD_PRICE}:
        oldest = min(days[symbol] for symbol in old)
        log.warning(
            "Prices from as long ago as %s size %s. Pass today's in --prices.", oldest, some(old)
        )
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


def _exact(number: float) -> Decimal:
    """The decimal that was written, not the float's binary neighbour."""
    return Decimal(int(number)) if float(number).is_integer() else Decimal(str(number))
