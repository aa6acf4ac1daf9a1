"""Splits and cash dividends, in a file of their own."""

from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from allocator.errors import listing
from allocator.ingest.batches import Batch, Shape
from allocator.ingest.kinds.adjustments import action_amounts
from allocator.ingest.kinds.records import is_one_of
from allocator.ingest.tables.cells import Cells
from allocator.ingest.tables.currency import or_given, price_units
from allocator.ingest.tables.implied_symbol import assign_symbol
from allocator.ingest.tables.table import Table

_LABELS = {
    "split": r"(reverse|forward)?(stock|share)?splits?",
    "dividend": r"(special|regular|interim|final)?(cash)?(dividend|div|distribution)s?",
}


def actions(table: Table) -> Iterator[Batch]:
    """A split of 1 or a dividend of 0 is kept, since it takes back the one on record."""
    assign_symbol(table)
    table.survey("split", "dividend", "value")
    cells = table.whole()
    if "value" in table.roles:
        cells = _by_label(table, cells, table.first_of("action") or "row_type")
    split, dividend = action_amounts(cells)
    # Beside a dividend, vendors write 0 for no split.
    cells.refuse((split == 0) & np.isnan(dividend), "split", "is no ratio. Write 1 for no split.")
    empty = ~(split > 0) & np.isnan(dividend)
    cells = table.leave_out(cells, empty, "with no split or dividend")
    is_given = "date" in table.layout.column_overrides.values()
    role = "ex_date" if "ex_date" in table.roles and not is_given else "date"
    yield cells.batch(
        Shape.ACTIONS,
        date=table.announced_dates(cells, role),
        split=np.where(split > 0, split, np.nan)[~empty],
        dividend=dividend[~empty],
        currency=or_given(table, price_units(table, cells, "dividend")),
    )


def _by_label(table: Table, cells: Cells, label: str) -> Cells:
    """Move each value to the column that its row's label names, and leave out the other rows."""
    is_other = ~is_one_of(cells[label], "|".join(_LABELS.values()))
    unclear = cells.where(is_other & is_one_of(cells[label], r".*(split|div|spin|bonus).*"))
    if names := unclear[label].unique().to_pylist():
        table.warn(f"rows marked {listing(map(repr, names))} are neither splits nor cash dividends")
    cells = table.leave_out(cells, is_other, "of other actions")
    cells.refuse(cells.is_blank("value"), "value", "is no amount. Fill it in.")
    for role, pattern in _LABELS.items():
        cells = cells.having(role, pc.if_else(is_one_of(cells[label], pattern), cells["value"], ""))
    return cells
