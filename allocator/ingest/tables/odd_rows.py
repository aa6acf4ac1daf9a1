"""The run of like rows in a block, and what a line is if it is not plainly one of them."""

import re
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

Verdict = tuple[str, bool]  # a line's fate, and whether to warn that it is uncertain

_TOTAL = r"(?i)\b(sub)?(totals?|totale|totaal|summe|gesamt)\b|[合总總小][计計]"
_CASH = r"(?i)(\w+ )?cash (&|and|balance|investments|equivalents)|pending activity"
_INDEX = r"^[\^.$][A-Z]|(?i:\b(index|[ií]ndice)$)"
_COMMENT = r"^(#|//|[-=_*+`]{3,})"
_MARKED_NUMBER = r"^(#|\*+-?)\d{4,}$"  # such as an account's: #1234 or ****1234
_SPREADSHEET_ERROR = r"#+$|#[A-Z/0]+[!?]|#N/?A|[-*]+$"
_WORD = r"^([A-Z][a-z]{2,}|[a-z]{6,}|totals?)\.?$"
_HISTORY_ROLES = "adjusted close unadjusted crsp_price return value split dividend"
_SMALL = 10_000  # rows; a longer dated table has no totals
_FEW = 50  # what marks more rows of a block than this is a habit of the file, and no sign


class LikeRows:
    """Whole columns are sifted, so that only a few rows need a closer look."""

    def __init__(self, block: Block, layout: Layout, titles: str) -> None:
        self.block, self.layout, self.titles = block, layout, titles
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
            self.is_plain &= ~self._in_all([0], self._are_comments)
        if not self.is_history:
            self.is_plain &= ~self.is_nameless & (block.filled >= min(len(layout.header), 2))
        self.plain = np.flatnonzero(self.is_plain)
        self.is_data = np.ones(len(block.lines), bool)  # cleared as the odd rows are judged

    def _are_comments(self, cells: pa.Array) -> Mask:
        is_number = matches(cells, _MARKED_NUMBER) & (0 not in (*self.keys, *self.dates))
        return matches(cells, _COMMENT) & ~is_number

    def odd_ones(self) -> list[int]:
        """The rows that are not plain, and those that stand where a total or a header would."""
        is_odd, counts = ~self.is_plain, self.block.filled
        if not self.is_history and (not self.dates or len(counts) < _SMALL):
            ends_a_run = np.append(is_odd[1:] | self._follows_a_break[1:], True)
            signs = counts < np.append(0, counts[:-1]), ends_a_run, self._follows_a_break
            is_odd |= np.any([sign & (sign.sum() <= _FEW) for sign in signs], axis=0)
            is_odd[0] = is_odd[self.plain[-1:]] = True
        return list(np.flatnonzero(is_odd).tolist())

    def judge(self, index: int) -> Verdict:
        """A row that is read must pass later checks, so a damaged one is read to be refused."""
        cells, header = self.row(index), self.layout.header
        first, *others = filled(cells) or [""]
        if cells == header or (self.layout.wide and cells[1:] == header[1:]):
            return REPEAT, False
        is_error = re.match(_SPREADSHEET_ERROR, first) and any(map(type_of, others))
        if self._are_comments(pa.array([first]))[0] and not is_error:
            return COMMENT, all(cells) and has_values(cells[1:])
        if self.is_history and not self.is_undated[index]:
            return READ, False
        if self._opens_a_table(index):
            return OTHER_TABLE, False
        row = _OddRow(self, index)
        if row.is_heading():
            return NOTE, False
        return row.in_a_history() if self.is_history else row.in_a_list()

    def resume_after(self, index: int) -> bool:
        return bool(self.is_plain[index + 1 : index + 2].any())

    def below(self, index: int) -> list[str]:
        return self.row(index + 1) if index + 1 < len(self.is_data) else []

    def neighbours(self, index: int) -> list[list[str]]:
        start = max(int(np.searchsorted(self.plain, index)) - NEIGHBOURS, 0)
        rows = self.plain[start : start + NEIGHBOURS].tolist()
        return [self.row(row) for row in rows if row != index and self.is_data[row]]

    def cells_summed(self, index: int, least_rows: int, or_below: bool, or_mean: bool) -> int:
        """How many cells the row's figures add up: of all rows on one side, or of its group."""
        above = np.flatnonzero(self.is_data[:index])
        start = np.flatnonzero(~self.is_data[:index]).max(initial=-1)
        below = self.plain[(self.plain > index) & or_below]
        own_group = below[below == index + 1 + np.arange(len(below))]
        own, counts = self._amounts[..., index], [0]
        for rows in (above, above[above > start], below, own_group):
            cells = self._amounts[..., rows]
            terms, sums = np.count_nonzero(cells, axis=-1), cells.sum(-1)
            adds_up = np.isclose(sums, own, rtol=2e-3) & (own != 0) & (terms >= least_rows)
            adds_up |= np.isclose(sums, own * terms, rtol=2e-3) & (np.diff(cells).any(-1) & or_mean)
            # Percentages and prices are not summed, but one sum among many figures is chance.
            if 2 * adds_up.any(axis=0).sum() >= own.any(axis=0).sum():
                counts.append(int((terms * adds_up).max(axis=0).sum()))
        return max(counts)

    @cached_property
    def is_nameless(self) -> Mask:
        return self._in_all(self.keys, _are_no_tickers)

    def _opens_a_table(self, index: int) -> bool:
        """A header is words that stand above rows. With a ticker, it needs known headings too."""
        words, below = filled(self.row(index)), filled(self.below(index))
        if len(words) < 2 or has_values(words) or len(below) < 2:
            return False
        is_apart = bool(self._follows_a_break[index])
        if is_apart and looks_like_a_header(words):
            return bool(misfits(self.row(index), self.neighbours(index + 1)))
        if self.is_plain[index] or 3 * len(words) < 2 * len(below):
            return False
        if has_values(below):
            is_later = is_apart or bool(self.is_data[:index].any())
            return is_later and (self.resume_after(index) or len(below) > 2)
        return is_apart and self.resume_after(index) and set(map(type_of, words)) == {"words"}

    @cached_property
    def _follows_a_break(self) -> Mask:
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

    def _in_all(self, places: list[int], test: Callable[[pa.Array], Mask]) -> Mask:
        found = np.ones(len(self.block.lines), bool)
        for place in places:
            distinct = (column := self.block.columns[place]).unique()
            chosen = distinct.filter(test(distinct))
            found &= np.asarray(pc.is_in(column, chosen)) if len(chosen) else False
        return found


