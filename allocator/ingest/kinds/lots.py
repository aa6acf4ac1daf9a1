"""Rows that must not be added up as positions: lots that have a summary row, and trades."""

import re

import numpy as np
import pyarrow.compute as pc

from allocator.ingest.spelling.dates import is_date
from allocator.ingest.spelling.numbers import Mask, matches
from allocator.ingest.tables.cells import Cells
from allocator.ingest.tables.columns import normal
from allocator.ingest.tables.table import Table, Unread

SUMMARY = r"(?i)^(summary|position|total)$"
LOT = r"(?i)^(tax ?)?lots?$"
NOT_POSITIONS = "Export the account's positions, not its trades or transactions"

_NUMBERED_LOT = r"(?i)^(tax ?)?lot( ?#? ?\d+)?$"
_TRADE_COLUMNS = (
    r"(trade|order|exec|execution|auftrags)id|(t|trade|fill|execution)price|proceeds"
    r"|id(de|da)?ord(en|re|ine|em)|ausfuhrungskurs|transa[ck]tions?kosten|transactiekosten"
    r"|成交(价格|均价|数量)|約定(日|単価|数量)"
)
_ACTION_COLUMNS = r".*(action|activity|trans|operation|buy.*sell).*|(trade|order)?type|bs|event"
_DEAL = r"(?i)^(\w+[ :-]+)?(buy|sell|b|s|bot|sld|purchase|sale|reinvest\w*)\b(?!.*\b(buy|sell)\b)"
_DONE_DEAL = (
    r"(?i)^(you )?(bought|sold)\b|(kauf|verkauf|achat|vente|compra|venta|venda|acquisto|vendita"
    r"|aankoop|koop|verkoop|(证券)?[买卖][入出]|(株式)?(現物)?[買売]付?)$"
)


def refuse_trades(table: Table, column: Unread) -> None:
    """Refuse a list of trades. The column's name counts too: Buy and Sell are also ratings."""
    name = normal(column.name)
    deals = [value for value in column.values if re.match(_DEAL, value)]
    # Among a broker's types of holding, B may be a bond and S a stock.
    are_deals = any(len(deal) > 1 or name != "type" for deal in deals)
    is_cost = name == "tradeprice" and normal(table.heading("quote")) == "mark"
    if (
        (re.fullmatch(_TRADE_COLUMNS, name) and not is_cost)
        or (re.fullmatch(_ACTION_COLUMNS, name) and are_deals)
        or column.has(_DONE_DEAL)
    ):
        raise table.error(f"the column {column.name!r} shows a list of trades. {NOT_POSITIONS}")


def refuse_round_trips(table: Table, cells: Cells) -> None:
    """Refuse a symbol marked both Buy and Sell. Either alone may just mean long or short."""
    for role in ("side", "position_type"):
        bought, sold = (
            set(cells.where(matches(cells[role], f"(?i)^{word}$"))["symbol"].to_pylist())
            for word in ("buy", "sell")
        )
        for symbol in sorted(bought & sold):
            raise table.error(f"{symbol} is both bought and sold, as in trades. {NOT_POSITIONS}")


def without_summed_lots(table: Table, cells: Cells, price_role: str) -> Cells:
    summed = cells.where(matches(cells["detail"], SUMMARY))["symbol"]
    is_summed = np.asarray(pc.is_in(cells["symbol"], summed)) | cells.is_blank("symbol")
    reason = "of lots that have a summary row"
    cells = table.leave_out(cells, matches(cells["detail"], LOT) & is_summed, reason)
    return table.leave_out(cells, _are_details(table, cells, price_role), reason)


def _are_details(table: Table, cells: Cells, price_role: str) -> Mask:
    """Rows that break down the row above them, and add up to it."""
    symbols, quantities = cells["symbol"].to_pylist(), cells.numbers("quantity")
    is_labelled = np.array([_labels_a_lot(symbol) for symbol in symbols], bool)
    is_indented = np.isin(cells.lines, table.grid.indented_lines())
    is_dated = matches(cells["acquired"], r"\d")
    prices, is_nameless = cells.numbers(price_role), cells.is_blank("symbol")
    details = np.zeros(len(cells), bool)
    for head, *rest in _runs(symbols, is_labelled, is_labelled | is_indented):
        if not rest and not is_labelled[head]:
            continue
        rows = [row for row in rest if not np.isnan(quantities[row])]
        total = quantities[rows].sum()
        adds_up = bool(rows) and np.isclose(total, quantities[head], rtol=1e-6, atol=1e-3)
        is_ditto = is_nameless & ~(np.abs(prices - prices[head]) > 0)
        marks = is_labelled | is_ditto, is_indented, is_dated
        is_shown = any(mark[rows].all() and not mark[head] for mark in marks)
        place = f"{symbols[head]} on line {cells.lines[head]}"
        if adds_up and is_shown:
            details[rest] = True
        elif is_labelled[[head, *rest]].any():
            raise table.error(
                f"the lots at {place} do not add up to a position above them. Remove the lots, "
                "or export the positions again"
            )
        elif adds_up and len(rows) > 1 and not is_dated[head]:
            table.warn(f"{place} was added to the rows below it; if it is their total, remove it")
    return details


def _runs(symbols: list[str], is_labelled: Mask, is_lot: Mask) -> list[list[int]]:
    """Group each row with the following rows that name no other security, until its lots end."""
    runs: list[list[int]] = []
    for row, symbol in enumerate(symbols):
        is_same = runs and symbol == symbols[runs[-1][0]] and is_lot[row] >= is_lot[row - 1]
        if runs and (is_labelled[row] or not symbol or is_same):
            runs[-1].append(row)
        else:
            runs.append([row])
    return runs


def _labels_a_lot(cell: str) -> bool:
    """True for a purchase date or `Lot 2`, but not for bare digits or LOT, which are tickers."""
    is_day = is_date(cell) and len(re.findall(r"\d+|[A-Za-z]+", cell)) >= 3
    return is_day or (bool(re.match(_NUMBERED_LOT, cell)) and cell != "LOT")
