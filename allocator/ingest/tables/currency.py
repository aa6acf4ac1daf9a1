"""The unit of a column of money, which a cell, a currency column or the heading may state."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from allocator.ingest.spelling.numbers import MISSING
from allocator.ingest.tables.cells import Cells
from allocator.ingest.tables.columns import unit_in
from allocator.ingest.tables.table import Table
from allocator.market.prices.currencies import currency_of, is_hundredth, unit_named

_OF_A_NUMBER = "0123456789.,+-−()'\"= \u00a0\u202f"


def price_units(table: Table, cells: Cells, role: str) -> pa.Array:
    """Each row's unit as the file states it; empty where it does not."""
    heading = _headed(table, role)

    def unit(cell: str) -> str:
        named = _unit(cell)
        # Beside `Price (p)`, GBP is the currency of the holding and not the unit of its price.
        is_refined = is_hundredth(heading) and named == currency_of(heading)
        return heading if is_refined or not named else named

    return _or_else(_marked(cells, role), each(cells["currency"], unit))


def own_units(table: Table, cells: Cells, role: str) -> pa.Array:
    """The same, without regard to the currency column."""
    return _or_else(_marked(cells, role), _headed(table, role))


def listed_units(cells: Cells) -> pa.Array:
    """By the currency column alone."""
    return each(cells["currency"], _unit) if "currency" in cells.columns else cells["currency"]


def or_as_told(table: Table, units: pa.Array) -> pa.Array:
    return _or_else(units, table.options.currency or "")


def each(texts: pa.Array, convert: Callable[[str], str]) -> pa.Array:
    """Each distinct text is converted once."""
    coded = texts.dictionary_encode()
    return pa.array(map(convert, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)


def _headed(table: Table, role: str) -> str:
    """In a wide table's `CAD.Close`, CAD is a ticker."""
    return "" if table.layout.wide else unit_named(unit_in(table.heading(role)))


def _marked(cells: Cells, role: str) -> pa.Array:
    """As in 250p or £2.50."""
    return each(pc.utf8_trim(cells[role], _OF_A_NUMBER), _unit)


def _unit(cell: str) -> str:
    return "" if re.match(MISSING, cell) else unit_named(cell.strip(_OF_A_NUMBER))


def _or_else(units: pa.Array, others: pa.Array | str) -> pa.Array:
    return pc.if_else(np.asarray(pc.equal(units, "")), others, units)
