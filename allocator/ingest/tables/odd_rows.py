"""The lines of a table that lack the shape of its rows: totals, notes and other headers."""

import re
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from allocator.ingest.formats.grid import Block
from allocator.ingest.spelling.codes import code_and_field
from allocator.ingest.spelling.dates import is_date
from allocator.ingest.spelling.numbers import MARKS, Floats, Mask, matches, parse_numbers
from allocator.ingest.tables.columns import NUMBER_ROLES
from allocator.ingest.tables.layout import Layout
from allocator.ingest.tables.shapes import (
    NEIGHBOURS,
    filled,
    has_values,
    is_caption,
    is_ticker,
    looks_like_a_header,
    misfits,
    type_of,
    usual_type,
)
from allocator.ingest.tally import CASH, COMMENT, NOTE, OTHER_TABLE, READ, REPEAT, TOTAL

Verdict = tuple[str, bool]  # a line's fate, and whether it is uncertain enough for a warning

_TOTAL = r"(?i)\b(sub)?(totals?|totale|totaal|summe|gesamt)\b|[合总總小][计計]"
_CASH = r"(?i)(\w+ )?cash (&|and|balance|investments|equivalents)|pending activity"
_COMMENT = r"^(#|//|[-=_*+`]{3,})"
_SPREADSHEET_ERROR = r"#+$|#[A-Z/0]+[!?]|#N/?A|[-*]+$"
_WORD = r"^([A-Z][a-z]{2,}|[a-z]{6,}|totals?)\.?$"
_SERIES_ROLES = (
    "adjusted",
    "close",
    "unadjusted",
    "crsp_price",
    "return",
    "value",
    "split",
    "dividend",
)
_SMALL = 10_000  # rows; a longer dated table is a history, which has no totals
_FEW = 50  # what marks more rows of a block than this is a habit of the file, and no sign


