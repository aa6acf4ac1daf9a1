"""The days on which an exchange trades."""

from datetime import date, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import holidays

from allocator.errors import InvalidInput
from allocator.market.months import Month

_TIME_ZONES = {
    "NYSE": "America/New_York",
    "ASX": "Australia/Sydney",
    "HKEX": "Asia/Hong_Kong",
    "JPX": "Asia/Tokyo",
    "LSE": "Europe/London",
    "SIX": "Europe/Zurich",
    "TSX": "America/Toronto",
    "XETR": "Europe/Berlin",
}
CALENDARS = tuple(_TIME_ZONES)


class Calendar:
    def __init__(self, name: str) -> None:
        self.name = name
        self.zone = ZoneInfo(_TIME_ZONES[name])
        self._closures = holidays.financial_holidays(name)
        self._sessions: dict[Month, list[date]] = {}

    def date_at(self, moment: datetime) -> date:
        """The date at the exchange."""
        return moment.astimezone(self.zone).date()

    def is_open(self, day: date) -> bool:
        return day.weekday() < 5 and day not in self._closures

    def session_by(self, day: date) -> date:
        """The day itself if it is a trading day, or else the last one before it."""
        while not self.is_open(day):
            day -= timedelta(1)
        return day

    def sessions(self, month: Month) -> list[date]:
        """The month's trading days, in order."""
        if month not in self._sessions:
            first = month.first_day
            days = (first + timedelta(n) for n in range(((month + 1).first_day - first).days))
            self._sessions[month] = [day for day in days if self.is_open(day)]
        return self._sessions[month]

    def first_session(self, month: Month) -> date:
        return self.sessions(month)[0]

    def last_session(self, month: Month) -> date:
        return self.sessions(month)[-1]


@cache
def trading_calendar(name: str) -> Calendar:
    if name.upper() not in _TIME_ZONES:
        raise InvalidInput(f"calendar {name!r} is unknown. Use one of {', '.join(_TIME_ZONES)}.")
    return Calendar(name.upper())
