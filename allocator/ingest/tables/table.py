"""One table of one file, with the conventions that hold for the whole of it.

A first pass over the rows settles how dates and numbers are spelled, so that no row is converted
on the evidence of only those before it.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from allocator.errors import InvalidInput, listing
from allocator.ingest import limits
from allocator.ingest.batches import Batch, Options, Reading
from allocator.ingest.formats.grid import Block, Grid
from allocator.ingest.spelling.conventions import DecimalSurvey, settle_date_order
from allocator.ingest.spelling.dates import DateStyle, Days, are_unix_times
from allocator.ingest.spelling.numbers import MISSING, Decimal, Mask, matches
from allocator.ingest.tables.cells import Cells, value_counts
from allocator.ingest.tables.columns import DATE_ROLES, IGNORE, NUMBER_ROLES, display_name, is_named
from allocator.ingest.tables.data_rows import DataRows, Where
from allocator.ingest.tables.exchanges import Exchanges
from allocator.ingest.tables.layout import Layout, column_name
from allocator.ingest.tables.shapes import cell_at, type_of
from allocator.ingest.tally import BLANK, HEADER, READ, SHOWN, Column, Line, Tally, first_lines

BATCH_ROWS = 500_000
_SAMPLE = 100


@dataclass(frozen=True)
class Unread:
    """A column that has no role by its name, with a sample of its values."""

    place: int
    name: str
    values: list[str]  # the first distinct ones that are not blank
    has_blanks: bool
    is_constant: bool  # several rows, all with one value

    def has(self, pattern: str) -> bool:
        return any(re.match(pattern, value) for value in self.values)


class Table:
    def __init__(
        self,
        kind: str,
        grid: Grid,
        layout: Layout,
        options: Options,
        reading: Reading,
        on_progress: Callable[[bool], None],
    ) -> None:
        self.kind, self.grid, self.layout, self.options = kind, grid, layout, options
        self.name = grid.name
        self.roles = set(layout.records[0])
        self.spellings: Counter[str] = Counter()  # of dates, with the rows that use each
        self.exchanges = Exchanges(options)
        self.where = Where(options.where or (), layout)
        self.style = DateStyle.of(options, options.date_order or "mdy")
        self.reading, self._on_progress = reading, on_progress
        self._warned: set[str] = set()
        self._kept: list[Cells] | None = None  # the rows of a small table, parsed only once
        self.decimal: Decimal = "point"
        self._pass = DataRows(grid, layout, self.where, options)  # the latest
        self._sample: Block | None = None
        self._tally = Tally(self.name)  # of the rows; a pass has that of the other lines
        self._open_lines = np.zeros(0, np.int64)  # of the rows that are being converted
        self._fates: list[tuple[str, np.ndarray]] = []  # of those lines

    def blocks(self) -> Iterator[Block]:
        """A new pass over the rows. Passes share the file, so only one may be under way."""
        is_plain = self._pass.is_plain
        self._pass = DataRows(self.grid, self.layout, self.where, self.options, is_plain)
        for block in self._pass:
            self._sample = self._sample or block
            yield block

    @property
    def sample(self) -> Block:
        """The first few megabytes of rows, with all their columns."""
        if not (self._sample or next(self.blocks(), None)):
            none, empty = self._open_lines[:0], pa.array([], pa.string())
            self._sample = Block([empty] * len(self.layout.header), none, none, 0)
        assert self._sample
        return self._sample

    def sample_of(self, place: int) -> list[str]:
        return list(self.sample.columns[place].to_pylist())

    @property
    def asides(self) -> list[Line]:
        """The titles, notes and totals, at least as far as the sample goes."""
        return self._pass.asides if self.sample else []

    def say(self, text: str) -> None:
        """Add a note on how the table was read."""
        self.reading.understood.append(f"{self.name}: {text}.")

    def warn(self, text: str) -> None:
        if text not in self._warned:  # each chunk may find the same
            self._warned.add(text)
            self.reading.warnings.append(f"{self.name}: " + text + ".")

    def error(self, text: str) -> InvalidInput:
        return InvalidInput(f"{self.name}: " + text + ".")

    def heading(self, role: str) -> str:
        """The heading of the role's column; empty if there is none, or if it is a symbol."""
        column = self.layout.records[0].get(role)
        is_bare = self.layout.wide and role in ("value", "date", "is_member")
        return self.layout.header[column] if isinstance(column, int) and not is_bare else ""

    def column_name(self, place: int) -> str:
        return column_name(self.layout.header, place)

    def first_of(self, *roles: str) -> str | None:
        return next((role for role in roles if role in self.roles), None)

    def require(self, problem: str, *roles: str) -> str:
        if not (role := self.first_of(*roles)):
            raise self.error(problem)
        return role

    def assume(self, role: str, place: int | str) -> None:
        """Give a role to a column, or give every row a value that the file has no column for."""
        records = [{**record, role: place} for record in self.layout.records]
        self.layout = replace(self.layout, records=records)
        self.roles.add(role)

    def unread_headings(self, *roles: str) -> dict[int, str]:
        """Headings of the columns neither read nor ignored; with `roles`, those so named."""
        read = {place for record in self.layout.records for place in record.values()}
        read |= {place for place, role in self.layout.column_overrides.items() if role == IGNORE}
        names = {n: name for n, name in enumerate(self.layout.header) if n not in read}
        return {n: name for n, name in names.items() if not roles or is_named(name, *roles)}

    def unread_columns(self, *roles: str) -> list[Unread]:
        """The columns that have no role and are not empty in the sample."""
        columns = []
        for place, name in self.unread_headings(*roles).items():
            values = self.sample.columns[place].unique()[:_SAMPLE].to_pylist()
            is_constant = len(values) == 1 < len(self.sample.lines)
            columns.append(Unread(place, name, [*filter(None, values)], "" in values, is_constant))
        return [column for column in columns if column.values]

    def unread_text(self) -> list[Unread]:
        """Those that hold text. Most files of prices have none, and then need no sample."""
        rows = [cells for line, cells in self.grid.head if line >= self.layout.first_line]
        cells = ((n, cell_at(row, n)) for n in self.unread_headings() for row in rows[:_SAMPLE])
        places = {n for n, cell in cells if type_of(cell) in ("code", "words")}
        return [own for own in (self.unread_columns() if places else []) if own.place in places]

    def survey(self, *used: str, trading_days: bool = False) -> None:
        """Infer the date order, time zones and decimal mark. `used` are the roles of numbers."""
        decimals = DecimalSurvey(self.options.decimal)
        kept: list[Cells] = []
        rows = 0
        for cells in self._read(surveying=True):
            rows += len(cells)
            kept = [*kept, cells] if rows <= BATCH_ROWS else []
            dates = self.exchanges.add(cells)
            for role in self.roles & DATE_ROLES:
                self.spellings.update(dates if role == "date" else value_counts(cells[role]))
            limits.require_within(limits.MAX_DATES, len(self.spellings), "dates", self.name)
            for role in self.roles & NUMBER_ROLES & set(used):
                decimals.add(cells[role])
        for place in self.where.wanted if not rows else ():
            self.where, self._sample = Where((), self.layout), None
            values = self.sample.columns[place].unique().to_pylist()
            raise self.error(
                f"--where keeps no row. Under {self.layout.header[place]!r} are {listing(values)}"
            )
        if not rows and self.kind != "positions":  # a new account holds nothing
            raise self.error("there is a header but no rows. Export or download it again")
        self._kept = kept or None
        if decimals.is_ambiguous and (self.grid.separator or self.grid.sheet):
            decimals.add_unread(self.sample.columns, are_typed=bool(self.grid.sheet))
        self.decimal = decimals.settle(self.name, self.grid.separator, self.kind)
        calendars = self.exchanges.calendars if trading_days else []
        order, why = settle_date_order(self.name, self.spellings, self.options, calendars)
        self.style = DateStyle.of(self.options, order, are_unix_times(self.spellings))
        zones = self.exchanges.settle(self.name, self.style, trading_days)
        self._describe(used, [why, *zones, "decimal comma" if self.decimal == "comma" else ""])

    def _describe(self, used: tuple[str, ...], conventions: list[str]) -> None:
        roles = [r for r in self.layout.records[0] if r in used or r not in NUMBER_ROLES]
        parts = [
            f"{role.replace('_', ' ')} from {self.heading(role)!r}"
            for role in roles
            if self.heading(role)
        ]
        wide = f"a wide table of {len(self.layout.records):,} series" if self.layout.wide else ""
        self.say(", ".join(filter(None, [wide, *parts, *conventions])))

    def chunks(self, surveying: bool = False) -> Iterator[Cells]:
        """The rows, in parts. Unless `surveying`, each part's lines await their fates."""
        for cells in self._kept or self._read(surveying):
            if not surveying:
                self._settle(cells.lines[: len(cells) // len(self.layout.records)])
            yield self.exchanges.dated(replace(cells, style=self.style, decimal=self.decimal))

    def whole(self) -> Cells:
        """Every row at once, for small tables whose rows depend on each other."""
        parts = list(self.chunks(surveying=True))
        self._settle(np.unique(np.concatenate([part.lines for part in parts])))
        columns = {role: pa.concat_arrays([part[role] for part in parts]) for role in self.roles}
        return replace(parts[0], columns=columns, lines=np.concatenate([p.lines for p in parts]))

    def leave_out(self, cells: Cells, unwanted: Mask, reason: str) -> Cells:
        self._fates.append((reason, cells.lines[unwanted]))
        return cells.where(~unwanted)

    def past_dates(self, cells: Cells, role: str = "date", required: bool = True) -> Days:
        days, today = cells.dates(role, required), self.exchanges.today
        cells.refuse(days > np.datetime64(today), role, f"is after today, {today}. Correct it.")
        return days

    def announced_dates(self, cells: Cells, role: str = "date", required: bool = True) -> Days:
        """Dates that may be up to a year ahead, as index and ticker changes are announced."""
        days = cells.dates(role, required)
        too_late = days > np.datetime64(self.options.today) + np.timedelta64(366, "D")
        cells.refuse(too_late, role, "is more than a year away. Correct it.")
        return days

    def count_as_read(self, batch: Batch) -> None:
        self._fates.insert(0, (READ, batch.frame["line"].to_numpy()))
        if wanted := SHOWN - len(self._tally.preview):
            self._tally.preview += replace(batch, frame=batch.frame[:wanted]).records()

    def _settle(self, next_lines: np.ndarray) -> None:
        """Count each open line under its first fate. One that gave any record is read."""
        lines = self._open_lines
        for fate, own in [*self._fates, ("with nothing to import", lines)]:
            has_fate = np.isin(lines, own)
            examples = (self.line(int(n), fate) for n in lines[has_fate])
            self._tally.add(fate, int(has_fate.sum()), () if fate == READ else examples)
            lines = lines[~has_fate]
        self._open_lines, self._fates = next_lines, []

    def line(self, number: int, fate: str) -> Line:
        rows = np.flatnonzero(self.sample.lines == number).tolist()
        return Line(number, fate, self.sample.row(rows[0]) if rows else [])

    def close(self) -> None:
        """Report what became of every line."""
        self._settle(self._open_lines[:0])
        tally, others = self._tally, self._pass
        tally.counts += others.tally.counts
        tally.examples = sorted(tally.examples + others.tally.examples)
        last = max([others.end, *(line.number for line in others.asides)])
        tally.add(BLANK, last - tally.counts.total())
        roles = {n: role for role in self.roles for n in self.layout.places(role)}
        tally.columns = [Column(x, roles.get(n, "")) for n, x in enumerate(self.layout.header)]
        self.reading.tallies.append(tally)
        self.say(str(tally))
        for warning in others.warnings(has_headings=self.kind in ("positions", "quotes")):
            self.warn(warning)
        if self.layout.fields:
            self.warn(f"{listing(self.layout.fields)} were left out, as they are not total returns")

    def first_lines(self) -> list[Line]:
        """The top of the table as it was understood, with each role beside its heading."""
        roles = {n: f" [{display_name(r)}]" for r in self.roles for n in self.layout.places(r)}
        header = [name + roles.get(n, "") for n, name in enumerate(self.layout.header)]
        known = [*self._pass.asides, Line(self.layout.header_line, HEADER, header)]
        return first_lines(self.grid.head, known)

    def _read(self, surveying: bool) -> Iterator[Cells]:
        for block in self.blocks():
            self._on_progress(surveying)
            step = max(BATCH_ROWS // len(self.layout.records), 1)
            for start in range(0, len(block.lines), step):
                yield self._cells(block, start, step)

    def _cells(self, block: Block, start: int, step: int) -> Cells:
        lines = block.lines[start : start + step]

        def part(place: int | str) -> pa.Array:
            if isinstance(place, str):
                return pa.repeat(place, len(lines))
            return block.columns[place].slice(start, step)

        records = self.layout.records
        parts = {role: [part(record[role]) for record in records] for role in self.roles}
        columns = {
            role: pa.concat_arrays(own) if own[1:] else own[0] for role, own in parts.items()
        }
        if "month" in columns:  # the date is then a year, whose months to come may be empty
            months = pc.binary_join_element_wise(columns["month"], columns["date"], " ")
            is_empty = matches(columns["value"], MISSING) if "value" in columns else False
            columns["date"] = pc.if_else(is_empty, "", months)
        places = {role: own for role in self.roles if len(own := self.layout.places(role)) == 1}
        names = {role: self.column_name(own[0]) for role, own in places.items()}
        lines, legacy = np.tile(lines, len(records)), self.options.venues.legacy
        return Cells(self.grid, columns, lines, self.style, names, legacy=legacy)
