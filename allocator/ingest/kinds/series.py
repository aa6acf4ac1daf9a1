"""Prices, returns, factors and benchmarks: values through time."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from allocator.errors import give, listing, supply
from allocator.ingest.batches import Batch, Shape
from allocator.ingest.kinds.actions import (
    action_columns,
    check_plain_close,
    scales,
    with_factors,
)
from allocator.ingest.kinds.delistings import delistings_among
from allocator.ingest.spelling.dates import Days
from allocator.ingest.spelling.numbers import MISSING, Floats, matches
from allocator.ingest.tables.cadence import Cadence
from allocator.ingest.tables.cells import Cells
from allocator.ingest.tables.columns import normal
from allocator.ingest.tables.currency import (
    each,
    or_else,
    or_given,
    price_units,
    unit_in_heading,
    unit_in_titles,
)
from allocator.ingest.tables.implied_symbol import assign_symbol
from allocator.ingest.tables.table import Table
from allocator.ingest.tables.units import ReturnColumn
from allocator.market.prices.currencies import currency_of, may_be_in_hundredths
from allocator.market.securities.symbols import canonical

_FACTOR_NAMES = {"mktrf": "MKT-RF", "umd": "MOM"}
_CURRENCY_IN_NAME = r"(?<!HEDGED TO)[ (](USD|EUR|GBP|JPY|CHF|CAD|AUD)\)?$"  # MSCI WORLD (EUR)
_BESIDE = "delisting_return", "split", "dividend"  # the other numbers of prices and returns


def prices(table: Table) -> Iterator[Batch]:
    # These vendors' returns are adjusted, and their prices are not.
    is_raw = (
        table.first_of("permno", "crsp_price", "divisor")
        or normal(table.heading("return")) == "trt1m"
    )
    if "return" in table.roles and is_raw and not table.first_of("adjusted", "factor"):
        yield from returns(table)
        return
    role = _price_role(table)
    assign_symbol(table)
    is_marked = role == "adjusted" or table.options.adjusted
    is_scaled = not is_marked and bool(table.first_of("divisor", "factor"))
    raw = role if is_scaled and role == "close" else _raw_close_role(table)
    scaling = ("divisor", "factor") if is_scaled else ()
    table.survey(role, raw, *_BESIDE, *scaling, trading_days=True)
    if not is_marked:
        check_plain_close(table, role)
    payers = with_factors(table) if is_scaled else None
    if role == "value":
        _refuse_returns(table)
    cadence, delisting = Cadence(table, of_returns=False), _delisting_column(table)
    for chunk in table.chunks():
        yield from delistings_among(table, chunk, delisting)
        cells, days, values = _priced(table, chunk, role, cadence, payers)
        raw_close = unadjusted(cells, raw)
        batch = cells.batch(
            Shape.PRICES,
            cadence.monthly,
            date=days,
            price=values,
            raw_close=raw_close,
            currency=_units(table, cells, role, raw),
            **action_columns(table, cells),
        )
        yield replace(batch, adjusted=is_marked or is_scaled)


def _price_role(table: Table) -> str:
    role = table.first_of("adjusted", "close", "unadjusted", "value")
    if role is None and "return" in table.roles and "crsp_price" not in table.roles:
        raise table.error(
            "it has returns and no prices. " + supply("Import it as returns", "returns")
        )
    if role is None and not {"crsp_price", "divisor"} <= table.roles:
        raise table.error("CRSP's price is not adjusted for splits. Export it again with RET")
    if role == "unadjusted" and table.options.adjusted:
        remedy = give("Leave out {}", "adjusted")
        raise table.error(f"{table.heading(role)!r} names an unadjusted close. " + remedy)
    return role or "crsp_price"


def returns(table: Table) -> Iterator[Batch]:
    remedy = supply("Import it as prices", "prices")
    role = table.require("it has prices and no total returns. " + remedy, "return", "value")
    assign_symbol(table)
    raw = _raw_close_role(table)
    table.survey(role, raw, *_BESIDE, trading_days=True)
    cadence = Cadence(table, of_returns=True)
    column, delisting = ReturnColumn.of(table, role, cadence.monthly), _delisting_column(table)
    for chunk in table.chunks():
        yield from delistings_among(table, chunk, delisting)
        cells, days = cadence.dated(_without_padding(chunk, role))
        values, raw_close = column.read(cells), unadjusted(cells, raw)
        # A security's first row in CRSP has a price and no return, and shows that it traded.
        empty = np.isnan(values) & (np.isnan(raw_close) | cells.is_blank("permno"))
        cells = table.leave_out(cells, empty, "with no return")
        yield cells.batch(
            Shape.RETURNS,
            cadence.monthly,
            date=days[~empty],
            total_return=values[~empty],
            raw_close=raw_close[~empty],
            currency=_units(table, cells, role, raw),
            **action_columns(table, cells),
        )


def factors(table: Table) -> Iterator[Batch]:
    remedy = supply("Import it as benchmarks", "benchmarks")
    role = table.require("it has prices, not the returns of factors. " + remedy, "return", "value")
    table.survey(role, trading_days=True)
    cadence = Cadence(table, of_returns=True)
    if not cadence.monthly:
        raise table.error(
            "these factors are daily. " + supply("Import the monthly file", "factors")
        )
    column = ReturnColumn.of(table, role)
    for chunk in table.chunks():
        cells, days = cadence.dated(_without_padding(chunk, role))
        values = column.read(cells)
        empty = np.isnan(values)
        cells = table.leave_out(cells, empty, "with no return")
        names = cells.text(table.first_of("name") or "symbol", _factor_name, "a name")
        yield cells.batch(
            Shape.FACTORS, True, name=names, date=days[~empty], factor_return=values[~empty]
        )


def benchmarks(table: Table) -> Iterator[Batch]:
    remedy = give("Name their column with {}", "column", "close=NAME")
    role = table.require("it has no levels. " + remedy, "adjusted", "close", "value")
    if "name" not in table.roles:
        assign_symbol(table)
    table.survey(role, trading_days=True)
    if role == "value":
        _refuse_returns(table)
    cadence = Cadence(table, of_returns=False)
    for chunk in table.chunks():
        cells, days, levels = _priced(table, chunk, role, cadence)
        names = cells.text(table.first_of("symbol") or "name", _series_name, "a name")
        named = each(names, lambda name: "".join(re.findall(_CURRENCY_IN_NAME, name)))
        units = _units(table, cells.having("currency", or_else(cells["currency"], named)), role)
        yield cells.batch(
            Shape.BENCHMARKS, cadence.monthly, name=names, date=days, level=levels, currency=units
        )


def unadjusted(cells: Cells, role: str) -> Floats:
    """A column of unadjusted prices. In CRSP's, a minus marks a midpoint and 0 is no price."""
    values = cells.numbers(role)
    if role == "crsp_price":
        return np.where(values == 0, np.nan, np.abs(values))
    cells.refuse(values <= 0, role, "is not a possible price. Correct it, or leave it empty.")
    return values


