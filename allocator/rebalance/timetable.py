"""When months fall due."""

from datetime import datetime, time

from allocator.errors import InvalidInput
from allocator.market.calendars.calendar import Calendar
from allocator.market.calendars.months import Month
from allocator.store.strategies import Strategy

MIDNIGHT = time(0, 0)


def due_at(calendar: Calendar, month: Month, run_at: time) -> datetime:
    return datetime.combine(calendar.first_session(month), run_at, calendar.zone)


def latest_due(calendar: Calendar, now: datetime, run_at: time = MIDNIGHT) -> Month:
    month = Month.of(calendar.date_at(now))
    return month if now >= due_at(calendar, month, run_at) else month - 1


def next_month(strategy: Strategy, now: datetime) -> Month:
    """The month that a strategy decides next. With no history, that is the current one."""
    if strategy.latest:
        return strategy.latest + 1
    return strategy.first or Month.of(strategy.calendar.date_at(now))


def months_due(strategy: Strategy, now: datetime, run_at: time = MIDNIGHT) -> list[Month]:
    return next_month(strategy, now).through(latest_due(strategy.calendar, now, run_at))


def require_begun(calendar: Calendar, month: Month, now: datetime) -> None:
    if month > latest_due(calendar, now):
        raise InvalidInput(
            f"{month} cannot be published before its first trading day, "
            f"{calendar.first_session(month)}. The latest that can is {latest_due(calendar, now)}."
        )
