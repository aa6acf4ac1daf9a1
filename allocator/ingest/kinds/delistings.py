"""Delistings, in a file of their own or beside returns."""

from collections.abc import Iterator

import numpy as np

from allocator.ingest.batches import Batch, Shape
from allocator.ingest.spelling.numbers import Mask, matches
from allocator.ingest.tables.cells import Cells
from allocator.ingest.tables.columns import normal
from allocator.ingest.tables.table import Table
from allocator.ingest.tables.units import ReturnColumn

# CRSP's delisting codes, by their first digit. Those that begin with 1 mean "still trading".
_REASONS = {"2": "merger", "3": "exchange", "4": "liquidation", "5": "dropped"}
_UNKNOWN_RETURN = r"(?i)^(\.?[STP]|-(55|66|99)([.,]0*)?)$"
_STILL_TRADING = r"(?i)^(\.?A|-88([.,]0*)?)$"


def delistings(table: Table) -> Iterator[Batch]:
    role = table.first_of("delisting_return", "return")
    table.survey(role or "")
    column = ReturnColumn.of(table, role) if role else None
    if normal(table.heading("delisting_return")) == "delret":
        table.warn("CRSP's MthRet already includes DelRet: loading both counts it twice")
    is_stock_file = {"return", "delisting_return"} <= table.roles
    for cells in table.chunks():
        if is_stock_file:
            yield from delistings_among(table, cells, column)
        else:
            yield _batch(table, table.leave_out(cells, _trades(cells), "still trading"), column)


def delistings_among(table: Table, cells: Cells, column: ReturnColumn | None) -> Iterator[Batch]:
    """The few rows of a file of returns or prices that mark a delisting."""
    if column is not None:
        marked = cells.where(~(cells.is_blank(column.role) & cells.is_blank("delisting_code")))
        delisted = (
            ~np.isnan(column.read(marked))
            | matches(marked[column.role], _UNKNOWN_RETURN)
            | matches(marked["delisting_code"], r"^[2-9]\d\d")
        )
        yield _batch(table, marked.where(delisted & ~_trades(marked)), column)


def _trades(cells: Cells) -> Mask:
    by_code = matches(cells["delisting_code"], r"^1\d\d")
    return by_code | matches(cells["delisting_return"], _STILL_TRADING)


def _batch(table: Table, cells: Cells, column: ReturnColumn | None) -> Batch:
    return cells.batch(
        Shape.DELISTINGS,
        date=table.past_dates(cells, table.first_of("delisting_date") or "date"),
        delisting_return=column.read(cells) if column else np.full(len(cells), np.nan),
        reason=cells.text("reason")
        if "reason" in table.roles
        else cells.text("delisting_code", _reason),
    )


def _reason(code: str) -> str:
    return f"{_REASONS.get(code[0], 'other')} (CRSP {code[:3]})" if code[:3].isdigit() else ""
