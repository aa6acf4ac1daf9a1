"""A broker's positions, and the prices at which orders are sized."""

import re
import shlex
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from allocator.ingest.batches import Batch, Shape
from allocator.ingest.kinds.holdings import equities
from allocator.ingest.kinds.series import unadjusted
from allocator.ingest.spelling.numbers import MISSING, Floats, matches
from allocator.ingest.tables.cells import Cells
from allocator.ingest.tables.columns import normal
from allocator.ingest.tables.table import Table, Unread

_CASH = r"(?i)^(\$?cash\$?|usd|us dollars?|eur|gbp|\w+\*\*)$"
_SHORT = r"(?i)^(s|sell|short( (sale|sell|position|stock|equity))?)$"
_LONG = r"(?i)^(l|long|buy)$"
_SUMMARY = r"(?i)^(summary|position|total)$"
_LOT = r"(?i)^(tax ?)?lots?$"
_OPTION = r"\d{6}[CP][\d.]+$|\d/\d+ [\d.]+ [CP]$"  # as the OCC and Fidelity, or Schwab, name one
_HOME_CURRENCIES = {
    "NYSE": "USD",
    "ASX": "AUD",
    "HKEX": "HKD",
    "JPX": "JPY",
    "LSE": "GBP",
    "SIX": "CHF",
    "TSX": "CAD",
    "XETR": "EUR",
}


def positions(table: Table) -> Iterator[Batch]:
    role = table.first_of("unadjusted") or "close"
    _recognise_by_values(table)
    table.survey("quantity", "short_quantity", "multiplier", role)
    if not any(table.chunks()):
        return
    cells = _securities_held(table, _without_summed_lots(table, table.whole()), role)
    cells = _set_apart(table, cells, role)
    symbols, prices = cells["symbol"], cells.numbers(role)
    if len(cells["statement_date"].unique()) > 1 and len(symbols.unique()) < len(cells):
        raise table.error(
            "it has positions of several dates, which would be added up. Keep the latest; or, "
            f"if these are lots, remove the column {table.heading('statement_date')!r}"
        )
    cells.refuse(prices < 0, role, "is not a possible price. Correct it, or leave it empty.")
    prices = np.where(prices == 0, np.nan, prices)  # a broker's way to say that it has none
    yield cells.batch(Shape.POSITIONS, symbol=symbols, quantity=_signed(cells), price=prices)


def _recognise_by_values(table: Table) -> None:
    """Columns such as Type mean different things at different brokers."""
    for column in table.unread_columns():
        name = normal(column.name)
        if _has(column, _SUMMARY) and _has(column, _LOT):
            table.assume("detail", column.place)
        elif name in ("position", "type", "positiontype", "accounttype") and _tells_sides(column):
            table.assume("position_type", column.place)
        # Long and Short are also how long a lot has been held, for tax.
        elif _has(column, "(?i)^short$") and not re.search("term|period|gain|tax|duration", name):
            raise table.error(
                f"the column {column.name!r} may mark short positions. If it does, name it side; "
                "if not, remove it"
            )


def _has(column: Unread, pattern: str) -> bool:
    return any(re.match(pattern, value) for value in column.values)


def _tells_sides(column: Unread) -> bool:
    """Fidelity's types are Cash, Margin and Short. Among other types, an S may be a stock."""
    if any(len(value) > 1 and re.match(_SHORT, value) for value in column.values):
        return True
    are_sides = all(re.match(_SHORT, value) or re.match(_LONG, value) for value in column.values)
    return are_sides and (_has(column, _LONG) or "position" in column.name.lower())


def _without_summed_lots(table: Table, cells: Cells) -> Cells:
    summed = cells.where(matches(cells["detail"], _SUMMARY))["symbol"]
    is_summed = np.asarray(pc.is_in(cells["symbol"], summed)) | cells.is_blank("symbol")
    is_lot = matches(cells["detail"], _LOT)
    return table.leave_out(cells, is_lot & is_summed, "of lots that have a summary row")


