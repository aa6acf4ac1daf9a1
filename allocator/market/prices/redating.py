"""Adapting to a calendar: closes stored under another calendar, and months with no session.

A month's close is dated no later than its last session. If the calendar changes, that day may too,
and the same prices imported again would seem older or newer than the stored ones.
"""

import math
from collections.abc import Mapping
from datetime import date

import numpy as np

from allocator.market.calendars.calendar import Calendar, trading_calendar
from allocator.market.calendars.months import Month
from allocator.market.prices.days import Quotes, months_of
from allocator.market.prices.linking import Price
from allocator.market.prices.periods import Period
from allocator.market.prices.series import Clock, Series


def redate(
    periods: dict[Month, Period],
    prices: dict[date, Price],
    days: Mapping[Month, Quotes],
    new: Series,
    calendar: Calendar,
) -> None:
    """Move the stored closes that `new` affects to the days that the calendar gives them."""
    first, final = (Month.of(day) for day in new.days[[0, -1]].tolist())
    for month in periods.keys() & (first - 1).through(final + 1):
        period, last = periods[month], calendar.last_session(month)
        if period.day == last:
            continue
        if month in days:
            day = min(max(period.day, days[month]["day"][-1].item()), last)
        else:
            day = (
                last if period.day > last or _was_clipped(period, last, prices, new) else period.day
            )
        if day != period.day:
            periods[month] = period._replace(day=day)
            if period.day in prices:
                prices[day] = prices.pop(period.day)


def _was_clipped(period: Period, last: date, prices: Mapping[date, Price], new: Series) -> bool:
    """Whether a later close was moved back to the last session of NYSE, the default calendar."""
    month = Month.of(last)
    if not period.is_close or period.day != trading_calendar("NYSE").last_session(month):
        return False
    end = {Month.of(day): (day, x) for day, x in new.at(new.month_ends)}.get(month)
    if end is None or end[0] < last:
        return False
    on_the_day, stored = new.on(period.day), prices.get(period.day)
    if on_the_day is None or stored is None or not stored.adjusted:
        return on_the_day is None
    # A download that ended on that day looks the same, but has that day's price.
    opening, price = new.first_in(month)
    scale = price / (prices[opening].adjusted or price) if opening in prices else 1
    return abs(end[1] - stored.adjusted * scale) < abs(on_the_day - stored.adjusted * scale)


def across_closures(quotes: Quotes, clock: Clock, value: float = math.nan) -> Quotes:
    """Add a row for each month with no session: the close before it, or `value` if given."""
    for month in sorted(clock.calendar.closed_months):
        day, months = clock.calendar.last_session(month), months_of(quotes["day"])
        closed = np.datetime64(day, "M")
        before = quotes[months == closed - np.timedelta64(1, "M")][-1:].copy()
        is_lacking = len(before) and closed not in months and day < clock.today
        if is_lacking and clock.period(before["day"][0].item()).is_close:
            before["day"] = day
            before["value"] = before["value"] if math.isnan(value) else value
            quotes = np.insert(quotes, np.searchsorted(months, closed), before)
    return quotes
