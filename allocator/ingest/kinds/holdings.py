"""What a fund or an account holds, and what is known of each security on a day."""

from collections.abc import Iterator
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from allocator.ingest.batches import Batch, Shape
from allocator.ingest.cadence import Cadence
from allocator.ingest.cells import Cells
from allocator.ingest.columns import says_percent, scale_of
from allocator.ingest.dates import is_month
from allocator.ingest.kinds.series import unadjusted
from allocator.ingest.numbers import MISSING, Floats, matches
from allocator.ingest.table import Table

# iShares drops the dot, and no rule tells BRKB from FOXA.
_UNDOTTED = {
    symbol.replace(".", ""): symbol
    for symbol in (
        "BRK.A",
        "BRK.B",
        "BF.A",
        "BF.B",
        "CWEN.A",
        "GEF.B",
        "HEI.A",
        "LEN.B",
        "MOG.A",
        "UHAL.B",
    )
}
_NOT_SHARES = (
    r"(?i)cash|money|futur|deriv|\bfx|currenc|forward|swap|bond|fixed|option|warrant|right|other"
)
_MAGNITUDES = {"K": 1e3, "M": 1e6, "B": 1e9, "T": 1e12}


def equities(table: Table, cells: Cells) -> Cells:
    """A fund's holdings without its cash, futures and unlisted remnants."""
    if "asset_class" not in table.roles:
        return cells
    other = matches(cells["asset_class"], _NOT_SHARES)
    cells = table.leave_out(cells, other, "of cash, futures and other things that are not shares")
    cells = table.leave_out(cells, matches(cells["symbol"], "^-*$"), "with no symbol")
    return cells.having("symbol", cells.text("symbol", lambda cell: _UNDOTTED.get(cell, cell)))


def sectors(table: Table) -> Iterator[Batch]:
    role = table.first_of("date", "start") or "date"
    if role == "date":
        table.date_undated_rows(None)
    table.survey()
    for chunk in table.chunks():
        cells = equities(table, chunk)
        cells = table.leave_out(cells, matches(cells["sector"], MISSING), "with no sector")
        days = table.past_dates(cells, role, required=False)
        labels = cells.text("sector", lambda cell: " ".join(normalize("NFC", cell).split()))
        if table.grid.is_legacy_text and matches(labels, "[^ -~]").any():
            table.warn("it was read as Windows-1252; pass --encoding if the labels are garbled")
        yield cells.batch(Shape.SECTORS, date=days, sector=labels)


def caps(table: Table) -> Iterator[Batch]:
    role = table.first_of("cap", "crsp_cap", "shrout", "market_value", "weight", "value")
    if role is None:
        raise table.error("it has no market caps or weights. Name their column market_cap")
    table.date_undated_rows(table.options.today)
    table.survey(role, "crsp_price")
    by_month = all(map(is_month, table.spellings))  # such a cap is known only at the month's end
    cadence = Cadence(table, of_returns=False) if by_month else None
    is_weight = role in ("market_value", "weight")
    for chunk in [table.whole()] if is_weight else table.chunks():
        cells = equities(table, chunk)
        cells, days = cadence.dated(cells) if cadence else (cells, table.past_dates(cells))
        values = _sizes(table, cells, role)
        cells.refuse(values < 0, role, "is negative. Correct it, or leave it empty.")
        if role == "market_value":  # a fund's stated weights are rounded too coarsely
            values = (
                values / pd.Series(values).groupby(days).transform("sum").replace(0, 1).to_numpy()
            )
        known = values > 0
        yield table.leave_out(cells, ~known, "with no size").batch(
            Shape.CAPS,
            date=days[known],
            cap=values[known],
            is_weight=np.full(known.sum(), is_weight),
        )