def _set_apart(table: Table, cells: Cells, price_role: str) -> Cells:
    """A row that is not worth its quantity times its price loses the price, and gets a name of its
    own: T in Canadian dollars must not be added to, priced as or traded as the T of New York."""
    symbols = cells.symbols()
    multipliers = np.nan_to_num(cells.numbers("multiplier"))
    multipliers[(multipliers == 0) & matches(symbols, _OPTION)] = 100
    names, prices = symbols.to_pylist(), cells[price_role].to_pylist()
    foreign = _foreign(table, [cells])
    for row, currency in enumerate(_currencies(cells).to_pylist()):
        if (multiplier := multipliers[row]) not in (0, 1):
            mark, why = f"X{multiplier:g}", f"has a multiplier of {multiplier:g}"
        elif currency in foreign:
            mark, why = currency, f"is in {currency}"
        else:
            continue
        symbol, names[row], prices[row] = names[row], f"{names[row]}:{mark}", ""
        table.warn(
            f"{symbol} on line {cells.lines[row]} {why}, so it is listed as {names[row]} with no "
            f"price; set it aside with --keep={shlex.quote(names[row])}"
        )
    cells = cells.having("symbol", pa.array(names, pa.string()))
    return cells.having(price_role, pa.array(prices, pa.string()))


def _currencies(cells: Cells) -> pa.Array:
    return cells.text("currency", lambda cell: "" if re.match(MISSING, cell) else cell.upper())


def _foreign(table: Table, parts: Iterable[Cells]) -> set[str]:
    """The currencies other than the exchange's. A file all in one currency has none."""
    found = {name for cells in parts for name in _currencies(cells).unique().to_pylist() if name}
    return found - {_HOME_CURRENCIES[table.options.calendar]} if len(found) > 1 else set()


def _securities_held(table: Table, cells: Cells, price_role: str) -> Cells:
    prices = cells.numbers(price_role)
    # CASH and USD are tickers too, but then they have a price of their own.
    is_cash = matches(cells["symbol"], _CASH) & (np.isnan(prices) | (prices == 1))
    for symbol in cells.where(is_cash)["symbol"].to_pylist():
        table.warn(f"{symbol} was taken for cash and left out; if it is a security, give its price")
    is_total = matches(cells["symbol"], r"(?i)\b(sub)?totals?\b|cash |pending ")
    is_empty = matches(cells["symbol"], "^-*$") & np.isnan(cells.numbers("quantity"))
    return table.leave_out(cells, is_cash | is_total | is_empty, "of cash or totals")


def _quantities(cells: Cells) -> Floats:
    """Where shorts have a column of their own, the other is empty or says the same."""
    quantities, shorts = cells.numbers("quantity"), -np.abs(cells.numbers("short_quantity"))
    cells.refuse(
        (shorts < 0) & (np.abs(quantities) > 0) & (quantities != shorts),
        "short_quantity",
        "is short beside another quantity. Give the net quantity alone, negative if it is short.",
    )
    return np.where(shorts < 0, shorts, quantities)


def _signed(cells: Cells) -> Floats:
    quantities = _quantities(cells)
    cells.refuse(np.isnan(quantities), "quantity", "is not a quantity. Fill it in.")
    short, long = matches(cells["side"], _SHORT), matches(cells["side"], _LONG)
    unknown = ~(short | long | cells.is_blank("side"))
    cells.refuse(unknown, "side", "is neither long nor short. Correct it.")
    short = short | matches(cells["position_type"], _SHORT)
    long = long | matches(cells["position_type"], _LONG)
    cells.refuse(short & long, "side", "contradicts the position's type. Correct one of them.")
    cells.refuse(long & (quantities < 0), "quantity", "is negative but marked long. Correct it.")
    return np.where(short, -np.abs(quantities), quantities)


def quotes(table: Table) -> Iterator[Batch]:
    role = table.first_of("unadjusted", "crsp_price") or "close"
    table.survey(role, trading_days=True)
    latest: list[pd.DataFrame] = []
    foreign = _foreign(table, table.chunks(surveying=True)) if "currency" in table.roles else set()
    if foreign:
        table.warn(f"prices in {', '.join(sorted(foreign))} were left out")
    for chunk in table.chunks():
        cells = equities(table, chunk)
        is_foreign = pc.is_in(_currencies(cells), pa.array(foreign, pa.string()))
        cells = table.leave_out(cells, np.asarray(is_foreign), "in a foreign currency")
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