def _priced(
    table: Table, cells: Cells, role: str, cadence: Cadence, payers: pa.Array | None = None
) -> tuple[Cells, Days, Floats]:
    cells, days = cadence.dated(_without_padding(cells, role))
    values = unadjusted(cells, role) if role == "crsp_price" else cells.numbers(role)
    cells.refuse(
        (values <= 0) | np.asarray(pc.ends_with(cells[role], "%")),
        role,
        "is not a possible price. Correct it or leave it empty; "
        + supply("import returns as returns.", "returns"),
    )
    values = values if payers is None else values * scales(cells, payers)
    empty = np.isnan(values)
    return table.leave_out(cells, empty, "with no price"), days[~empty], values[~empty]


def _without_padding(cells: Cells, role: str) -> Cells:
    """Drop the blank rows that end the shorter series, where each has its own dates."""
    undated = cells.is_blank("date")
    return cells.where(~(undated & matches(cells[role], MISSING))) if undated.any() else cells


def _refuse_returns(table: Table) -> None:
    """Refuse unlabelled values that never reach 1, which are more likely returns than prices."""
    if not any((cells.numbers("value") >= 1).any() for cells in table.chunks(surveying=True)):
        raise table.error(
            "no value reaches 1, so these look like returns. "
            + supply("Import them as returns", "returns")
            + supply(", or give the prices in columns named date, symbol and adj_close", "prices")
        )


def _raw_close_role(table: Table) -> str:
    """The role of the unadjusted close.

    A close alone may be adjusted. One beside an adjusted close is at most adjusted for splits, and
    that leaves the newest price, the only one that orders use, as it traded.
    """
    if {"adjusted", "close"} <= table.roles and "unadjusted" not in table.roles:
        return "close"
    return table.first_of("crsp_price") or "unadjusted"


def _units(table: Table, cells: Cells, role: str, raw: str = "") -> pa.Array:
    """The unit of each unadjusted close, or else of each value of `role`."""
    has_closes, heading = raw in table.roles, unit_in_heading(table, role)
    general = heading or unit_in_titles(table)
    if has_closes and general in ("GBP", "ZAR", "ILS"):  # the closes may still be in hundredths
        general = ""
    units = or_else(
        or_given(table, price_units(table, cells, raw if has_closes else role)), general
    )
    found = {currency_of(unit) for unit in units.unique().to_pylist()} - {""}
    remedy = "if that is wrong, correct it with `allocator data set-currency`"
    for origin, unit in ("--currency", table.options.currency), ("the heading", heading):
        if unit and found and currency_of(unit) not in found:
            table.warn(
                f"{origin} says {unit}, but {listing(sorted(found))} is taken from the file; "
                + give(remedy, "set-currency")
            )
    if not has_closes:
        return units
    unitless = cells["symbol"].filter(pc.equal(units, "")).unique().to_pylist()
    if any(
        may_be_in_hundredths(name, table.options.calendar_of(name).name)
        for name in map(canonical, unitless)
    ):
        table.warn(
            "its closes have no unit, and may be in pence or cents; "
            + give("orders need a currency column or {}, such as GBX or GBP", "currency")
        )
    return units


def _delisting_column(table: Table) -> ReturnColumn | None:
    if "delisting_return" not in table.roles:
        return None
    if normal(table.heading("return")) in ("mthret", "dlyret"):
        table.say("the returns already include delisting returns, so that column is not used")
        return None
    return ReturnColumn.of(table, "delisting_return")


def _series_name(cell: str) -> str | None:
    return re.sub(r"^\^| INDEX$", "", " ".join(cell.upper().split())) or None


def _factor_name(cell: str) -> str | None:
    name = _series_name(re.sub(r" ?\(?%\)?", "", cell))
    return name and _FACTOR_NAMES.get(normal(name), name)
