"""What a line is, if it is not plainly one of its table's rows."""

import re
from functools import cached_property

import numpy as np

from allocator.ingest.tables.like_rows import COMMENT_MARK, TOTAL_WORD, LikeRows
from allocator.ingest.tables.shapes import (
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

_CASH = r"(?i)(\w+ )?cash (&|and|balance|investments|equivalents)|pending activity"
_SPREADSHEET_ERROR = r"#+$|#[A-Z/0]+[!?]|#N/?A|[-*]+$"


def fate_of(row: "OddRow") -> tuple[str, bool]:
    """The line's fate by the first rule that fits, and whether to warn that it is uncertain.

    A row that is read must pass every later check, so a damaged one is read to be refused.
    """
    if row.repeats_header():
        return REPEAT, False
    if row.is_comment():
        return COMMENT, all(row.cells) and has_values(row.cells[1:]) and row.is_whole
    if row.is_dated():
        return READ, False
    if row.opens_a_table():
        return OTHER_TABLE, False
    if row.is_heading():
        return NOTE, False
    if row.is_cash():
        return CASH, False
    if row.is_total():
        return TOTAL, row.could_be_held()
    if row.may_be_the_index():
        return NOTE if row.gaps and not row.has_ticker else READ, True
    if row.has_ticker:
        return READ, row.could_be_no_row()
    return _fate_without_a_ticker(row)


def _fate_without_a_ticker(row: "OddRow") -> tuple[str, bool]:
    """Such a line is a note, unless it has the rows' shape."""
    if row.is_label and not row.has_figures:
        return NOTE, False
    if row.may_be_cut():
        return (READ, False) if row.rows.block.lacks_line_end else (NOTE, True)
    if row.is_damaged():
        return READ, False
    if not row.has_shape:
        return NOTE, row.is_full and bool(row.neighbours) and not row.rows.is_history
    return READ if row.may_name_a_security() else NOTE, True


class OddRow:
    """A line beside the like rows. The tests are in the order in which the rules use them."""

    def __init__(self, rows: LikeRows, index: int) -> None:
        self.rows, self.index = rows, index
        self.cells = cells = rows.row(index)
        self.first = "".join(filled(cells)[:1])
        self.name = cells[(rows.keys or rows.dates or [0])[0]]  # its ticker, or else its date
        self.is_whole = bool(rows.block.widths[index] == len(cells))
        self.is_lone = len(filled(cells)) == 1

    def repeats_header(self) -> bool:
        layout = self.rows.layout
        return self.cells == layout.header or (layout.wide and self.cells[1:] == layout.header[1:])

    def is_comment(self) -> bool:
        return bool(re.match(COMMENT_MARK, self.first)) and not (
            re.match(_SPREADSHEET_ERROR, self.first) and any(map(type_of, filled(self.cells)[1:]))
        )

    def is_dated(self) -> bool:
        """In a history, whatever has a date is a row."""
        return self.rows.is_history and not self.rows.is_undated[self.index]

    def opens_a_table(self) -> bool:
        """A header is words that stand above rows. With a ticker, it needs known headings too."""
        rows, index, words = self.rows, self.index, filled(self.cells)
        if self.is_lone or has_values(words) or len(below := filled(self._next)) < 2:
            return False
        is_apart = bool(rows.follows_a_break[index])
        if is_apart and looks_like_a_header(words):
            return bool(misfits(self.cells, rows.neighbours(index + 1)))
        if rows.is_plain[index] or 3 * len(words) < 2 * len(below):
            return False
        if has_values(below):
            is_later = is_apart or bool(rows.is_data[:index].any())
            return is_later and (rows.resume_after(index) or len(below) > 2)
        return is_apart and rows.resume_after(index) and set(map(type_of, words)) == {"words"}

    def is_heading(self) -> bool:
        """Even a ticker alone on its line is a heading above a header, or if several head rows."""
        if not self.is_lone:
            return False
        if self._next == self.rows.layout.header:
            return len(self.cells) > 1 or is_caption(self.cells)
        counts = self.rows.block.filled
        heads_rows = self.rows.resume_after(self.index) and len(self.gaps) > 1
        return heads_rows and bool(counts[0] == 1 < np.count_nonzero(counts == 1))

    def is_cash(self) -> bool:
        is_called_so = re.match(_CASH, self.first) or re.match(_CASH, self.name)
        is_cash = is_called_so or (self.name.lower() == "cash" and not self.has_shape)
        return bool(is_cash) and self.has_figures and not self.has_ticker

    def is_total(self) -> bool:
        """A total does two of these: it is called so, sums the rows, or lacks what they have."""
        if self.rows.is_history:
            return self._is_called_total and not self.has_ticker
        if self._is_called_total:
            is_word = not self.has_ticker and len(self.name.split()) in (1, 2)  # no fund's name
            is_sparse = not (self.has_shape if self.rows.values else all(self.cells))
            return bool(is_word or is_sparse or self.gaps or self._summed)
        return self._is_count() or (bool(self.gaps or not self.has_ticker) and self._summed > 1)

    def could_be_held(self) -> bool:
        """True for a total that has the shape of a security's row."""
        if not self._is_called_total:
            return self.has_ticker or bool(type_of(self.name) and not self.gaps)
        is_like = self.has_shape and self.is_full and (self.has_figures or not self.name)
        return is_like and not (self.rows.is_history or self._summed)

    def may_be_the_index(self) -> bool:
        """A list may open with the index's own row, which has no ticker or lacks much else."""
        if self.index or self.rows.is_history or self.rows.quantities or not self.has_figures:
            return False
        is_unlike = len(self.gaps) > 1 or not self.has_ticker
        return self.name.isupper() and len(self.neighbours) > 1 and is_unlike

    def could_be_no_row(self) -> bool:
        """True for a row with a ticker that shows one sign of a total or a heading."""
        is_bare = self.is_lone and len(self.gaps) > 1
        return self.is_whole and (self._is_called_total or is_bare or self._summed > 2)

    def may_be_cut(self) -> bool:
        """True for a short last line that follows the rows closely, and begins as they do."""
        block, index = self.rows.block, self.index
        if self.is_whole or self.has_figures or index == 0 or block.lines[index] < block.end:
            return False
        steps = np.diff(block.lines[-3:])
        step = steps[-1] - "".join(block.row(index - 1)).count("\n")
        is_close = self.rows.is_plain[index - 1] and step in (1, *steps[:-1])
        first_unlike = min(misfits(self.cells, self.neighbours), default=len(self.cells))
        is_start = first_unlike >= max(block.widths[index] - 1, 1) and len(self.cells[0]) < 50
        return bool(is_close and is_start and 0 not in self.rows.keys)

    def is_damaged(self) -> bool:
        """True for a row in all but its date, or its ticker, which may be a name in capitals."""
        rows = self.rows
        if not rows.is_history:
            is_capitals = self.is_full and self.name == self.name.upper()
            return self.has_shape and (is_capitals or not type_of(self.name) or not self.neighbours)
        if not (rows.values or self.has_figures):  # a log of changes
            return not is_caption(self.cells) and not (self.gaps and self.name)
        is_misdated = any(re.search(r"\d", self.cells[n]) for n in rows.dates)
        is_inside = not rows.keys and bool(rows.is_plain[self.index :].any())
        if not self.has_figures:  # what is left of a date
            return is_misdated and self.is_lone and not is_caption(self.cells)
        return (self.has_shape or self.is_full) and (is_misdated or is_inside)

    def may_name_a_security(self) -> bool:
        """True for words beside a quantity, and for a short ticker in the wrong case."""
        is_short = is_ticker(self.name) and (len(self.name) < 6 or len(self.cells) == 1)
        is_miscased = is_short and " " not in self.name and not self.gaps
        return not self.rows.is_history and (is_miscased or bool(self.rows.quantities))

    @cached_property
    def has_ticker(self) -> bool:
        """Beside a quantity, the name of a lot or a contract will do, which has digits."""
        if not self.rows.keys or self.is_label:
            return False
        if self.rows.is_nameless[self.index]:
            is_code = re.search(r"\d", self.name) and not re.search(" [a-z]+ ", self.name)
            return bool(is_code and self.rows.quantities) and self.has_shape
        return not is_caption(self.cells) or (len(self.cells) == 1 and is_ticker(self.name))

    @cached_property
    def is_label(self) -> bool:
        """True for a line such as `Source: X`, or a sparse one with a word for its value."""
        if re.search(r":( |$)", self.first) and not self.rows.is_plain[self.index]:
            return True
        values = (self.cells[n] for n in self.rows.values)
        return any(cell.isalpha() and type_of(cell) for cell in values) and not self.is_full

    @cached_property
    def has_figures(self) -> bool:
        return has_values([cell for cell in self.cells if cell != self.name])

    @cached_property
    def has_shape(self) -> bool:
        """True if it has a value to read; or, in a table with none, if it is full."""
        values = [self.cells[n] for n in self.rows.values]
        amounts = (cell for cell in values if re.search(r"\d", cell) and type_of(cell) != "date")
        return any(not re.search(r"[^\W\d]{4}", x) for x in amounts) if values else self.is_full

    @cached_property
    def is_full(self) -> bool:
        """True if it has at least twice as many cells as gaps."""
        if self.is_lone and not self.has_figures:
            return len(self.cells) == 1 and is_ticker(self.name)
        count = len(filled(list(map(type_of, self.cells))))
        return 2 * len(self.gaps) <= count and (self.is_whole or self.has_figures)

    @cached_property
    def gaps(self) -> set[int]:
        """The columns, but for its ticker and date, in which it lacks what the others have."""
        return misfits(self.cells, self.neighbours) - {*self.rows.keys, *self.rows.dates}

    @cached_property
    def neighbours(self) -> list[list[str]]:
        return self.rows.neighbours(self.index)

    @cached_property
    def _next(self) -> list[str]:
        return self.rows.row(self.index + 1) if self.index + 1 < len(self.rows.is_data) else []

    @cached_property
    def _is_called_total(self) -> bool:
        label = self.name if self.has_ticker else f"{self.first} {self.name}"
        return bool(re.search(TOTAL_WORD, label))

    @cached_property
    def _summed(self) -> int:
        """How many cells it adds up. A lot adds up none, though it may equal its position."""
        rows, index = self.rows, self.index
        if rows.is_history or not self.has_figures:
            return 0
        if self.has_ticker and not self._is_called_total:
            is_second = index and self.name == rows.row(index - 1)[rows.keys[0]]
            if is_second or (rows.is_nameless[index] and not self.gaps):
                return 0
            return rows.cells_summed(index, least_rows=2, or_below=False)
        return rows.cells_summed(index, 1, or_below=bool(self.gaps) and not self.has_ticker)

    def _is_count(self) -> bool:
        """True for a footer that counts the rows, such as `503,Members` or `Members,503`."""
        count = str(self.rows.is_data[: self.index].sum())
        if self.has_ticker:
            return self.name == count and usual_type(self.neighbours, self.rows.keys[0]) == "code"
        return filled(self.cells) == [self.name, count]
