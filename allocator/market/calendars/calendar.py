"""The days on which an exchange trades."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from copy import copy
from datetime import date, datetime, timedelta
from functools import cache, cached_property
from typing import NamedTuple
from zoneinfo import ZoneInfo

from allocator.errors import InvalidInput
from allocator.market.calendars.exchanges import EXCHANGES, USUAL_NAMES, Exchange
from allocator.market.calendars.months import Month
from allocator.market.calendars.trading_days import TradingDays, trading_days

CALENDARS = tuple(USUAL_NAMES.values())  # the usual names; an exchange's code is accepted too
_SAMPLE_DAYS = 3653  # the ten years at either end of a calendar that its pattern is taken from
_SAMPLE_YEAR = Month.parse("2025-01").through(Month.parse("2025-12"))


class _Pattern(NamedTuple):
    weekdays: set[int]
    holidays: set[tuple[int, int]]  # month and day

    @classmethod
    def of(cls, days: dict[date, bool]) -> "_Pattern":
        """`days` run inwards from a calendar's end. Weeks change, so the nearest set the week."""
        nearest = [day.weekday() for day in list(days)[:70] if days[day]]
        weekdays = {weekday for weekday in nearest if nearest.count(weekday) >= 5}
        by_date = defaultdict(list)
        for day in (day for day in days if day.weekday() in weekdays):
            by_date[day.month, day.day].append(days[day])
        return cls(weekdays, {key for key, own in by_date.items() if own[2:] and not any(own)})

    def is_open(self, day: date) -> bool:
        return day.weekday() in self.weekdays and (day.month, day.day) not in self.holidays


class Calendar:
    """Sessions as exchange_calendars has them, which is loaded only once they are asked for.

    Beyond its years, the exchange is taken to keep its week and its holidays of fixed date. A month
    with no session at all is given its first weekday, so that every month can be decided.
    """

    def __init__(self, exchange: Exchange) -> None:
        self.name, self.code, self.zone = exchange.name, exchange.code, ZoneInfo(exchange.zone)
        self._sessions: dict[Month, list[date]] = {}
        self._packed: dict[Month, int] = {}

    def date_at(self, moment: datetime) -> date:
        """The date at the exchange."""
        return moment.astimezone(self.zone).date()

    def is_open(self, day: date) -> bool:
        return day in self.sessions(Month.of(day))

    def session_by(self, day: date) -> date:
        """The day itself if it is a trading day, or else the last one before it."""
        while not self.is_open(day):
            day -= timedelta(1)
        return day

    def sessions(self, month: Month) -> list[date]:
        """The month's trading days, in order."""
        if month not in self._sessions:
            days = _days_of(month)
            nominal = next(day for day in days if day.weekday() < 5)
            self._sessions[month] = [day for day in days if self._trades(day)] or [nominal]
        return self._sessions[month]

    def is_like(self, other: "Calendar") -> bool:
        """Whether the two had the same sessions in a recent year, as Xetra and Frankfurt have."""
        return self is other or all(self.sessions(m) == other.sessions(m) for m in _SAMPLE_YEAR)

    def packed_sessions(self, month: Month) -> int:
        """The month's sessions as a number, with bit d − 1 set for day d."""
        if month not in self._packed:
            self._packed[month] = sum(1 << day.day - 1 for day in self.sessions(month))
        return self._packed[month]

    def with_sessions(self, packed: Mapping[Month, int]) -> "Calendar":
        """A copy in which these months have the sessions that were stored for them."""
        calendar = copy(self)
        calendar._packed, calendar._sessions = (
            {},
            {
                month: [day for day in _days_of(month) if bits >> day.day - 1 & 1]
                for month, bits in packed.items()
            },
        )
        return calendar

    def first_session(self, month: Month) -> date:
        return self.sessions(month)[0]

    def last_session(self, month: Month) -> date:
        return self.sessions(month)[-1]

    @cached_property
    def closed_months(self) -> frozenset[Month]:
        """The months with no session at all."""
        first, flags = self._known.first, self._known.flags
        middles = {
            Month.of(first + timedelta(start + 7))
            for start in range(0, len(flags), 14)
            if flags.startswith("0" * 14, start)
        }
        return frozenset(m for m in middles if not any(map(self._trades, _days_of(m))))

    def assumption(self, months: Iterable[Month]) -> str | None:
        """A warning if any of these months has assumed sessions, and not the library's."""
        first, last = self._known.first, self._last_known
        for month in months:
            if month in self.closed_months:
                return (
                    f"{self.name} did not open in {month}. Its first weekday stands for a session, "
                    "at the prices of the month before."
                )
            if not Month.of(first) <= month <= Month.of(last):
                remedy = ". A newer exchange_calendars may know more" * (month > Month.of(last))
                return (
                    f"The holidays of {self.name} are known from {first} to {last}. Beyond that, "
                    f"only weekends and holidays of fixed date are taken to be closed{remedy}."
                )
            if month.first_day.year > self._known.last_listed:
                return (
                    f"The moving holidays of {self.name} are known only to the end of "
                    f"{self._known.last_listed}. A newer exchange_calendars may know more."
                )
        return None

    @cached_property
    def _known(self) -> TradingDays:
        if not (known := trading_days(self.code)):
            raise InvalidInput(
                f"calendar {self.name} needs a newer exchange_calendars. Upgrade it."
            )
        return known

    @property
    def _last_known(self) -> date:
        return self._known.first + timedelta(len(self._known.flags) - 1)

    def _trades(self, day: date) -> bool:
        place = (day - self._known.first).days
        if 0 <= place < len(self._known.flags):
            return self._known.flags[place] == "1"
        return (self._pattern_before if place < 0 else self._pattern_after).is_open(day)

    @cached_property
    def _pattern_before(self) -> _Pattern:
        return self._pattern(self._known.first, 1)

    @cached_property
    def _pattern_after(self) -> _Pattern:
        return self._pattern(self._last_known, -1)

    def _pattern(self, edge: date, step: int) -> _Pattern:
        count = min(_SAMPLE_DAYS, len(self._known.flags))
        days = (edge + timedelta(n * step) for n in range(count))
        return _Pattern.of({day: self._trades(day) for day in days})


def _days_of(month: Month) -> list[date]:
    first = month.first_day
    length = 31 if first.month == 12 else ((month + 1).first_day - first).days
    return [first + timedelta(n) for n in range(length)]


@cache
def trading_calendar(name: str) -> Calendar:
    """Find a calendar by its usual name, or by any code or alias of exchange_calendars."""
    if exchange := EXCHANGES.get(name.upper()):
        return _calendar_of(exchange)
    if known := trading_days(name.upper()):
        return _calendar_of(EXCHANGES.get(known.code, Exchange(known.code, known.code, known.zone)))
    codes = sorted({exchange.code for exchange in EXCHANGES.values()} - USUAL_NAMES.keys())
    raise InvalidInput(
        f"calendar {name!r} is unknown. Use one of {', '.join(CALENDARS)}, or an exchange's "
        f"code: {', '.join(codes)}."
    )


_calendar_of = cache(Calendar)
