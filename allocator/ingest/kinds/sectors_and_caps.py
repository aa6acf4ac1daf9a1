"""Sectors, caps and weights, whether listed for themselves or in a fund's holdings."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from allocator.errors import give, listing
from allocator.ingest.batches import Batch, Shape
from allocator.ingest.kinds.attributes import read_labels
from allocator.ingest.kinds.series import unadjusted
from allocator.ingest.spelling.dates import is_month
from allocator.ingest.spelling.numbers import MISSING, Floats, Mask, matches
from allocator.ingest.tables.as_of import date_undated_rows
from allocator.ingest.tables.cadence import Cadence
from allocator.ingest.tables.cells import Cells
from allocator.ingest.tables.columns import is_in_percent, is_named, scale_of
from allocator.ingest.tables.currency import each, or_else, or_given, own_units, price_units
from allocator.ingest.tables.shapes import type_of
from allocator.ingest.tables.table import Table
from allocator.ingest.tally import TITLE
from allocator.market.prices.currencies import currency_of

# iShares drops the dot of a share class, and no rule distinguishes BRKB from FOXA.
_SHARE_CLASSES = "BRK.A BRK.B BF.A BF.B CWEN.A GEF.B HEI.A LEN.B MOG.A UHAL.B"
_UNDOTTED = {symbol.replace(".", ""): symbol for symbol in _SHARE_CLASSES.split()}
_NOT_SHARES = (
    r"(?i)cash|money|futur|deriv|\bfx|currenc|forward|swap|bond|fixed|option|warrant|right|other"
    r"|geld|barmittel|liquid|tr[ée]sorerie|mon[ée]tai?r|efectivo|caixa|contant|d[ée]riv|termin"
    r"|devis|divisa|anleihe|renten|obliga|obbliga|renta fija|renda fixa|vastrentend"
    r"|现金|現金|货币|期货|债券|債券|先物|キャッシュ|マネー|デリバティブ|為替"
)
_NO_SHARE = r"(?i)^(-*|n/a|cash[_ &].+|-cash-?|[a-z]{3}[_ ]cash|\$[a-z]+)$"
_LARGEST_CAP = 1e15  # a title that would make one larger speaks of another column
_MAGNITUDES = {"K": 1e3, "M": 1e6, "B": 1e9, "T": 1e12}


def equities(table: Table, cells: Cells) -> Cells:
    """A fund's holdings without its cash, futures and unlisted remnants."""
    if "asset_class" not in table.roles:
        # A list of holdings shows by its symbols alone what is not a share.
        is_fund = any(is_named(name, "weight", "market_value") for name in table.layout.header)
        if is_fund and table.unread_headings() and table.roles.isdisjoint({"permno", "members"}):
            return _named(table, cells, matches(cells["symbol"], _NO_SHARE))
        return cells
    other = matches(cells["asset_class"], _NOT_SHARES)
    cells = table.leave_out(cells, other, "of cash, futures and other things that are not shares")
    cells = _named(table, cells, matches(cells["symbol"], "^-*$"))
    return cells.having("symbol", cells.text("symbol", lambda cell: _UNDOTTED.get(cell, cell)))


def _named(table: Table, cells: Cells, is_nameless: Mask) -> Cells:
    """Leave out the rows with no symbol, and warn of those that may be shares."""
    lines = [table.line(number, "") for number in cells.lines[is_nameless][:1000].tolist()]
    if shares := [str(x) for x in lines if not re.search(f"{_NOT_SHARES}|dollar", x.text)]:
        table.warn(f"rows with no symbol were left out: {listing(shares, 3)}")
    return table.leave_out(cells, is_nameless, "with no symbol")


def sectors(table: Table) -> Iterator[Batch]:
    role = table.first_of("date", "start") or "date"
    if role == "date":
        date_undated_rows(table, or_today=False)
    table.survey()
    for chunk in table.chunks():
        cells = equities(table, chunk)
        cells = table.leave_out(cells, matches(cells["sector"], MISSING), "with no sector")
        days = table.past_dates(cells, role, required=False)
        yield cells.batch(Shape.SECTORS, date=days, sector=read_labels(table, cells, "sector"))