class OddRows:
    """Whole columns are sifted for the rows that may be odd, and only those are looked at."""

    def __init__(self, block: Block, layout: Layout) -> None:
        self._block, self._layout = block, layout
        self._dates = layout.places("date", "ex_date")
        self._keys = layout.places("symbol", "permno", "name", "old")
        self._keys = self._keys or layout.places(*["members"] * (not self._dates))
        self._values = layout.places("quantity", "short_quantity") or layout.places(*NUMBER_ROLES)
        self._is_series = bool(self._dates and (layout.places(*_SERIES_ROLES) or not self._keys))
        self._is_whole = block.widths == len(layout.header)
        self._is_undated = self._in_all(self._dates, _are_undated) & bool(self._dates)
        self._is_plain = self._is_whole & ~self._is_undated
        if self._dates != [0]:  # else a comment is undated
            self._is_plain &= ~self._in_all([0], lambda cells: matches(cells, _COMMENT))
        if not self._is_series:
            self._is_plain &= ~self._is_nameless & (block.filled >= min(len(layout.header), 2))
        self.is_data = np.ones(len(block.lines), bool)

    def __iter__(self) -> Iterator[tuple[int, list[str], Verdict]]:
        """Each row that is not plainly data, with its verdict. `is_data` is kept up to date."""
        is_odd, counts = ~self._is_plain, self._block.filled
        # A total has gaps or ends a run of rows, and a header follows a break.
        if not self._is_series and (not self._dates or len(counts) < _SMALL):
            ends_a_run = np.append(is_odd[1:] | self._follows_a_break[1:], True)
            signs = counts < np.append(0, counts[:-1]), ends_a_run, self._follows_a_break
            is_odd |= np.any([sign & (sign.sum() <= _FEW) for sign in signs], axis=0)
            is_odd[self._plain_rows[-1:]] = True
        for index in np.flatnonzero(is_odd).tolist():
            verdict = self._verdict(index, cells := self._block.row(index))
            self.is_data[index] = verdict[0] == READ
            yield index, cells, verdict

    def resumes_after(self, index: int) -> bool:
        return bool(self._is_plain[index + 1 : index + 2].any())

    def _verdict(self, index: int, cells: list[str]) -> Verdict:
        header, first = self._layout.header, "".join(filled(cells)[:1])
        if cells == header or (self._layout.wide and cells[1:] == header[1:]):
            return REPEAT, False
        if re.match(_COMMENT, first) and not (
            re.match(_SPREADSHEET_ERROR, first) and any(filter(type_of, filled(cells)[1:]))
        ):
            return COMMENT, bool(self._is_whole[index]) and has_values(cells[1:]) and all(cells)
        if self._is_series and not self._is_undated[index]:
            return READ, False
        if self._opens_a_table(index, cells):
            return OTHER_TABLE, False
        name = cells[(self._keys or self._dates or [0])[0]]
        is_label = bool(re.search(r":( |$)", first)) and not self._is_plain[index]
        has_words = any(cells[n].isalpha() and type_of(cells[n]) for n in self._values)
        is_label |= has_words and not _is_full(cells, self._gaps(index, cells))
        is_lone = is_caption(cells) and (len(cells) > 1 or not is_ticker(name))
        if self._keys and not (self._is_nameless[index] or is_label or is_lone):
            return self._named_verdict(index, cells, name)
        if has_values([cell for cell in cells if cell != name]):
            return self._figures_verdict(index, cells, name)
        return self._words_verdict(index, cells, name, is_label)

    def _named_verdict(self, index: int, cells: list[str], name: str) -> Verdict:
        """A row with a ticker is data, unless it both sums the rows and lacks what they have."""
        if self._is_series or name == self._block.row(max(index - 1, 0))[self._keys[0]]:
            return READ, False
        gaps, is_called_total = self._gaps(index, cells), bool(re.search(_TOTAL, name))
        is_sparse = not self._has_value(cells) if self._values else not all(cells)
        summed = self._cells_summed(index, least_rows=2 - is_called_total)
        if (is_called_total and (gaps or summed or is_sparse)) or (gaps and summed):
            return TOTAL, not is_called_total
        is_count = name == str(self.is_data[:index].sum())
        if is_count and usual_type(self._neighbours(index), self._keys[0]) == "code":
            return TOTAL, True
        is_bare = len(filled(cells)) == 1 and len(gaps) > 1
        return READ, bool(self._is_whole[index]) and (is_called_total or is_bare or summed > 2)

    def _figures_verdict(self, index: int, cells: list[str], name: str) -> Verdict:
        """A row with figures, but without a ticker or a date."""
        first, gaps = filled(cells)[0], self._gaps(index, cells)
        is_called_total = any(re.search(_TOTAL, text) for text in (first, name))
        is_full = _is_full(cells, gaps)
        is_like = self._has_value(cells) if self._values else is_full
        is_cash = any(re.match(_CASH, text) for text in (first, name))
        if is_cash or (name.lower() == "cash" and not is_like):
            return CASH, False
        if is_called_total and (self._is_series or not is_like):
            return TOTAL, False
        if self._is_series:
            is_misdated = any(re.search(r"\d", cells[n]) for n in self._dates)
            is_inside = self._is_plain[index:].any() and not self._keys
            is_row = (is_like or is_full) and (is_misdated or is_inside)
            return (READ, False) if is_row else (NOTE, is_like)
        is_words = bool(type_of(name)) and not re.search(r"\d", name)
        may_sum = gaps or is_words or not name
        summed = self._cells_summed(index, or_below=bool(gaps)) if may_sum else 0
        if summed > 1 or (is_called_total and gaps):
            is_a_name = is_full and len(max(first, name, key=len).split()) > 2
            return TOTAL, (is_a_name and not summed) if is_called_total else is_words and not gaps
        if is_called_total and len(name.split()) in (1, 2):
            return TOTAL, not summed
        has_shape = bool(self._neighbours(index))
        if not is_like:
            return NOTE, is_full and has_shape
        if not (is_words and has_shape) or (is_full and name == name.upper()):
            return READ, False
        is_count = filled(cells)[1:] == [str(self.is_data[:index].sum())]
        is_held = (is_ticker(name) and len(name) < 6 and not gaps) or bool(
            self._layout.places("quantity")
        )
        return READ if is_held and not is_count else NOTE, True

    def _words_verdict(self, index: int, cells: list[str], name: str, is_label: bool) -> Verdict:
        """A row with no figures, and without a ticker or a date."""
        if is_label or re.search(_TOTAL, filled(cells)[0]):
            return NOTE if is_label else TOTAL, False
        if self._may_be_cut(index, cells):
            return (READ, False) if self._block.lacks_line_end else (NOTE, True)
        is_like, count = not (gaps := self._gaps(index, cells)), len(filled(cells))
        if not self._keys:  # a blank date beside tickers, or what is left of a date
            is_row = not is_caption(cells) if count == 1 else is_like and not self._values
            return READ if is_row and (name or not self._values) else NOTE, False
        if is_like and is_ticker(name) and " " not in name and (count > 1 or len(cells) == 1):
            return READ, True
        is_like = _is_full(cells, gaps) and count > 1 and bool(self._is_whole[index])
        return (READ, False) if is_like and name == name.upper() else (NOTE, is_like)

    def _opens_a_table(self, index: int, cells: list[str]) -> bool:
        """True for words that stand above other rows, as a header does."""
        is_apart, count = self._follows_a_break[index], len(filled(cells))
        if count < 2 or has_values(cells) or not (is_apart or self.is_data[:index].any()):
            return False
        if index + 1 == len(self.is_data) or not (below := filled(self._block.row(index + 1)))[1:]:
            return False
        if self._is_plain[index] or (is_apart and looks_like_a_header(cells)):
            is_unlike = bool(misfits(cells, self._neighbours(index + 1)))
            return bool(is_apart) and is_unlike and looks_like_a_header(cells)
        heads_rows = self.resumes_after(index) or (has_values(below) and len(below) > 2)
        is_words = bool(is_apart) and all(type_of(cell) == "words" for cell in filled(cells))
        return heads_rows and 3 * count >= 2 * len(below) and (has_values(below) or is_words)

    def _may_be_cut(self, index: int, cells: list[str]) -> bool:
        """True for a short last line that follows the rows closely, and begins as they do."""
        lines = self._block.lines
        if self._is_whole[index] or index == 0 or lines[index] < self._block.end:
            return False
        steps = np.diff(lines[-3:])
        step = steps[-1] - "".join(self._block.row(index - 1)).count("\n")
        unlike = misfits(cells, self._neighbours(index))
        is_close = self._is_plain[index - 1] and (step == 1 or step == steps[0] != steps.sum())
        is_start = min(unlike, default=len(cells)) >= max(self._block.widths[index] - 1, 1)
        return bool(is_close and is_start and 0 not in self._keys and len(cells[0]) < 50)

    def _has_value(self, cells: list[str]) -> bool:
        return any(re.search(r"\d", cells[n]) and type_of(cells[n]) != "date" for n in self._values)

    def _gaps(self, index: int, cells: list[str]) -> set[int]:
        """The columns, but for its ticker and date, in which the row lacks what others have."""
        return misfits(cells, self._neighbours(index)) - {*self._keys, *self._dates}

    def _neighbours(self, index: int) -> list[list[str]]:
        start = max(int(np.searchsorted(self._plain_rows, index)) - NEIGHBOURS, 0)
        rows = self._plain_rows[start : start + NEIGHBOURS].tolist()
        return [self._block.row(row) for row in rows if row != index and self.is_data[row]]

    def _cells_summed(self, index: int, least_rows: int = 1, or_below: bool = False) -> int:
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
    def _amounts(self) -> Floats:
        """The figures, by decimal mark, column and row. The mark is not settled yet."""
        rows, columns = self._neighbours(0) or [self._block.row(0)], self._block.columns
        places = [n for n in range(len(columns)) if usual_type(rows, n) == "figure"]
        figures = [columns[n] for n in places if n not in self._keys]
        cells = pa.concat_arrays([columns[0][:0], *figures])
        amounts = [parse_numbers(cells, mark)[0] for mark in MARKS]
        return np.nan_to_num(amounts, posinf=0, neginf=0).reshape(2, -1, len(self.is_data))

    @cached_property
    def _plain_rows(self) -> np.ndarray:
        return np.flatnonzero(self._is_plain)

    @cached_property
    def _is_nameless(self) -> Mask:
        return self._in_all(self._keys, _are_no_tickers)

    @cached_property
    def _follows_a_break(self) -> Mask:
        """The rows after a blank line or a lone cell."""
        return np.append(False, (self._block.filled[:-1] <= 1) | (np.diff(self._block.lines) > 1))

    def _in_all(self, places: list[int], test: Callable[[pa.Array], Mask]) -> Mask:
        found = np.ones(len(self._block.lines), bool)
        for place in places:
            distinct = (column := self._block.columns[place]).unique()
            chosen = distinct.filter(test(distinct))
            found &= np.asarray(pc.is_in(column, chosen)) if len(chosen) else False
        return found


