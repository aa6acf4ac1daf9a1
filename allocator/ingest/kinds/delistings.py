"""Delistings, in a file of their own or beside returns."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from allocator.errors import give, listing
from allocator.ingest.batches import Batch, Shape
from allocator.ingest.kinds.records import OTHER_EVENTS, is_one_of
from allocator.ingest.spelling.numbers import Mask, matches
from allocator.ingest.tables.cells import NO_DATE, Cells
from allocator.ingest.tables.columns import normal
from allocator.ingest.tables.table import Table
from allocator.ingest.tables.units import ReturnColumn

# CRSP's delisting codes, by their first digit. Those that begin with 1 mean "still trading".
_REASONS = {"2": "merger", "3": "exchange", "4": "liquidation", "5": "dropped"}
_UNKNOWN_RETURN = r"(?i)^(\.?[STP]|-(55|66|99)([.,]0*)?)$"
_STILL_TRADING = r"(?i)^(\.?A|-88([.,]0*)?)$"
_DELISTED = r"\w*delist\w*|inactive|dead|退市|上場廃止"
_CAUSES = r"\w*(acqui|merge|bankrupt|liquidat|takeover|buyout|private|dissol|chapter|dropped)\w*"
_YES, _NO = "1|10|t|true|y|yes", "0|00|f|false|n|no"
# The values that each of these columns has for a company that still trades.
_FLAGS = {"isdelisted": _NO, "isactive": _YES, "active": _YES, "costat": "a", "secstat": "a"}


def delistings(table: Table) -> Iterator[Batch]:
    role = table.first_of("delisting_return", "return")
    _find_actions(table)
    table.survey(role or "")
    column = ReturnColumn.of(table, role) if role else None
    if normal(table.heading("delisting_return")) == "delret":
        table.warn("CRSP's MthRet already includes DelRet: loading both counts it twice")
    is_stock_file = {"return", "delisting_return"} <= table.roles
    if is_stock_file:
        for cells in table.chunks():
            yield from delistings_among(table, cells, column)
        return
    cells = table.whole()
    is_live = _is_still_trading(cells) | _is_flagged_live(table, cells)
    cells = table.leave_out(cells, is_live, "still trading")
    yield _batch(table, _delistings_among_actions(table, cells), column)


def _find_actions(table: Table) -> None:
    """Find, among unread columns, a flag for live companies and a column of corporate actions."""
    for column in table.unread_columns():
        words = list(map(normal, column.values))
        others = sum(bool(re.fullmatch(OTHER_EVENTS, word)) for word in words)
        ends = sum(bool(re.fullmatch(f"{_DELISTED}|{_CAUSES}", word)) for word in words)
        if normal(column.name) in _FLAGS:
            table.assume("flag", column.place)
        elif "action" not in table.roles and others and 2 * (others + ends) >= len(words):
            table.assume("action", column.place)


def _is_flagged_live(table: Table, cells: Cells) -> Mask:
    """Rows flagged as live, or with no delisting date in a list of all companies."""
    pattern = _FLAGS.get(normal(table.heading("flag")))
    live = is_one_of(cells["flag"], pattern) if pattern else np.zeros(len(cells), bool)
    is_list = table.first_of("flag", "action") or normal(table.heading("delisting_date")) == "dldte"
    if is_list and "delisting_date" in table.roles:
        return live | matches(cells["delisting_date"], NO_DATE)
    return live


def _delistings_among_actions(table: Table, cells: Cells) -> Cells:
    if "action" not in table.roles:
        return cells
    is_other = is_one_of(cells["action"], OTHER_EVENTS)
    is_stated = is_one_of(cells["action"], _DELISTED)
    is_cause = is_one_of(cells["action"], _CAUSES) & ~is_other & ~is_stated
    unknown = ~(is_other | is_stated | is_cause)
    if not is_other.any():  # then every row should be a delisting
        remedy = give("If every row is one, pass {}.", "column", "reason=NAME", "ignore=NAME")
        cells.refuse(
            unknown & ~cells.is_blank("action"), "action", "may not be a delisting. " + remedy
        )
        return cells
    if names := cells.where(unknown)["action"].unique().to_pylist():
        table.warn(f"rows marked {listing(map(repr, names))} were not taken for delistings")
    # A bankruptcy or a bid may be dated long before the shares stop trading.
    is_dated_elsewhere = np.asarray(pc.is_in(cells["symbol"], cells.where(is_stated)["symbol"]))
    ends = is_stated | (is_cause & ~is_dated_elsewhere)
    return table.leave_out(cells, ~ends, "of other actions")


def delistings_among(table: Table, cells: Cells, column: ReturnColumn | None) -> Iterator[Batch]:
    """The few rows of a file of returns or prices that mark a delisting."""
    if column is not None:
        marked = cells.where(~(cells.is_blank(column.role) & cells.is_blank("delisting_code")))
        delisted = (
            ~np.isnan(column.read(marked))
            | matches(marked[column.role], _UNKNOWN_RETURN)
            | matches(marked["delisting_code"], r"^[2-9]\d\d")
        )
        yield _batch(table, marked.where(delisted & ~_is_still_trading(marked)), column)


def _is_still_trading(cells: Cells) -> Mask:
    by_code = matches(cells["delisting_code"], r"^1\d\d")
    return by_code | matches(cells["delisting_return"], _STILL_TRADING)


def _batch(table: Table, cells: Cells, column: ReturnColumn | None) -> Batch:
    reason_role = table.first_of("reason", "action")
    return cells.batch(
        Shape.DELISTINGS,
        date=table.past_dates(cells, table.first_of("delisting_date") or "date"),
        delisting_return=column.read(cells) if column else np.full(len(cells), np.nan),
        reason=cells.text(reason_role) if reason_role else cells.text("delisting_code", _reason),
    )


def _reason(code: str) -> str:
    return f"{_REASONS.get(code[0], 'other')} (CRSP {code[:3]})" if code[:3].isdigit() else ""
