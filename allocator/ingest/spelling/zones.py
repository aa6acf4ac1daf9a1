"""The day that a time stamp stands for: midnight in Frankfurt is the day before in UTC."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from allocator.ingest.spelling.dates import day_of
from allocator.market.calendars.calendar import Calendar
from allocator.market.calendars.exchanges import ZONES

_BELLS = {time(9, 30), time(13), time(16)}  # at which a session commonly opens or closes
_CLOSES = {time(16), time(17)}
_EVENING = time(18)
_FAR_EAST = ZoneInfo("Pacific/Auckland")


def settle_days(stamps: Sequence[datetime], calendar: Calendar, given: bool) -> list[date] | None:
    """Each stamp's day, or None if ambiguous. `given` is true if the user named the calendar.

    The exchange's own zone is used, unless every stamp is midnight in another zone and only that
    reading falls on weekdays or on the first of each month.
    """
    own = [day_of(stamp, calendar.zone) for stamp in stamps]
    in_utc = any(stamp.utcoffset() == timedelta(0) for stamp in stamps)
    if (given and in_utc) or _midnights(stamps, calendar.zone) == own:
        return own
    other = next(filter(None, (_midnights(stamps, ZoneInfo(zone)) for zone in ZONES)), None)
    if other is None:
        is_default = in_utc and calendar.name == "NYSE"
        return None if is_default and _may_be_eastern(stamps, own, calendar) else own
    if other == own:
        return own
    times = {(stamp.astimezone(calendar.zone) if in_utc else stamp).time() for stamp in stamps}
    own_fits, other_fits = _fit(own, calendar), _fit(other, calendar)
    if not in_utc:  # as written, unless those days fit badly and the times cannot be closes
        is_late = all(moment > _EVENING or moment == time() for moment in times)
        is_no_close = is_late or (all(stamp.tzinfo for stamp in stamps) and not times <= _CLOSES)
        return other if is_no_close and other_fits and not own_fits else own
    if own_fits and (not other_fits or times <= _BELLS):
        return own
    at_noon = all(stamp.hour == 12 for stamp in stamps)
    if other_fits and not (own_fits or times <= _CLOSES or at_noon):
        return other
    return own if times <= _BELLS and not other_fits else None


def _midnights(stamps: Sequence[datetime], zone: ZoneInfo) -> list[date] | None:
    """The stamps' days in `zone`, if all are midnight there. A naive stamp is taken as UTC."""
    days = []
    for stamp in stamps:
        there = stamp.replace(tzinfo=stamp.tzinfo or UTC).astimezone(zone)
        if there.time() != time():
            return None
        days.append(there.date())
    return days


def _may_be_eastern(stamps: Sequence[datetime], own: list[date], calendar: Calendar) -> bool:
    """True if the stamps may be Asian or Australian: their day opens in New York's evening."""
    written = [stamp.date() for stamp in stamps]
    if written != own and _fit(written, calendar):
        return True
    if _fit(own, calendar) or all((day + timedelta(1)).day == 1 for day in own):
        return False
    return _fit([day_of(stamp, _FAR_EAST) for stamp in stamps], calendar)


def _fit(days: list[date], calendar: Calendar) -> bool:
    """True if the days are plausible: under 5% at weekends, or all on the first of a month."""
    at_weekends = sum(day.weekday() > 4 and not calendar.is_open(day) for day in days)
    return 20 * at_weekends < len(days) or all(day.day == 1 for day in days)
