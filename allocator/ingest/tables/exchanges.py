"""The exchanges of a table's rows, each with its own sessions, time zone and today."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from allocator.errors import InvalidInput, give
from allocator.ingest.batches import Options
from allocator.ingest.spelling.dates import DateStyle, day_of, stamp_in
from allocator.ingest.spelling.numbers import Mask
from allocator.ingest.spelling.zones import settle_days
from allocator.ingest.tables.cells import Cells, value_counts
from allocator.market.calendars.calendar import Calendar
from allocator.market.securities.symbols import canonical


class Exchanges:
    """Call `add` for every row, then `settle`, before asking for dates."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._of_cell: dict[str, Calendar] = {}
        self._spellings: dict[Calendar, Counter[str]] = defaultdict(Counter)  # of dates
        self._days: dict[Calendar, dict[str, str]] = defaultdict(dict)  # corrected days, by stamp

    @property
    def calendars(self) -> list[Calendar]:
        return list(self._spellings) or [self._options.calendar_of()]

    @property
    def today(self) -> date:
        """Today's date at the exchange whose time zone is furthest ahead."""
        return max(self._options.today, *map(self._options.today_at, self.calendars))

    def of(self, cells: Cells) -> Iterator[tuple[Calendar, Mask]]:
        """Each exchange's calendar, with a mask of its rows."""
        if self._options.calendar:
            yield self._options.calendar_of(), np.ones(len(cells), bool)
            return
        coded = cells["symbol"].dictionary_encode()
        owners = list(map(self._calendar_of, coded.dictionary.to_pylist()))
        for calendar in dict.fromkeys(owners):
            yield calendar, np.array([own is calendar for own in owners])[np.asarray(coded.indices)]

    def add(self, cells: Cells) -> Counter[str]:
        """Count the spellings of the rows' dates by exchange, and return those of all."""
        spellings: Counter[str] = Counter()
        for calendar, rows in self.of(cells):
            counts = value_counts(cells["date"] if rows.all() else cells["date"].filter(rows))
            self._spellings[calendar].update(counts)
            spellings.update(counts)
        return spellings

    def settle(self, name: str, style: DateStyle, are_sessions: bool) -> list[str]:
        """Give each time stamp its day, and return notes on how the dates were read."""
        notes = []
        for calendar, spellings in self._spellings.items():
            stamps = {text: stamp for text in spellings if (stamp := stamp_in(text, style))}
            own = [day_of(stamp, calendar.zone) for stamp in stamps.values()]
            days = settle_days([*stamps.values()], calendar, bool(self._options.calendar))
            if days is None and are_sessions:
                raise InvalidInput(
                    f"{name}: which day a time such as {next(iter(stamps))} stands for depends on "
                    "the exchange. "
                    + give("Name it with {}, such as XETR, or write the days alone.", "calendar")
                )
            if days and days != own:
                notes.append("time stamps read as midnight at an exchange, as all of them are")
            for (text, stamp), day in zip(stamps.items(), days or own, strict=True):
                if day != day_of(stamp, style.zone):
                    self._days[calendar][text] = str(day)
        names = sorted(calendar.name for calendar in self.calendars)
        if are_sessions and not self._options.calendar and names != ["NYSE"]:
            notes.append(f"on the sessions of {' and '.join(names)}")
        return list(dict.fromkeys(notes))

    def dates(self) -> Counter[str]:
        """The number of rows for each spelling of a day."""
        found: Counter[str] = Counter()
        for calendar, spellings in self._spellings.items():
            days = self._days.get(calendar, {})
            for text, rows in spellings.items():
                found[days.get(text, text)] += rows
        return found

    def dated(self, cells: Cells) -> Cells:
        """Replace with their days the time stamps that the table's date style would misdate."""
        for calendar, rows in self.of(cells) if self._days else ():
            if days := self._days.get(calendar):
                places = pc.index_in(cells["date"], pa.array(days.keys()))
                local = pc.coalesce(pa.array(days.values()).take(places), cells["date"])
                cells = cells.having("date", pc.if_else(rows, local, cells["date"]))
        return cells

    def _calendar_of(self, cell: str) -> Calendar:
        if cell not in self._of_cell:
            symbol = canonical(cell.strip("=\"'"), self._options.venues.legacy)
            self._of_cell[cell] = self._options.calendar_of(symbol)
        return self._of_cell[cell]
