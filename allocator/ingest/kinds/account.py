"""A broker's positions, and the prices at which orders are sized."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from allocator.ingest.batches import Batch, Shape
from allocator.ingest.cells import Cells
from allocator.ingest.kinds.holdings import equities
from allocator.ingest.kinds.series import unadjusted
from allocator.ingest.numbers import Floats, matches
from allocator.ingest.table import Table

_CASH = r"(?i)^(\$?cash\$?|usd|us dollars?|eur|gbp|\w+\*\*)$"


def positions(table: Table) -> Iterator[Batch]:
    role = table.first_of("unadjusted") or "close"
    table.survey("quantity", role)
    if not any(table.chunks()):
        return
    cells = _securities_held(table, table.whole(), role)
    symbols, prices = cells.symbols(), cells.numbers(role)
    if len(cells["statement_date"].unique()) > 1 and len(symbols.unique()) < len(cells):
        raise table.error(
            "it has positions of several dates, which would be added up. Keep the latest; or, "
            f"if these are lots, remove the column {table.heading('statement_date')!r}"
        )
    cells.refuse(prices < 0, role, "is not a possible price. Correct it, or leave it empty.")
    prices = np.where(prices == 0, np.nan, prices)  # a broker's way to say that it has none
    yield cells.batch(Shape.POSITIONS, symbol=symbols, quantity=_signed(cells), price=prices)


def _securities_held(table: Table, cells: Cells, price_role: str) -> Cells:
    prices = cells.numbers(price_role)
    # CASH and USD are tickers too, but then they have a price of their own.
    is_cash = matches(cells["symbol"], _CASH) & (np.isnan(prices) | (prices == 1))
    for symbol in cells.where(is_cash)["symbol"].to_pylist():
        table.warn(f"{symbol} was taken for cash and left out; if it is a security, give its price")
    is_total = matches(cells["symbol"], r"(?i)\b(sub)?totals?\b|cash |pending ")
    is_empty = matches(cells["symbol"], "^-*$") & np.isnan(cells.numbers("quantity"))
    return table.leave_out(cells, is_cash | is_total | is_empty, "of cash or totals")


def _signed(cells: Cells) -> Floats:
    quantities = cells.numbers("quantity")
    cells.refuse(np.isnan(quantities), "quantity", "is not a quantity. Fill it in.")
    short = matches(cells["side"], r"(?i)^(s|short|sell)$")
    long = matches(cells["side"], r"(?i)^(l|long|buy)$")
    unknown = ~(short | long | cells.is_blank("side"))
    cells.refuse(unknown, "side", "is neither long nor short. Correct it.")
    cells.refuse(long & (quantities < 0), "quantity", "is negative but marked long. Correct it.")
    return np.where(short, -np.abs(quantities), quantities)


def quotes(table: Table) -> Iterator[Batch]:
    role = table.first_of("unadjusted", "crsp_price") or "close"
    table.survey(role, trading_days=True)
    latest: list[pd.DataFrame] = []
    for chunk in table.chunks():
        cells = equities(table, chunk)
        cells = table.leave_out(cells, np.isnan(unadjusted(cells, role)), "with no price")
        days = table.past_dates(cells, required="date" in table.roles)
        prices = unadjusted(cells, role)
        batch = cells.batch(Shape.QUOTES, symbol=cells.symbols(), date=days, price=prices)
        frame = pd.concat([*latest, batch.frame], ignore_index=True)
        is_older = frame["date"] < frame.groupby("symbol")["date"].transform("max")
        latest = [frame[~is_older]]
    frame = latest[0].drop_duplicates(["symbol", "price"])
    for symbol, rows in frame[frame.duplicated("symbol", keep=False)].groupby("symbol"):
        first, second = rows["line"].iloc[:2]
        raise table.error(f"lines {first} and {second} give {symbol} two prices. Remove one")
    yield Batch(Shape.QUOTES, table.name, frame.reset_index(drop=True))
