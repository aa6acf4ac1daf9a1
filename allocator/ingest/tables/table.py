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

from allocator.errors import InvalidInput, listing
from allocator.ingest import limits
from allocator.ingest.batches import Options, Reading
from allocator.ingest.formats.grid import Block, Grid
from allocator.ingest.spelling.conventions import DecimalSurvey, settle_date_order
from allocator.ingest.spelling.dates import DateStyle, Days
from allocator.ingest.spelling.numbers import Decimal, Mask
from allocator.ingest.tables.as_of import stated_day
from allocator.ingest.tables.cells import Cells, value_counts
from allocator.ingest.tables.columns import DATE_ROLES, IGNORE, NUMBER_ROLES, is_named
from allocator.ingest.tables.data_rows import PassedOver, data_blocks
from allocator.ingest.tables.exchanges import Exchanges
from allocator.ingest.tables.layout import Layout

BATCH_ROWS = 500_000
_SAMPLE = 100


@dataclass(frozen=True)
class Unread:
    """A column that has no role by its name, with a sample of its values."""

    place: int
    name: str
    values: list[str]  # the first distinct ones that are not blank
    has_blanks: bool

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
        self.left_out: Counter[str] = Counter()  # rows, by reason
        self.passed_over = PassedOver()
        self.checks: list[Callable[[Cells], None]] = []  # which every row must pass
        self.style = DateStyle.of(options, options.date_order or "mdy")
        self.reading, self._on_progress = reading, on_progress
        self._warned: set[str] = set()
        self._kept: list[Cells] | None = None  # the rows of a small table, parsed only once
        self._decimal: Decimal = "point"

    def say(self, text: str) -> None:
        """Add a note on how the table was read."""
        self.reading.understood.append(f"{self.name}: {text}.")

    def warn(self, text: str) -> None:
        if text not in self._warned:  # each chunk may find the same
            self._warned.add(text)
            self.reading.warnings.append(f"{self.name}: {text}.")

    def error(self, text: str) -> InvalidInput:
        return InvalidInput(f"{self.name}: {text}.")

    def heading(self, role: str) -> str:
        """The heading of the role's column; empty if there is none, or if it is a symbol."""
        column = self.layout.records[0].get(role)
        is_bare = self.layout.wide and role in ("value", "date", "is_member")
        return self.layout.header[column] if isinstance(column, int) and not is_bare else ""

    def first_of(self, *roles: str) -> str | None:
        return next((role for role in roles if role in self.roles), None)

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
        """The columns that have no role, judged by the first few megabytes of rows."""
        names = self.unread_headings(*roles)
        block = next(data_blocks(self.grid, self.layout, PassedOver()), None) if names else None
        if block is None:
            return []
        distinct = {n: block.columns[n].unique()[:_SAMPLE].to_pylist() for n in names}
        return [
            Unread(n, names[n], [value for value in values if value], "" in values)
            for n, values in distinct.items()
            if any(values)
        ]

    def date_undated_rows(self, or_today: bool = True) -> None:
        """If there is no date column, use the file's as-of line, else --as-of, else today."""
        if "date" in self.roles:
            return
        day = self.title_day()
        if not day and (self.options.as_of or or_today):
            day, self.reading.undated = str(self.options.as_of or self.options.today), True
            self.reading.dated_today = not self.options.as_of
        if day:
            self.assume("date", day)
            self.say(f"taken to be as of {day}")

    def title_day(self) -> str | None:
        first = self.layout.first_line
        return stated_day(" ".join(cells) for line, cells in self.grid.head if line < first)

    def survey(self, *used: str, trading_days: bool = False) -> None:
        """Infer the date order, time zones and decimal mark. `used` are the roles of numbers."""
        decimals = DecimalSurvey(self.options.decimal)
        kept: list[Cells] = []
        rows = 0
        for cells in self._read(surveying=True):
            rows += len(cells)
            for check in self.checks:
                check(cells)
            kept = [*kept, cells] if rows <= BATCH_ROWS else []
            for role in self.roles & DATE_ROLES:
                self.spellings.update(value_counts(cells[role]))
            limits.require_within(limits.MAX_DATES, len(self.spellings), "dates", self.name)
            self.exchanges.add(cells)
            for role in self.roles & NUMBER_ROLES & set(used):
                decimals.add(cells[role])
        if not rows and self.kind != "positions":  # a new account holds nothing
            raise self.error("there is a header but no rows. Export or download it again")
        self._kept = kept or None
        self._decimal = decimals.settle(self.name, self.grid.separator, self.kind)
        calendars = self.exchanges.calendars if trading_days else []
        order, why = settle_date_order(self.name, self.spellings, self.options, calendars)
        self.style = DateStyle.of(self.options, order)
        zones = self.exchanges.settle(self.name, self.style, trading_days)
        self._describe(used, [why, *zones, "decimal comma" if self._decimal == "comma" else ""])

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
        for cells in self._kept or self._read(surveying):
            yield self.exchanges.dated(replace(cells, style=self.style, decimal=self._decimal))

    def whole(self) -> Cells:
        """Every row at once, for small tables whose rows depend on each other."""
        parts = list(self.chunks())
        columns = {role: pa.concat_arrays([part[role] for part in parts]) for role in self.roles}
        return replace(parts[0], columns=columns, lines=np.concatenate([p.lines for p in parts]))

    def leave_out(self, cells: Cells, unwanted: Mask, reason: str) -> Cells:
        self.left_out[reason] += int(unwanted.sum())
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

    def report_omissions(self) -> None:
        passed = self.passed_over
        if passed.count:
            self.say(f"passed over {passed.count:,} line(s) that are not data, from {passed.first}")
        if passed.notice:
            self.warn(f"{passed.notice} is not a row of the table, and was passed over")
        if self.layout.fields:
            self.warn(f"{listing(self.layout.fields)} were left out, as they are not total returns")
        if passed.later_tables:
            self.warn(f"only the first table was read, and nothing from {passed.later_tables} on")
        for reason, count in (+self.left_out).items():
            self.say(f"left out {count:,} row(s) {reason}")

    def _read(self, surveying: bool) -> Iterator[Cells]:
        self.passed_over = PassedOver()
        for block in data_blocks(self.grid, self.layout, self.passed_over):
            self._on_progress(surveying)
            step = max(BATCH_ROWS // len(self.layout.records), 1)
            for start in range(0, len(block.lines), step):
                yield self._cells(block, start, step)

    def _cells(self, block: Block, start: int, step: int) -> Cells:
        lines = block.lines[start : start + step]

        def column(place: int | str) -> pa.Array:
            if isinstance(place, str):
                return pa.repeat(place, len(lines))
            return block.columns[place].slice(start, step)

        records = self.layout.records
        columns = {
            role: pa.concat_arrays([column(record[role]) for record in records])
            for role in self.roles
        }
        lines = np.tile(lines, len(records))
        return Cells(self.name, columns, lines, self.style, legacy=self.options.venues.legacy)
