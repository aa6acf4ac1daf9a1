"""The trade date that a month was rightly given, by the calendar of its own time."""

from datetime import date, timedelta

from allocator.market.calendars.calendar import Calendar
from allocator.market.calendars.months import Month

# Version 0.1 kept no second record of a trade date. Its calendars had no holidays before these
# years, and differ from today's on a few days in Tokyo.
_HOLIDAYS_FROM = {"ASX": 2000, "HKEX": 2014, "JPX": 1949, "LSE": 2000, "SIX": 2000, "TSX": 2002}
_HOLIDAYS_FROM |= {"XETR": 2016}
_IN_TOKYO = {date(2020, 10, 1), *(date(year, 5, 4) for year in (1954, 1965, 1971, 1976, 1982))}


def true_trade_date(stored: date, attempted: date | None, calendar: Calendar) -> date:
    """The day that `stored` should be. `attempted` is the day that the month's run recorded."""
    if attempted:
        return attempted
    month = Month.of(stored)
    had_no_holidays = stored.year < _HOLIDAYS_FROM.get(calendar.name, 0)
    week = (month.first_day + timedelta(n) for n in range(3))
    is_first_weekday = stored == next(day for day in week if day.weekday() < 5)
    if (had_no_holidays and is_first_weekday) or (calendar.name == "JPX" and stored in _IN_TOKYO):
        return stored
    return calendar.first_session(month)