def caps(table: Table) -> Iterator[Batch]:
    remedy = give("Name their column with {}", "column", "cap=NAME")
    roles = "cap", "crsp_cap", "shrout", "shares_outstanding", "market_value", "weight", "value"
    role = table.require("it has no market caps or weights. " + remedy, *roles)
    date_undated_rows(table)
    table.survey(role, "crsp_price", "unadjusted")
    by_month = all(map(is_month, table.spellings))  # such a cap is known only at the month's end
    cadence = Cadence(table, of_returns=False) if by_month else None
    large = ((_caps(table, cells, role) > 100).any() for cells in table.chunks(surveying=True))
    is_weight = role in ("market_value", "weight") or (role == "value" and not any(large))
    for chunk in [table.whole()] if is_weight else table.chunks():
        cells = equities(table, chunk)
        cells, days = cadence.dated(cells) if cadence else (cells, table.past_dates(cells))
        values = _weights(table, cells, role) if is_weight else _caps(table, cells, role)
        cells.refuse(values < 0, role, "is negative. Correct it, or leave it empty.")
        known = values > 0
        yield table.leave_out(cells, ~known, "with no size").batch(
            Shape.CAPS,
            date=days[known],
            cap=values[known],
            is_weight=np.full(known.sum(), is_weight),
            currency=_units(table, cells, role).filter(known),
        )


def _units(table: Table, cells: Cells, role: str) -> pa.Array:
    """The unit of each cap; empty where none is stated."""
    if role == "shares_outstanding":
        return or_given(table, price_units(table, cells, "unadjusted"))
    # A currency column may be that of the price, so the heading outranks it and GBX means GBP.
    listed = each(or_given(table, price_units(table, cells, role)), currency_of)
    return or_else(own_units(table, cells, role), listed)


def _weights(table: Table, cells: Cells, role: str) -> Floats:
    """Weights as fractions, from market values if there are any: funds round their weights."""
    values = cells.numbers(role)
    if role == "market_value":
        totals = pd.Series(values).abs().groupby(cells.dates()).transform("sum")
        return np.asarray(values / totals.replace(0, 1))
    stated = table.options.units or ("percent" if is_in_percent(table.heading(role)) else None)
    percent = stated == "percent" if stated else (values > 1).any()
    return np.where(percent & ~matches(cells[role], "%"), values / 100, values)


def _caps(table: Table, cells: Cells, role: str) -> Floats:
    """Market caps in units of currency. CRSP gives them in thousands."""
    if role == "shrout":
        return unadjusted(cells, "crsp_price") * cells.numbers(role) * 1000
    if role == "shares_outstanding":
        return unadjusted(cells, "unadjusted") * cells.numbers(role)
    if role == "crsp_cap":
        return cells.numbers(role) * 1000
    scale = np.full(len(cells), np.nan)
    for letter, magnitude in _MAGNITUDES.items():
        scale[matches(cells[role], rf"\d ?{letter}$")] = magnitude
    digits = pc.replace_substring_regex(cells[role], r"(\d) ?[KMBT]$", r"\1")
    values, unit = cells.having(role, digits).numbers(role), scale_of(table.heading(role))
    if unit == 1 and not (values * _scale_in_titles(table) > _LARGEST_CAP).any():
        unit = _scale_in_titles(table)
    return np.asarray(values * np.nan_to_num(scale, nan=unit))


def _scale_in_titles(table: Table) -> float:
    """The multiplier of a title such as `In millions` or `Values ($m)`, but not `(over $5m)`."""
    titles = [x for x in table.asides if x.fate == TITLE and "figure" not in map(type_of, x.cells)]
    units = (re.findall(r"(?i)(?:\(|\b[ie][nm] )[^\d)]*(?:\)|$)", title.text) for title in titles)
    return max((scale_of(unit) for found in units for unit in found), default=1.0)
