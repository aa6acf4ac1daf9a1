"""Separating the rows of a table from the totals, comments and footers around them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from allocator.errors import InvalidInput
from allocator.ingest.formats.grid import Block, Grid
from allocator.ingest.spelling.dates import is_date
from allocator.ingest.spelling.month_names import ENGLISH_MONTHS, month_named
from allocator.ingest.spelling.numbers import Mask, matches
from allocator.ingest.tables.columns import NAMES, is_named
from allocator.ingest.tables.layout import Layout, has_values, is_ticker, looks_like_a_header

_TOTAL = (
    r"((grand|account|portfolio|positions?|sub) ?)?"
    r"(totals?|totale|totaal|summe|gesamt|[合总總小][计計])( \(.*\))?:?"
)
_CASH = r"(\w+ )?cash (&|and|balance|investments|equivalents).*|pending activity"
_LABEL = (
    r"(data )?(sources?|notes?|disclaimer|copyright|generated|exported|downloaded|created|printed"
    r"|(last )?updated|end of|rows|count|total|as of|report|page)\b|©"
)
_COMMENT = r"#|//|[-=_*+`]{3,}"
_SPREADSHEET_ERROR = r"#+$|#[A-Z/0]+[!?]|#N/?A|[-*]+$"
_OTHER_ASSETS = r"(?i)fixed.income|bonds|reserves|derivatives|cash"
_FEW_GAPS = 20  # a block with more blank lines than this is just loosely spaced


@dataclass
class PassedOver:
    count: int = 0  # of lines that are not data
    first: str = ""
    notice: str = ""  # prose between the header and the first row
    later_tables: str = ""  # where they begin
    cash: list[list[str]] = field(default_factory=list)  # an account's lines of cash


def data_blocks(grid: Grid, layout: Layout, passed: PassedOver) -> Iterator[Block]:
    """The data rows alone. Prose between rows is refused, since it could change their meaning."""
    footer: tuple[int, str] | None = None
    has_begun = False
    for block in grid.blocks(layout.first_line, len(layout.header)):
        filled = sum(np.asarray(pc.binary_length(column)) > 0 for column in block.columns)
        has_cells = np.asarray(filled) > 0
        is_data = has_cells | (block.widths > len(layout.header))
        may_open = _after_a_break(block, np.asarray(filled))
        unusual = _is_unusual(block, layout) | (filled == 1) | may_open
        for index in np.flatnonzero(is_data & unusual).tolist():
            line, cells = int(block.lines[index]), block.row(index)
            whole = block.widths[index] == len(cells)
            apart = not whole and (bool(footer) or _follows_a_gap(block, has_cells, index))
            row_type = _classify(cells, layout, whole, apart)
            text = " ".join(filter(None, cells))[:60]
            if footer and layout.wide and row_type == "data" and not has_values(cells):
                row_type = "prose"  # the title of the next table runs on
            is_data[index] = row_type == "data"
            has_begun = has_begun or bool(is_data[: index + 1].any())
            is_repeat = row_type == "header" and footer and layout.wide
            title = footer or (line, text)
            is_new = has_begun and may_open[index] and _is_new_table(cells, layout, title[1])
            if is_repeat or is_new:
                is_data[index:] = False
                yield _checked(block.where(is_data), footer, grid.name)
                passed.later_tables = f"line {title[0]} ({title[1]!r})"
                return
            if row_type != "data":
                passed.count += 1
                passed.first = passed.first or f"line {line} ({text!r})"
            if row_type == "aside" and re.match(_CASH, text, re.IGNORECASE):
                passed.cash.append(cells)
            if row_type == "prose" and has_begun:
                footer = title
            elif row_type == "prose":
                passed.notice = passed.notice or f"line {line} ({text!r})"
        has_begun = has_begun or bool(is_data.any())
        yield _checked(block.where(is_data), footer, grid.name)


def _after_a_break(block: Block, filled: NDArray[np.int64]) -> Mask:
    """The rows that follow a blank line or a lone cell, as the header of another table does."""
    after = np.append(False, (filled[:-1] <= 1) | (np.diff(block.lines) > 1)) & (filled > 1)
    return after if after.sum() <= _FEW_GAPS else np.zeros(len(after), bool)


def _is_new_table(cells: list[str], layout: Layout, title: str) -> bool:
    """True for the header of a table of something else. A continuation must not be skipped."""
    roles = [
        role for role, at in layout.records[0].items() if isinstance(at, int) and role in NAMES
    ]
    shared = sum(any(is_named(cell, role) for cell in cells) for role in roles)
    is_alike = cells == layout.header or shared >= min(len(roles), 3)
    is_of_funds = "date" not in roles and re.search(_OTHER_ASSETS, title)
    return looks_like_a_header(cells) and (not is_alike or bool(is_of_funds))


def _is_unusual(block: Block, layout: Layout) -> Mask:
    """A fast filter for the rows that may not be data, which `_classify` then examines."""
    first = block.columns[0]
    distinct = first.unique()
    odd = matches(distinct, f"(?i)^({_TOTAL}$|{_CASH}|{_LABEL}|{_COMMENT}|$)")
    odd = odd | np.asarray(pc.equal(distinct, layout.header[0]))
    unusual: Mask = block.widths != len(layout.header)
    return unusual | np.asarray(pc.is_in(first, distinct.filter(odd))) if odd.any() else unusual


def _follows_a_gap(block: Block, is_filled: Mask, index: int) -> bool:
    """Whether a blank line comes before the row, in a file that is not double-spaced."""
    start = max(index - 8, 0)
    rows = (start + np.flatnonzero(is_filled[start : index + 1]))[-3:]
    blanks = [
        block.lines[below] - block.lines[above] - 1 - "".join(block.row(above)).count("\n")
        for above, below in pairwise(rows)
    ]
    return bool(blanks) and bool(blanks[-1] > sum(blanks[:-1]))


def _classify(
    cells: list[str], layout: Layout, whole: bool, apart: bool
) -> Literal["data", "header", "aside", "prose"]:
    first, *rest = [cell for cell in cells if cell] or [""]
    if cells == layout.header or (layout.wide and cells[1:] == layout.header[1:]):
        return "header"
    if re.match(_COMMENT, first):
        is_damaged = re.match(_SPREADSHEET_ERROR, first) and any(map(str.isalnum, "".join(rest)))
        return "data" if is_damaged else "aside"
    if is_date(first) or _names_a_security(cells, layout, first):
        return "data"
    if re.fullmatch(f"{_TOTAL}|{_CASH}", first, re.IGNORECASE) and not any(map(is_date, rest)):
        return "aside"
    if re.match(_LABEL, first, re.IGNORECASE) and (
        ":" in first or not is_ticker(first) or not (whole or first.isupper())
    ):
        return "prose"
    if not rest and layout.records[0].get("date") == 0 and re.fullmatch(r"[A-Z][a-z]{3,}", first):
        return "data" if month_named(first.lower()) else "prose"
    # Where rows open with a company's name, a few words alone may be a row that was cut short,
    # unless they stand apart from the table.
    opens_with_a_name = 0 not in layout.records[0].values() and bool(layout.header[0])
    may_be_cut = opens_with_a_name and not (whole or apart) and len(first) < 50
    return "prose" if _is_prose(first) and not (has_values(rest) or may_be_cut) else "data"


def _names_a_security(cells: list[str], layout: Layout, first: str) -> bool:
    """True if the row has a ticker, though it opens with a name like Total System Services."""
    column = layout.records[0].get("symbol")
    symbol = cells[column] if isinstance(column, int) else ""
    return symbol != first and ":" not in first and symbol.isupper() and is_ticker(symbol)


def _is_prose(cell: str) -> bool:
    words = re.findall(r"[^\W\d_]{3,}", cell.lower())
    if not words or words[0] in ENGLISH_MONTHS:  # perhaps what is left of a date
        return False
    if len(words) == 1 and month_named(words[0]):
        return False
    return not is_ticker(cell) or (cell.isalpha() and len(cell) > 10)


def _checked(block: Block, footer: tuple[int, str] | None, name: str) -> Block:
    if footer and len(block.lines) and block.lines[-1] > footer[0]:
        raise InvalidInput(
            f"{name}, line {footer[0]}: {footer[1]!r} is not a row of the table, yet more rows "
            "follow. Mend or remove the line, or put each table in a file of its own."
        )
    is_ragged = block.widths != len(block.columns)
    if is_ragged.any():
        ragged = block.where(is_ragged)
        raise InvalidInput(
            f"{name}, line {ragged.lines[0]}: {ragged.widths[0]} cell(s) where the header has "
            f"{len(block.columns)}. Quote any cell that holds the separator, "
            "or download the file again if it was cut short."
        )
    return block
