"""Whether a row stands for a day or for a month, judged from all the dates of its file."""

from enum import Enum

import numpy as np
import pyarrow as pa

from allocator.errors import InvalidInput, give
from allocator.ingest.spelling.dates import Days, is_month
from allocator.ingest.spelling.numbers import Mask
from allocator.ingest.tables.cells import Cells
from allocator.ingest.tables.columns import normal
from allocator.ingest.tables.table import Table
from allocator.market.calendars.calendar import Calendar
from allocator.market.calendars.months import Month

_MONTHLY_COLUMNS = {"mthret", "monthlyreturn", "monthlyret"}
_DAILY_COLUMNS = {"dlyret", "dailyreturn", "dailyret"}


class Dating(Enum):
    DAYS = "each row is for its own day"
    MONTH_STARTS = "monthly bars, moved to each month's last trading day"
    MONTH_ENDS = "monthly, dated at month end"


class Cadence:
    def __init__(self, table: Table, of_returns: bool) -> None:
        self._table = table
        self._calendars, spellings = table.exchanges.calendars, table.exchanges.dates()
        days = table.style.days(pa.array(list(spellings), pa.string()))
        rows = np.fromiter(spellings.values(), np.int64)
        self._days, self._rows = days[~np.isnat(days)], rows[~np.isnat(days)]
        self.dating = self._infer_dating(of_returns) if len(self._days) else Dating.DAYS
        self.monthly = self.dating is not Dating.DAYS
        if self.monthly or of_returns:
            table.say(self.dating.value)

    def dated(self, cells: Cells) -> tuple[Cells, Days]:
        """The rows to keep, and the day that each belongs to."""
        if not self.monthly:
            return cells, self._table.past_dates(cells)
        days = cells.dates()
        last, today = np.empty((2, len(days)), "datetime64[D]")
        for calendar, rows in self._table.exchanges.of(cells):
            last[rows] = _month_bounds(days[rows], calendar)[1]
            today[rows] = self._table.options.today_at(calendar)
        self._table.past_dates(cells.where(_month(days) > _month(today)))
        is_bar = (days >= last) | (self.dating is Dating.MONTH_STARTS)
        self._table.past_dates(cells.where(~is_bar))
        # A row that names today's close is kept, as a daily price of today is.
        closes_today = (days == last) & (last == today)
        unfinished = is_bar & (last >= today) & ~closes_today
        superseded = np.zeros(len(days), bool)
        final = self._days.max(keepdims=True)
        opening = max(_month_bounds(final, calendar)[0][0] for calendar in self._calendars)
        # Yahoo adds a row for the day of the download, which shows where the data stops.
        if self.dating is Dating.MONTH_STARTS and final > opening:
            before_the_close = (_month(days) == _month(final)) & (days < last)
            superseded = before_the_close & (final >= last)
            unfinished |= before_the_close & (final < last)
        for month in np.unique(_month(days[unfinished & ~superseded])):
            self._table.warn(f"the bar for {month} was left out, as it may not cover the month")
        dropped = unfinished | superseded
        kept = self._table.leave_out(cells, dropped, "from before the month's close")
        return kept, np.where(is_bar, last, days)[~dropped]

    def _infer_dating(self, of_returns: bool) -> Dating:
        given = self._table.options.frequency
        heading = normal(self._table.heading("return")) if of_returns else ""
        are_months = all(is_month(text) for text in self._table.spellings if text)
        if are_months and not self._table.style.is_unix:
            return self._unless_quarterly(Dating.MONTH_STARTS, of_returns)
        if given == "daily" or heading in _DAILY_COLUMNS:
            return Dating.DAYS
        is_monthly = given == "monthly" or heading in _MONTHLY_COLUMNS
        # A table of several exchanges may date all its rows by the sessions of one.
        firsts, lasts = np.stack([_month_bounds(self._days, c) for c in self._calendars], axis=1)
        first, last = firsts.min(axis=0), lasts.min(axis=0)
        at_start = (self._days == firsts).any(axis=0) | (self._days == _month(self._days))
        if self._is_majority(at_start, is_monthly) or (at_start & (self._days < first)).all():
            return self._unless_quarterly(Dating.MONTH_STARTS, of_returns)
        days = np.unique(self._days)
        gaps = np.diff(days).astype(int)
        if not of_returns:
            at_week_start = np.is_busday(days, weekmask="Sun Mon")
            if len(days) > 5 and ((gaps == 7).mean() > 0.6 or at_week_start.mean() > 0.8):
                raise self._neither("these look like weekly bars", "of the day it names", "daily")
            return Dating.DAYS
        if is_monthly or self._is_majority(self._days >= last, False):
            return self._unless_quarterly(Dating.MONTH_ENDS, of_returns)
        if not len(gaps) and (at_start | (self._days >= last)).all():
            problem = f"the returns of {days[0]} could be for the day or for the month. "
            raise self._table.error(problem + give("Pass {}", "frequency", "daily", "monthly"))
        if len(gaps) and np.median(gaps) > 4:
            problem = f"the returns lie some {np.median(gaps):.0f} days apart"
            raise self._neither(problem, "a day's or a month's")
        return Dating.DAYS

    def _is_majority(self, chosen: Mask, one_month_will_do: bool) -> bool:
        """True if most rows have a `chosen` date. Not all need to: a series may end mid-month."""
        months = len(np.unique(_month(self._days[chosen])))
        return 2 * self._rows[chosen].sum() > self._rows.sum() and (months > 1 or one_month_will_do)

    def _unless_quarterly(self, dating: Dating, of_returns: bool) -> Dating:
        gaps = np.diff(np.unique(_month(self._days))).astype(int)
        is_sparse = len(gaps) > 0 and np.median(gaps) >= 3
        if is_sparse and (of_returns or len(gaps) > 2) and not self._table.options.frequency:
            raise self._neither("the rows look quarterly or annual", "a month's", "monthly")
        return dating

    def _neither(self, problem: str, each: str, *frequencies: str) -> InvalidInput:
        remedy = give(f"If each value is {each}, pass {{}}", "frequency", *frequencies)
        return self._table.error(f"{problem}, and only days and months can be used. " + remedy)


def _month_bounds(days: Days, calendar: Calendar) -> tuple[Days, Days]:
    """The first and the last trading day of each day's month."""
    months, positions = np.unique(_month(days), return_inverse=True)
    bounds = np.empty((len(months), 2), "datetime64[D]")
    for row, day in enumerate(months.astype("datetime64[D]").tolist()):
        sessions = calendar.sessions(Month.of(day))
        bounds[row] = sessions[0], sessions[-1]
    return bounds[positions, 0], bounds[positions, 1]


def _month(days: Days | np.datetime64) -> Days:
    return np.asarray(days).astype("datetime64[M]")