def _is_full(cells: list[str], gaps: set[int]) -> bool:
    return 2 * len(gaps) <= sum(map(bool, map(type_of, cells)))


def _are_undated(cells: pa.Array) -> Mask:
    """Blanks and words. Digits alone are a date, though perhaps a wrong one."""
    has_words = matches(cells, rf"^\D*$|[A-Za-z]{{2}}|[^\x00-\x7f]|{_COMMENT}").copy()
    has_words[has_words] = [not is_date(cell) for cell in cells.filter(has_words).to_pylist()]
    return has_words


def _are_no_tickers(cells: pa.Array) -> Mask:
    """Blanks and prose; and words such as Total, unless the file spells its tickers so."""
    is_prose = matches(cells, r"[A-Za-z]{3}.*\s|\s.*[A-Za-z]{3}|[^\x00-\x7f]|:$").copy()
    texts = cells.filter(is_prose).to_pylist()
    is_prose[is_prose] = [not is_ticker(code_and_field(text)[0]) for text in texts]
    is_prose |= matches(cells, "^[A-Z][a-z]{2,} [a-z]{2}$")  # or `Made by` would be MADE.BY
    is_word = matches(cells, _WORD)
    is_word = is_word & (
        matches(cells, _TOTAL) | (is_word.sum() <= matches(cells, "^[^a-z]+$").sum())
    )
    return np.asarray(is_prose | is_word | matches(cells, "^([[:punct:]–—]*|N/A)$"))