def _sizes(table: Table, cells: Cells, role: str) -> Floats:
    """Caps in units of currency, and weights as fractions."""
    if role == "shrout":
        return unadjusted(cells, "crsp_price") * cells.numbers(role) * 1000
    if role == "crsp_cap":
        return cells.numbers(role) * 1000
    if role == "weight":
        values, signed = cells.numbers(role), matches(cells[role], "%")
        stated = table.options.units or ("percent" if says_percent(table.heading(role)) else None)
        percent = stated == "percent" if stated else (values > 1).any()
        return np.where(percent & ~signed, values / 100, values)
    scale = np.full(len(cells), scale_of(table.heading(role)))
    for letter, magnitude in _MAGNITUDES.items():
        scale[matches(cells[role], rf"\d ?{letter}$")] = magnitude
    digits = pc.replace_substring_regex(cells[role], r"(\d) ?[KMBT]$", r"\1")
    scale *= cells.having(role, digits).numbers(role)
    return scale


def positions(table: Table) -> Iterator[Batch]:
    role = table.first_of("unadjusted") or "close"
    table.survey("quantity", role)
    if not any(table.chunks()):
        return
    cells = table.whole()
    quantities, prices = cells.numbers("quantity"), cells.numbers(role)
    # CASH and USD are tickers too, but then they have a price of their own.
    is_cash = matches(cells["symbol"], r"(?i)^(\$?cash\$?|usd|eur|gbp|\w+\*\*)$") & (
        np.isnan(prices) | (prices == 1)
    )
    for symbol in cells.where(is_cash)["symbol"].to_pylist():
        table.warn(f"{symbol} was taken for cash and left out; if it is a security, give its price")
    is_remark = np.isnan(quantities) & matches(cells["symbol"], r"(?i)^-*$|cash |total|pending")
    cells = table.leave_out(cells, is_cash | is_remark, "of cash or totals")

    if len(cells["statement_date"].unique()) > 1 and len(cells.symbols().unique()) < len(cells):
        raise table.error(
            "it has positions of several dates, which would be added up. Keep the latest; or, "
            f"if these are lots, remove the column {table.heading('statement_date')!r}"
        )
    quantities = cells.numbers("quantity")
    cells.refuse(np.isnan(quantities), "quantity", "is not a quantity. Fill it in.")
    short = matches(cells["side"], r"(?i)^(s|short|sell)$")
    long = matches(cells["side"], r"(?i)^(l|long|buy)$")
    unknown = ~(short | long | cells.is_blank("side"))
    cells.refuse(unknown, "side", "is neither long nor short. Correct it.")
    cells.refuse(long & (quantities < 0), "quantity", "is negative but marked long. Correct it.")
    yield cells.batch(
        Shape.POSITIONS,
        symbol=cells.symbols(),
        quantity=np.where(short, -np.abs(quantities), quantities),
        price=unadjusted(cells, role),
    )


def quotes(table: Table) -> Iterator[Batch]:
    role = table.first_of("unadjusted", "crsp_price") or "close"
    table.survey(role, trading_days=True)
    latest: list[pd.DataFrame] = []
    for chunk in table.chunks():
        cells = equities(table, chunk)
        cells = table.leave_out(cells, np.isnan(unadjusted(cells, role)), "with no price")
        batch = cells.batch(Shape.QUOTES, symbol=cells.symbols(), price=unadjusted(cells, role))
        days = table.past_dates(cells) if "date" in table.roles else 0
        frame = pd.concat([*latest, batch.frame.assign(date=days)], ignore_index=True)
        latest = [frame[frame["date"] == frame.groupby("symbol")["date"].transform("max")]]
    frame = latest[0].drop_duplicates(["symbol", "price"]).drop(columns="date")
    for symbol, rows in frame[frame.duplicated("symbol", keep=False)].groupby("symbol"):
        first, second = rows["line"].iloc[:2]
        raise table.error(f"lines {first} and {second} give {symbol} two prices. Remove one")
    yield Batch(Shape.QUOTES, table.name, frame.reset_index(drop=True))
