"""One security's daily prices, and the daily returns that they make.

A month's prices share one scale, but two months need not: the monthly return joins them. So the
days always compound to the month, whichever of the two was restated last.
"""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocator.market.calendars.months import Month
from allocator.market.prices.periods import Period

Dates = NDArray[np.datetime64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Quotes = NDArray[np.void]  # of QUOTE, by rising day
QUOTE = np.dtype([("day", "M8[D]"), ("value", "f8"), ("raw", "f8"), ("currency", "S3")])
NO_QUOTES = np.empty(0, QUOTE)
UNCHANGED = 1e-12  # a return this small is floating-point error
ROUNDING = 1e-6  # a return that moves by less was rounded again, not corrected
COARSE = 0.005  # prices with few decimals can move a return by nearly this much
OVERNIGHT = np.timedelta64(5, "D")  # the usual limit from one session to the next


class Closes(NamedTuple):
    """A security's months, with an element for each that has a price."""

    days: Dates  # of the last price
    returns: Floats  # NaN where unknown
    usable: Flags
    resumptions: Floats  # after a month with no close, the growth since the last usable price


class Chain(NamedTuple):
    """Daily prices and the steps between them. A month after a gap is led by the prior close."""

    days: Dates
    prices: Floats  # each on its own month's scale
    steps: Floats  # growth since the day before in the chain; NaN where that is unknown

    @classmethod
    def of(cls, days: Dates, prices: Floats, growths: Floats, eves: Dates) -> "Chain":
        """For each month, `growths` has 1 + its return, and `eves` the day of the prior close."""
        starts, ends = month_bounds(days)
        with np.errstate(divide="ignore", over="ignore"):  # after a total loss
            bases = np.where(growths > 0, prices[ends] / growths, np.nan)
        steps = prices / np.append(np.nan, prices[:-1])
        steps[starts] = prices[starts] / bases
        follows_days = np.append(False, np.diff(months_of(days[starts])).astype(int) == 1)
        bare = ~follows_days & ~np.isnan(bases) & ~np.isnat(eves)
        return cls(
            np.insert(days, starts[bare], eves[bare]),
            np.insert(prices, starts[bare], bases[bare]),
            np.insert(steps, starts[bare], np.nan),
        )

    @classmethod
    def stored(cls, quotes: Quotes, periods: Mapping[Month, Period]) -> "Chain":
        months = months_in(quotes["day"])
        returns = np.array([periods[month].total_return for month in months], float)
        eves = np.array([periods[m - 1].day if m - 1 in periods else None for m in months], "M8[D]")
        return cls.of(quotes["day"], quotes["value"], 1 + returns, eves)

    @classmethod
    def unbroken(cls, days: Dates, prices: Floats, months: Closes) -> "Chain":
        """The daily prices of usable months, and the last price of every other month.

        A month with that price alone keeps its step only if it ends a pause in daily prices.
        """
        firsts = months_of(months.days).astype("M8[D]")
        has_days = days.searchsorted(firsts) < days.searchsorted(
            (months_of(firsts) + 1).astype("M8[D]")
        )
        is_daily = has_days | np.append(False, has_days[:-1])
        growths = np.where(is_daily, 1 + months.returns, np.nan)
        growths = np.where(np.isnan(months.returns), months.resumptions, growths)
        places, lone = days.searchsorted(firsts[~has_days]), months.days[~has_days]
        days, prices = np.insert(days, places, lone), np.insert(prices, places, 1.0)
        eves = np.full(len(firsts), "NaT", "M8[D]")
        return cls.of(days, prices, np.where(months.usable, growths, np.nan), eves)

    @property
    def levels(self) -> Floats:
        """The prices on one scale throughout, with an unknown step taken as flat."""
        return np.cumprod(np.nan_to_num(self.steps, nan=1.0), dtype=np.float64)


def as_dates(days: list[date]) -> Dates:
    """Convert dates to an array, many times faster than numpy does."""
    return np.datetime64(date.min) + np.array([day.toordinal() - 1 for day in days], int)


def months_of(days: Dates) -> Dates:
    return days.astype("M8[M]")


def month_bounds(days: Dates) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first and the last row of each month. A search is faster than converting every day."""
    first, last = months_of(days[[0, -1]]) if len(days) else np.zeros(2, "M8[M]")
    edges = days.searchsorted(np.arange(first, last + 2).astype(days.dtype))
    has_rows = edges[:-1] < edges[1:]
    return edges[:-1][has_rows], edges[1:][has_rows] - 1


def months_in(days: Dates) -> list[Month]:
    return [Month.of(day) for day in days[month_bounds(days)[0]].tolist()]


def by_month(quotes: Quotes) -> dict[Month, Quotes]:
    starts, ends = month_bounds(quotes["day"])
    bounds = zip(months_in(quotes["day"]), starts.tolist(), ends.tolist(), strict=True)
    return {month: quotes[start : end + 1] for month, start, end in bounds}


def begun_with(earlier: Quotes, days: Quotes) -> Quotes:
    """`days`, preceded by the days that only `earlier` has, rescaled at the first shared day."""
    if not len(days):
        return days
    lead = earlier[earlier["day"] < days["day"][0]].copy()
    _, ours, theirs = np.intersect1d(days["day"], earlier["day"], return_indices=True)
    if len(ours):
        lead["value"] *= days["value"][ours[0]] / earlier["value"][theirs[0]]
    return np.append(lead, days)


def runs(flags: Flags) -> Iterator[tuple[int, int]]:
    """The first row of each unbroken run of True, and the row after its last."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def joined(months: Mapping[Month, Quotes]) -> Quotes:
    return np.frombuffer(b"".join(months[month].tobytes() for month in sorted(months)), QUOTE)
