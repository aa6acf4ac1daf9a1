"""The unit of a column of money, which a cell, a currency column or the heading may state."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from allocator.errors import give
from allocator.ingest.spelling.numbers import MISSING
from allocator.ingest.tables.cells import Cells
from allocator.ingest.tables.columns import normal, roles_of, unit_in
from allocator.ingest.tables.shapes import type_of
from allocator.ingest.tables.table import Table
from allocator.ingest.tables.vocabulary import CURRENCY_NAMES
from allocator.market.calendars.exchanges import EXCHANGES
from allocator.market.prices.currencies import currency_of, is_hundredth, unit_named

_NUMBER_CHARACTERS = "0123456789.,+-−()'\"= \u00a0\u202f"
_CODE = r"\b[A-Z]{2}[A-Za-z]\b"
_IN_TITLE = re.compile(
    rf"(?i:\b(currency|währung|devise|in))\W+{_CODE}"
    r"|\((USD|EUR|GB[PpX]|JPY|CHF)\)"  # others in brackets may be tickers
)
_NOT_OF_PRICES = re.compile(
    r"(?i)\b(base|account|portfolio|reporting|cap|volume|turnover|hedged)\b"
)


def find_currency(table: Table) -> None:
    """Read a column of currency codes as the unit of the prices. Of several, the one beside."""
    price = table.first_of("unadjusted", "close", "quote", "crsp_price", "adjusted") or ""
    is_given = "currency" in table.layout.column_overrides.values()
    if is_given or table.layout.wide or "currency" not in roles_of([table.kind]):
        return
    if table.kind == "caps":  # a fund's holdings list several currencies, and its weights need none
        return
    units = {c.place: [unit_of(x) for x in c.values if type_of(x)] for c in table.unread_text()}
    codes = [n for n, own in units.items() if all(own) and 2 * sum(map(_is_traded, own)) > len(own)]
    header, known = table.layout.header, table.layout.places("currency")
    named = [n for n in codes if price and normal(table.heading(price)) in normal(header[n])]
    after = [n for n in codes if n - 1 in table.layout.places(price)]
    # One code on every row may be the account's currency, so it gives way to any other sign.
    mixed = [n for n in codes if len(set(units[n])) > 1]
    others = [] if known else mixed or ([] if table.options.currency else codes)
    places = (named or after or others) + known
    if places[1:] and len({tuple(map(unit_of, table.sample_of(place))) for place in places}) > 1:
        remedy = give("Pass {}", "column", *(f"currency={table.column_name(n)}" for n in places))
        raise table.error("several columns may give the currency of its prices. " + remedy)
    if places and not known:
        table.assume("currency", places[0])


def _is_traded(unit: str) -> bool:
    """ALL and TOP are codes too, but of no exchange that we know."""
    return any(exchange.currency == currency_of(unit) for exchange in EXCHANGES.values())


def price_units(table: Table, cells: Cells, role: str) -> pa.Array:
    """Each row's unit as the file states it; empty where it does not."""
    heading = unit_in_heading(table, role)

    def unit(cell: str) -> str:
        named = unit_of(cell)
        # Beside `Price (p)`, GBP is the currency of the holding and not the unit of its price.
        is_refined = is_hundredth(heading) and named == currency_of(heading)
        return heading if is_refined or not named else named

    return or_else(_units_in_cells(cells, role), each(cells["currency"], unit))


def own_units(table: Table, cells: Cells, role: str) -> pa.Array:
    """Each row's unit from its own cell or the heading, ignoring the currency column."""
    return or_else(_units_in_cells(cells, role), unit_in_heading(table, role))


def or_given(table: Table, units: pa.Array) -> pa.Array:
    """Fill the missing units from --currency."""
    return or_else(units, table.options.currency or "")


def each(texts: pa.Array, convert: Callable[[str], str]) -> pa.Array:
    """Convert every text, calling `convert` once for each distinct one."""
    coded = texts.dictionary_encode()
    return pa.array(map(convert, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)


def unit_in_heading(table: Table, role: str) -> str:
    """Empty for a wide table, where the CAD of `CAD.Close` is a ticker."""
    return "" if table.layout.wide else unit_named(unit_in(table.heading(role)))


def unit_in_titles(table: Table) -> str:
    """The one unit that the lines above the rows state, as in `Currency: EUR`; or else empty."""
    layout, units = table.layout, set[str]()
    for line, cells in table.grid.head:
        text = " ".join(cells)
        is_title = line < layout.first_line and line != layout.header_line
        is_by_column = layout.wide and len({*cells} - {""}) > 2
        stated = is_title and not is_by_column and _IN_TITLE.search(text)
        if stated and not _NOT_OF_PRICES.search(text):
            units.update(map(unit_named, re.findall(_CODE, text[stated.start() :])))
    units = set(filter(_is_traded, units))
    return units.pop() if len(units) == 1 else ""


def _units_in_cells(cells: Cells, role: str) -> pa.Array:
    """The unit written with each number, as in 250p or £2.50."""
    if role not in cells.columns:
        return cells[role]
    return each(pc.utf8_trim(cells[role], _NUMBER_CHARACTERS), unit_of)


def unit_of(cell: str) -> str:
    name = "" if re.match(MISSING, cell) else cell.strip(_NUMBER_CHARACTERS)
    return CURRENCY_NAMES.get(name) or unit_named(name)


def or_else(units: pa.Array, others: pa.Array | str) -> pa.Array:
    return pc.if_else(np.asarray(pc.equal(units, "")), others, units)
