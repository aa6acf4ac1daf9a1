"""Splits and dividends, in a file of their own or beside prices, and factors that apply them."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from allocator.errors import give, listing
from allocator.ingest.batches import Batch, Shape
from allocator.ingest.kinds.records import is_one_of
from allocator.ingest.spelling.numbers import Floats, matches
from allocator.ingest.tables.cells import Cells
from allocator.ingest.tables.currency import or_given, own_units, price_units
from allocator.ingest.tables.implied_symbol import assign_symbol
from allocator.ingest.tables.table import Table

_RATIO = r"(?i)^(.*?\d) ?(?::|/|-?for-?|-?to-?) ?(\d.*)$"
_LABELS = {
    "split": r"(reverse|forward)?(stock|share)?splits?",
    "dividend": r"(special|regular|interim|final)?(cash)?(cash|dividend|div|distribution)s?",
}


def actions(table: Table) -> Iterator[Batch]:
    """A split of 1 or a dividend of 0 is kept, since it takes back the one on record."""
    assign_symbol(table)
    table.survey("split", "dividend", "value")
    cells = table.whole()
    if "value" in table.roles:
        cells = _by_label(table, cells, table.first_of("action") or "row_type")
    split, dividend = _amounts(cells)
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


def action_columns(table: Table, cells: Cells) -> dict[str, object]:
    """The actions beside prices or returns. NaN on a row with none, which vendors write as 0."""
    split, dividend = _amounts(cells)
    return {
        "split": np.where((split > 0) & (split != 1), split, np.nan),
        "dividend": np.where(dividend > 0, dividend, np.nan),
        "dividend_unit": own_units(table, cells, "dividend"),
    }


def _amounts(cells: Cells) -> tuple[Floats, Floats]:
    """Each row's split and dividend as written, or NaN."""
    dividend = cells.numbers("dividend")
    is_impossible = (dividend < 0) | np.asarray(pc.ends_with(cells["dividend"], "%"))
    cells.refuse(is_impossible, "dividend", "is not a dividend. Give the cash for one share.")
    return _split_ratios(cells), dividend


def _split_ratios(cells: Cells) -> Floats:
    """New shares for each old one, from 4, 4:1 or 4-for-1."""
    if "split" not in cells.columns:
        return np.full(len(cells), np.nan)
    coded = cells["split"].dictionary_encode()
    codes, texts = np.asarray(coded.indices), coded.dictionary
    distinct = cells.take(np.unique(codes, return_index=True)[1])
    new = pc.replace_substring_regex(texts, _RATIO, r"\1")
    old = pc.replace_substring_regex(texts, _RATIO, r"\2")
    old = pc.if_else(matches(texts, _RATIO), old, pa.scalar("1"))
    above, below = (distinct.having("split", part).numbers("split") for part in (new, old))
    distinct.refuse(
        (above < 0) | ((below <= 0) & (above != 0)) | np.asarray(pc.ends_with(texts, "%")),
        "split",
        "is not a split. Give the new shares for one old, as 2, 0.1 or 3:2.",
    )
    return (above / np.where(below > 0, below, np.nan)).take(codes)


def with_factors(table: Table) -> pa.Array:
    """The symbols that have a factor on some row. The others paid no dividends."""
    parts = table.chunks(surveying=True) if "factor" in table.roles else ()
    symbols = [part["symbol"].filter(part.numbers("factor") > 0).unique() for part in parts]
    return pa.concat_arrays([pa.array([], pa.string()), *symbols])


def scales(cells: Cells, with_factors: pa.Array) -> Floats:
    """Each row's factor ÷ divisor, or NaN, by which Compustat gives a total-return price."""
    factors = np.where(pc.is_in(cells["symbol"], with_factors), cells.numbers("factor"), 1)
    divisors = cells.numbers("divisor") if "divisor" in cells.columns else np.ones(len(cells))
    for role, values in ("factor", factors), ("divisor", divisors):
        cells.refuse(values < 0, role, "is negative. Correct it, or leave it empty.")
    return np.where(factors > 0, factors, np.nan) / np.where(divisors > 0, divisors, np.nan)


def check_plain_close(table: Table, role: str) -> None:
    """Warn that a close not marked as adjusted may lack dividends or splits."""
    what = repr(table.heading(role)) if table.heading(role) else "a table of bare prices"
    if "factor" in table.roles:
        return
    if "divisor" in table.roles:
        table.warn(f"{what} was adjusted for splits alone, so dividends are missing")
        return
    for column in table.unread_columns("unclear_factor"):
        if len(column.values) > 1:
            raise table.error(
                f"the column {column.name!r} may adjust {what}. "
                + give("Say how, with {} to multiply by it, ", "column", "factor=NAME")
                + give("divisor=NAME to divide, ", "column", "divisor=NAME")
                + give("or split=NAME if it marks the day of a split; ", "column", "split=NAME")
                + give("or pass {} if it is applied already", "adjusted")
            )
    if name := table.heading("dividend"):
        table.warn(
            f"the dividends in {name!r} were not added, since some vendors' closes have them"
        )
    table.warn(
        f"{what} is not marked as adjusted, so dividends and splits may be missing; "
        + give("if it allows for both, pass {}", "adjusted")
    )