class _OddRow:
    """A line beside the like rows, with what it has of theirs."""

    def __init__(self, rows: LikeRows, index: int) -> None:
        self.rows, self.index, self.neighbours = rows, index, rows.neighbours(index)
        self.cells = cells = rows.row(index)
        self.first = "".join(filled(cells)[:1])
        self.name = name = cells[(rows.keys or rows.dates or [0])[0]]  # its ticker, or its date
        self.is_whole = bool(rows.block.widths[index] == len(cells))
        self.is_lone = len(filled(cells)) == 1
        self.has_figures = has_values([cell for cell in cells if cell != name])
        self.gaps = misfits(cells, self.neighbours) - {*rows.keys, *rows.dates}  # what it lacks
        self.is_full = 2 * len(self.gaps) <= len(filled(list(map(type_of, cells))))
        self.is_full &= self.has_figures or (self.is_whole and not self.is_lone)
        self.is_full |= len(cells) == 1 and is_ticker(name)
        # It has the rows' shape if it has a value to read; or, in a table with none, is full.
        values = [cells[n] for n in rows.values]
        self.has_shape = any(map(_is_amount, values)) if values else self.is_full
        # A label is a line such as `Source: X`, or a sparse one with a word for its value.
        self.is_label = bool(re.search(r":( |$)", self.first)) and not rows.is_plain[index]
        self.is_label |= any(x.isalpha() and type_of(x) for x in values) and not self.is_full
        self.has_ticker = bool(rows.keys) and not self.is_label and self._has_ticker()
        label = name if self.has_ticker else f"{self.first} {name}"
        self.is_called_total = bool(re.search(_TOTAL, label))

    def is_heading(self) -> bool:
        """Even a ticker alone on its line is a heading above a header, or if several head rows."""
        if self.is_lone and self.rows.below(self.index) == self.rows.layout.header:
            return len(self.cells) > 1 or is_caption(self.cells)
        counts = self.rows.block.filled
        heads_rows = self.is_lone and self.rows.resume_after(self.index) and len(self.gaps) > 1
        return heads_rows and bool(counts[0] == 1 < np.count_nonzero(counts == 1))

    def in_a_history(self) -> Verdict:
        """A line with no date. Below the rows, one with a label for its date sums them up."""
        rows = self.rows
        if self.has_ticker or self.is_called_total:
            return READ if self.has_ticker else TOTAL, False
        if verdict := self._as_prose_or_cut():
            return verdict
        is_misdated = any(re.search(r"\d", self.cells[n]) for n in rows.dates)
        is_inside = bool(rows.is_plain[self.index :].any())
        if not (rows.values or self.has_figures):  # a log of changes
            is_damaged = not is_caption(self.cells) and not (self.gaps and self.name)
        elif not self.has_figures:  # what is left of a date
            is_damaged = is_misdated and self.is_lone and not is_caption(self.cells)
        else:
            is_like = self.has_shape or self.is_full
            is_damaged = is_like and (is_misdated or (is_inside and not rows.keys))
        is_uncertain = self.has_shape and (is_inside or not re.match(r"[^\W\d]", self.first))
        return (READ, False) if is_damaged else (NOTE, is_uncertain)

    def in_a_list(self) -> Verdict:
        rows, name = self.rows, self.name
        is_cash = any(re.match(_CASH, cell) for cell in (self.first, name))
        is_cash |= name.lower() == "cash" and not self.has_shape
        if is_cash and self.has_figures and not self.has_ticker:
            return CASH, False
        if name.lower() == "cash" and rows.quantities and {"1", "1.0", "1.00"} & {*self.cells}:
            return READ, False  # at par, which the reader of positions knows for cash
        if verdict := self._as_total(summed := self._cells_summed()):
            return verdict
        if self._may_be_the_index():
            return NOTE if self.gaps and not self.has_ticker else READ, True
        if self.has_ticker:  # one sign of a total or a heading is worth a warning
            is_bare = self.is_lone and len(self.gaps) > 1
            return READ, self.is_whole and (self.is_called_total or is_bare or summed > 2)
        if verdict := self._as_prose_or_cut():
            return verdict
        if not self.has_shape:
            return NOTE, self.is_full and bool(self.neighbours)
        if (self.is_full and name == name.upper()) or not type_of(name) or not self.neighbours:
            # A row in all but its ticker. Among tickers, a name may describe the row above.
            return READ, bool(type_of(name) and self.neighbours)
        is_short = is_ticker(name) and (len(name) < 6 or len(self.cells) == 1)
        is_miscased = is_short and " " not in name and not self.gaps
        return READ if is_miscased or rows.quantities else NOTE, True

    def _as_total(self, summed: int) -> Verdict | None:
        """A total does two of these: it is called so, sums the rows, or lacks what they have."""
        rows, name = self.rows, self.name
        if self.is_called_total:
            is_word = not self.has_ticker and len(name.split()) in (1, 2)  # no fund's name
            is_sparse = not (self.has_shape if rows.values else all(self.cells))
            is_like = self.has_shape and self.is_full and (self.has_figures or not name)
            is_total = is_word or is_sparse or self.gaps or summed
            return (TOTAL, is_like and not summed) if is_total else None
        count = str(rows.is_data[: self.index].sum())  # as in `503,Members` or `Members,503`
        if self.has_ticker:
            is_count = name == count and usual_type(self.neighbours, rows.keys[0]) == "code"
            return (TOTAL, True) if is_count or (self.gaps and summed > 1) else None
        if summed > 1 or filled(self.cells) == [name, count]:
            return TOTAL, bool(type_of(name)) and not self.gaps and summed < 4
        return None

    def _cells_summed(self) -> int:
        """A lot adds up none, though it may equal its position."""
        rows, index, is_unlike = self.rows, self.index, self.is_called_total or not self.has_ticker
        is_second = index and rows.keys and self.name == rows.row(index - 1)[rows.keys[0]]
        is_lot = not is_unlike and (is_second or (rows.is_nameless[index] and not self.gaps))
        if is_lot or not self.has_figures:
            return 0
        may_head_all = not (index or rows.quantities) and len(self.neighbours) > 3
        or_below = may_head_all or (bool(self.gaps) and not self.has_ticker)
        is_word = not self.has_ticker and self.name.isalpha()
        return rows.cells_summed(index, 1 if is_unlike else 2, or_below, or_mean=is_word)

    def _may_be_the_index(self) -> bool:
        """A list may open or close with the index's own row, which is called so or is unlike."""
        rows = self.rows
        if rows.quantities or len(self.neighbours) < 2 or 0 < self.index < rows.plain[-1]:
            return False
        named = [sum(bool(re.search(_INDEX, x)) for x in row) for row in self.neighbours]
        if self.has_ticker and sum(bool(re.search(_INDEX, x)) for x in self.cells) > max(named):
            return True
        blanks = (n for n in self.gaps if not type_of(self.cells[n]))
        lacks_words = any(usual_type(self.neighbours, n) == "words" for n in blanks)
        is_unlike = self.has_figures and (len(self.gaps) > 1 or lacks_words or not self.has_ticker)
        is_titled = len(self.name) > 2 and self.name in re.split(r"[\W_]+", rows.titles)
        is_alone = not self.index and self.name.isupper() and self.name not in self.neighbours[0]
        return is_alone and (is_unlike or is_titled)

    def _as_prose_or_cut(self) -> Verdict | None:
        """A short last line may be a row that was cut, if it follows closely and begins as one."""
        block, index = self.rows.block, self.index
        if self.is_label and not self.has_figures:
            return NOTE, False
        if self.is_whole or self.has_figures or index == 0 or block.lines[index] < block.end:
            return None
        steps = np.diff(block.lines[-3:])
        step = steps[-1] - "".join(block.row(index - 1)).count("\n")
        is_close = self.rows.is_plain[index - 1] and step in (1, *steps[:-1])
        first_unlike = min(misfits(self.cells, self.neighbours), default=len(self.cells))
        is_start = first_unlike >= max(block.widths[index] - 1, 1) and len(self.cells[0]) < 50
        if is_close and is_start and 0 not in self.rows.keys:
            return (READ, False) if block.lacks_line_end else (NOTE, True)
        return None

    def _has_ticker(self) -> bool:
        """Beside a quantity, the name of a lot or a contract will do, which has digits."""
        if self.rows.is_nameless[self.index]:
            is_code = re.search(r"\d", self.name) and not re.search(" [a-z]+ ", self.name)
            return bool(is_code and self.rows.quantities) and self.has_shape
        return not is_caption(self.cells) or (len(self.cells) == 1 and is_ticker(self.name))


def _is_amount(cell: str) -> bool:
    has_digits = re.search(r"\d", cell) and not re.search(r"[^\W\d]{4}", cell)
    return bool(has_digits) and type_of(cell) != "date"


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
    are_words_rare = is_word.sum() <= matches(cells, "^[^a-z]+$").sum()
    is_word = is_word & (are_words_rare | matches(cells, _TOTAL))
    return np.asarray(is_prose | is_word | matches(cells, "^([[:punct:]–—]*|N/A)$"))
