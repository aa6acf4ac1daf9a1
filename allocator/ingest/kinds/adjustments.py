"""Columns of splits and dividends, and of factors that turn a close into a total-return price."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from allocator.errors import give
from allocator.ingest.spelling.numbers import Floats, matches
from allocator.ingest.tables.cells import Cells
from allocator.ingest.tables.currency import own_units
from allocator.ingest.tables.table import Table

_RATIO = r"(?i)^(.*?\d) ?(?::|/|-?for-?|-?to-?) ?(\d.*)$"


def action_columns(table: Table, cells: Cells) -> dict[str, object]:
    """The actions beside prices or returns. NaN on a row with none, which vendors write as 0."""
    split, dividend = action_amounts(cells)
    return {
        "split": np.where((split > 0) & (split != 1), split, np.nan),
        "dividend": np.where(dividend > 0, dividend, np.nan),
        "dividend_unit": own_units(table, cells, "dividend"),
    }


def action_amounts(cells: Cells) -> tuple[Floats, Floats]:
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


@dataclass(frozen=True)
class Adjustment:
    """Price ÷ divisor × factor, as Compustat gives a total-return price."""

    with_factor: pa.Array  # the symbols that have a factor on some row

    @classmethod
    def of(cls, table: Table) -> "Adjustment":
        parts = table.chunks(surveying=True) if "factor" in table.roles else ()
        symbols = [part["symbol"].filter(part.numbers("factor") > 0).unique() for part in parts]
        return cls(pa.concat_arrays([pa.array([], pa.string()), *symbols]))

    def scales(self, cells: Cells) -> Floats:
        """Each row's factor ÷ divisor, or NaN. A symbol with no factor paid no dividends."""
        never_paid = ~np.asarray(pc.is_in(cells["symbol"], self.with_factor))
        factors = np.where(never_paid, 1, cells.numbers("factor"))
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
