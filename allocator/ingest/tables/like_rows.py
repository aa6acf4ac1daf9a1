"""The run of like rows in a block, against which an odd row is judged."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from allocator.ingest.formats.grid import Block
from allocator.ingest.spelling.codes import code_and_field
from allocator.ingest.spelling.dates import is_date
from allocator.ingest.spelling.numbers import MARKS, Floats, Mask, matches, parse_numbers
from allocator.ingest.tables.columns import NUMBER_ROLES
from allocator.ingest.tables.layout import Layout
from allocator.ingest.tables.shapes import NEIGHBOURS, is_ticker, usual_type

TOTAL_WORD = r"(?i)\b(sub)?(totals?|totale|totaal|summe|gesamt)\b|[合总總小][计計]"
COMMENT_MARK = r"^(#|//|[-=_*+`]{3,})"
_WORD = r"^([A-Z][a-z]{2,}|[a-z]{6,}|totals?)\.?$"
_HISTORY_ROLES = "adjusted close unadjusted crsp_price return value split dividend"
_SMALL = 10_000  # rows; a longer dated table has no totals
_FEW = 50  # what marks more rows of a block than this is a habit of the file, and no sign


class LikeRows:
    """Whole columns are sifted, so that only a few rows need a closer look."""

    def __init__(self, block: Block, layout: Layout) -> None:
        self.block, self.layout = block, layout
        self.row = lru_cache(block.row)  # odd rows share their neighbours
        self.dates = layout.places("date", "ex_date")
        self.keys = layout.places("symbol", "permno", "name", "old")
        self.keys = self.keys or ([] if self.dates else layout.places("members"))
        self.quantities = layout.places("quantity", "short_quantity")
        self.values = self.quantities or layout.places(*NUMBER_ROLES)
        has_series = layout.places(*_HISTORY_ROLES.split()) or not self.keys
        self.is_history = bool(self.dates and has_series)  # its rows are known by their dates
        self.is_undated = self._in_all(self.dates, _are_undated) & bool(self.dates)
        self.is_plain = (block.widths == len(layout.header)) & ~self.is_undated
        if self.dates != [0]:  # else a comment is undated
            self.is_plain &= ~self._in_all([0], lambda cells: matches(cells, COMMENT_MARK))
        if not self.is_history:
            self.is_plain &= ~self.is_nameless & (block.filled >= min(len(layout.header), 2))
        self.is_data = np.ones(len(block.lines), bool)  # cleared as the odd rows are judged

    def odd_ones(self) -> list[int]:
        """The rows that are not plain, and those that stand where a total or a header would."""
        is_odd, counts = ~self.is_plain, self.block.filled
        if not self.is_history and (not self.dates or len(counts) < _SMALL):
            ends_a_run = np.append(is_odd[1:] | self.follows_a_break[1:], True)
            signs = counts < np.append(0, counts[:-1]), ends_a_run, self.follows_a_break
            is_odd |= np.any([sign & (sign.sum() <= _FEW) for sign in signs], axis=0)
            is_odd[0] = is_odd[self._plain_rows[-1:]] = True
        return list(np.flatnonzero(is_odd).tolist())

    def resume_after(self, index: int) -> bool:
        return bool(self.is_plain[index + 1 : index + 2].any())

    def neighbours(self, index: int) -> list[list[str]]:
        start = max(int(np.searchsorted(self._plain_rows, index)) - NEIGHBOURS, 0)
        rows = self._plain_rows[start : start + NEIGHBOURS].tolist()
        return [self.row(row) for row in rows if row != index and self.is_data[row]]

    def cells_summed(self, index: int, least_rows: int, or_below: bool) -> int:
        """How many cells the row's figures add up: of all rows on one side, or of its group."""
        above = np.flatnonzero(self.is_data[:index])
        start = np.flatnonzero(~self.is_data[:index]).max(initial=-1)
        below = self._plain_rows[(self._plain_rows > index) & or_below]
        own_group = below[below == index + 1 + np.arange(len(below))]
        own, counts = self._amounts[..., index], [0]
        for rows in (above, above[above > start], below, own_group):
            cells = self._amounts[..., rows]
            terms = np.count_nonzero(cells, axis=-1)
            adds_up = np.isclose(cells.sum(-1), own, rtol=2e-3) & (own != 0) & (terms >= least_rows)
            # Percentages and prices are not summed, but one sum among many figures is chance.
            if 2 * adds_up.any(axis=0).sum() >= own.any(axis=0).sum():
                counts.append(int((terms * adds_up).max(axis=0).sum()))
        return max(counts)

    @cached_property
    def is_nameless(self) -> Mask:
        return self._in_all(self.keys, _are_no_tickers)

    @cached_property
    def follows_a_break(self) -> Mask:
        """The rows after a blank line or a lone cell."""
        return np.append(False, (self.block.filled[:-1] <= 1) | (np.diff(self.block.lines) > 1))

    @cached_property
    def _amounts(self) -> Floats:
        """The figures, by decimal mark, column and row. The mark is not settled yet."""
        rows, columns = self.neighbours(0) or [self.row(0)], self.block.columns
        places = [n for n in range(len(columns)) if usual_type(rows, n) == "figure"]
        figures = [columns[n] for n in places if n not in self.keys]
        cells = pa.concat_arrays([columns[0][:0], *figures])
        amounts = [parse_numbers(cells, mark)[0] for mark in MARKS]
        return np.nan_to_num(amounts, posinf=0, neginf=0).reshape(2, -1, len(self.is_data))

    @cached_property
    def _plain_rows(self) -> np.ndarray:
        return np.flatnonzero(self.is_plain)

    def _in_all(self, places: list[int], test: Callable[[pa.Array], Mask]) -> Mask:
        found = np.ones(len(self.block.lines), bool)
        for place in places:
            distinct = (column := self.block.columns[place]).unique()
            chosen = distinct.filter(test(distinct))
            found &= np.asarray(pc.is_in(column, chosen)) if len(chosen) else False
        return found


def _are_undated(cells: pa.Array) -> Mask:
    """Blanks and words. Digits alone are a date, though perhaps a wrong one."""
    has_words = matches(cells, rf"^\D*$|[A-Za-z]{{2}}|[^\x00-\x7f]|{COMMENT_MARK}").copy()
    has_words[has_words] = [not is_date(cell) for cell in cells.filter(has_words).to_pylist()]
    return has_words


def _are_no_tickers(cells: pa.Array) -> Mask:
    """Blanks and prose; and words such as Total, unless the file spells its tickers so."""
    is_prose = matches(cells, r"[A-Za-z]{3}.*\s|\s.*[A-Za-z]{3}|[^\x00-\x7f]|:$").copy()
    texts = cells.filter(is_prose).to_pylist()
    is_prose[is_prose] = [not is_ticker(code_and_field(text)[0]) for text in texts]
    is_prose |= matches(cells, "^[A-Z][a-z]{2,} [a-z]{2}$")  # or `Made by` would be MADE.BY
    is_word = matches(cells, _WORD)
    are_words_rare = is_word.sum() <= matches(cells, "^[^a-z]+$").sum()
    is_word = is_word & (are_words_rare | matches(cells, TOTAL_WORD))
    return np.asarray(is_prose | is_word | matches(cells, "^([[:punct:]–—]*|N/A)$"))
