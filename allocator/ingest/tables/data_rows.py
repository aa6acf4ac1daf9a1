"""One pass over the lines of a table, which gives its rows and accounts for every other line."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from allocator.errors import InvalidInput, give
from allocator.ingest.batches import Options
from allocator.ingest.formats.grid import Block, Grid
from allocator.ingest.spelling.numbers import Mask
from allocator.ingest.tables.columns import NAMES, is_named, role_called
from allocator.ingest.tables.headings import places_named
from allocator.ingest.tables.layout import Layout, column_name
from allocator.ingest.tables.odd_rows import LikeRows
from allocator.ingest.tables.shapes import filled, has_values, looks_like_a_header
from allocator.ingest.tally import (
    HEADER,
    NOTE,
    OTHER_TABLE,
    READ,
    REPEAT,
    SHOWN,
    TITLE,
    TOTAL,
    Line,
    Tally,
)

_OTHER_ASSETS = r"(?i)fixed.income|bonds|reserves|derivatives|cash"
_MOST_ASIDES = 1000
_MOST_WARNINGS = 5


class Where:
    """A row must have one of the values given for each column, and none given with `!=`."""

    def __init__(self, conditions: Iterable[str], layout: Layout) -> None:
        self.wanted: dict[int, list[str]] = defaultdict(list)
        self.unwanted: dict[int, list[str]] = defaultdict(list)
        self.unmatched: list[str] = []  # the conditions that name no column
        for condition in conditions:
            column, _, value = condition.partition("=")
            name = column.removesuffix("!").strip()
            places = places_named(name, layout.header) or layout.places(role_called(name) or "")
            if len(places) == 1:
                values = self.unwanted if column.endswith("!") else self.wanted
                values[places[0]].append(value.strip())
            else:
                self.unmatched.append(condition)

    def includes(self, block: Block) -> Mask:
        return np.asarray(_matched(block, self.wanted).all(axis=0))

    def excludes(self, block: Block) -> Mask:
        return np.asarray(_matched(block, self.unwanted).any(axis=0))


def _matched(block: Block, values: dict[int, list[str]]) -> Mask:
    lower = pc.utf8_lower
    found = [pc.is_in(lower(block.columns[n]), lower(pa.array(own))) for n, own in values.items()]
    return np.array(found, bool).reshape(len(values), len(block.lines))


class DataRows:
    def __init__(
        self, grid: Grid, layout: Layout, where: Where, options: Options, is_plain: bool = False
    ) -> None:
        self._grid, self._layout, self._where, self._options = grid, layout, where, options
        self.tally = Tally(grid.name)
        self.asides: list[Line] = []  # the first titles, notes, totals and the like
        self.end = 0  # the file's last line
        # If a whole pass found only rows, the next need not look.
        self.is_plain = is_plain or grid.is_labelled
        self._uncertain: list[str] = []
        self._first_inside = self._last_row = 0
        self._next_table: Line | None = None

    def __iter__(self) -> Iterator[Block]:
        layout = self._layout
        for number, cells in takewhile(lambda row: row[0] < layout.first_line, self._grid.rows()):
            is_header = 0 < layout.header_line <= number
            self._set_aside(Line(number, HEADER if is_header else TITLE, cells))
        for line in self._grid.outside:
            self._set_aside(line)
        self._first_inside = len(self.asides)
        for block in self._grid.blocks(layout.first_line, len(layout.header)):
            self.end = block.end
            block = block.where((block.filled > 0) | (block.widths > len(layout.header)))
            block = self._without(block, self._where.excludes(block), "by --where")
            block = self._rows_of(block) if len(block.lines) and not self.is_plain else block
            self._refuse_ragged(block)
            block = self._without(block, ~self._where.includes(block), "by --where")
            if len(block.lines):
                yield block
        self.is_plain = not (
            self.asides[self._first_inside :] or self._uncertain or self._next_table
        )

    def warnings(self, has_headings: bool) -> Iterator[str]:
        """What the user should look at, once the pass is over. Statements have headings."""
        yield from self._uncertain[:_MOST_WARNINGS]
        if more := len(self._uncertain[_MOST_WARNINGS:]):
            remedy = give("{} shows what was left out", "dry-run")
            yield f"{more:,} more lines are as uncertain; " + remedy
        asides = self.asides[self._first_inside :]
        named = "\n".join(self._uncertain)
        notes = [x for x in asides if x.fate == NOTE and x.number < self._last_row]
        if has_headings:  # which are usual, but not above rows that the last total leaves out
            total = max((x.number for x in asides if x.fate == TOTAL), default=self._last_row)
            notes = [note for note in notes if filled(note.cells)[1:] or note.number > total]
        if notes := [note for note in notes if str(note) not in named]:
            yield (
                f"{len(notes):,} note(s) or heading(s) among the rows were passed over, from "
                f"{notes[0]}; check that they do not change what the rows mean"
            )
        width = max(len(filled(self._layout.header)), 3)
        titles = [x for x in self.asides if x.fate == TITLE and len(filled(x.cells)) >= width]
        if len(rows := [x for x in titles if has_values(x.cells)]) > 1:
            remedy = give("see {}", "header-row")
            yield f"the rows above the header were not read, from {rows[0]}; " + remedy
        if self._next_table:
            yield f"only the first table was read, and nothing from {self._next_table} on"

    def _rows_of(self, block: Block) -> Block:
        titles = " ".join([self._grid.name, *(x.text for x in self.asides if x.fate == TITLE)])
        rows, wanted = LikeRows(block, self._layout, titles), self._where.includes(block)
        end = 0 if self._next_table else len(block.lines)
        for index in () if self._next_table else rows.odd_ones():
            fate, is_uncertain = rows.judge(index)
            rows.is_data[index] = fate == READ
            line = Line(int(block.lines[index]), fate, rows.row(index))
            if fate in (REPEAT, OTHER_TABLE):
                last = block.lines[:index][rows.is_data[:index]].max(initial=self._last_row)
                notes = (x for x in self.asides if x.fate == NOTE and 0 < last < x.number)
                title = next((x for x in notes if x.number < line.number), None)
                if self._ends_the_table(line, title, rows, index):
                    self._next_table, end = title or line, index
                    break
            if fate != READ:
                self._set_aside(line)
            if is_uncertain and wanted[index]:
                self._uncertain.append(
                    f"{line} was read as a row; "
                    + self._skip("if it is none, pass {}", block, index)
                    if fate == READ
                    else f"{line} looks like a row, but was passed over as a {fate}"
                )
        self._without(block, np.arange(len(block.lines)) >= end, OTHER_TABLE)
        rows.is_data[end:] = False
        self._last_row = int(block.lines[rows.is_data].max(initial=self._last_row))
        return block.where(rows.is_data)

    def _ends_the_table(self, header: Line, title: Line | None, rows: LikeRows, index: int) -> bool:
        """True if a later header opens a table of something else. Raises if that is ambiguous."""
        layout = self._layout
        roles = [role for role in layout.records[0] if layout.places(role) and role in NAMES]
        of_other_assets = title and "date" not in roles and re.search(_OTHER_ASSETS, title.text)
        if title and (layout.wide or self._options.header_row or of_other_assets):
            return True
        if header.fate == REPEAT:
            if not title or (rows.keys and (rows.is_history or rows.values)):
                return False  # the same table goes on
            clause = "; if they are one, pass {}" * bool(rows.keys)
        else:
            shared = sum(any(is_named(cell, role) for cell in header.cells) for role in roles)
            is_other = looks_like_a_header(header.cells) and shared < min(len(roles), 3)
            if is_other or self._options.header_row or not rows.resume_after(index):
                return True
            clause = "; if it is a note, pass {}"
        note = self._skip(clause, rows.block, index) if clause else ""
        lines = str(layout.header_line), str(header.number)
        raise InvalidInput(
            f"{self._grid.name}, {title or header} seems to open another table, and more rows "
            "follow. " + give("Read one at a time, with {}", "header-row", *lines) + note + "."
        )

    def _refuse_ragged(self, block: Block) -> None:
        header = str(self._layout.header_line)
        unnamed = give(" If the last columns just have no heading, pass {}.", "header-row", header)
        for index in np.flatnonzero(block.widths != len(block.columns))[:1].tolist():
            raise InvalidInput(
                f"{self._grid.name}, line {block.lines[index]}: {block.widths[index]} cell(s) "
                f"where the header has {len(block.columns)}. Quote any cell that holds the "
                "separator, or download the file again if it was cut short. "
                + self._skip("If the line is no row, pass {}.", block, index)
                + (unnamed if (block.widths > len(block.columns)).all() else "")
            )

    def _skip(self, clause: str, block: Block, index: int) -> str:
        """The remedy that leaves out this row, and as few others as may be."""
        alike = [pc.sum(pc.equal(column, column[index])).as_py() for column in block.columns]
        place = alike.index(min(alike))
        name, value = column_name(self._layout.header, place), block.row(index)[place]
        return give(clause, "where", f"{name}!={value}")

    def _set_aside(self, line: Line) -> None:
        self.tally.add(line.fate, 1, [line])
        if line.fate != OTHER_TABLE and self.tally.counts[line.fate] <= _MOST_ASIDES:
            self.asides.append(line)

    def _without(self, block: Block, unwanted: Mask, fate: str) -> Block:
        first = np.flatnonzero(unwanted)[:SHOWN].tolist()
        lines = (Line(int(block.lines[n]), fate, block.row(n)) for n in first)
        self.tally.add(fate, int(unwanted.sum()), lines)
        return block.where(~unwanted)
