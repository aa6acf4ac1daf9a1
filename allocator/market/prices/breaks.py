"""Steps in a series that are no return: a split left in the prices, or a change of currency."""

import numpy as np
from numpy.typing import NDArray

from allocator.market.calendars.months import Month
from allocator.market.prices.currencies import currency_of
from allocator.market.prices.days import Dates, Floats, Quotes
from allocator.market.prices.gates import Period, near_whole_ratio, split_suspicion

Doubts = dict[Month, str]

_UNMARKED = "in closes that are not marked as adjusted looks like a split"
_STATED = "as the file shows"
_OVERNIGHT = np.timedelta64(5, "D")
_WEEK = np.timedelta64(7, "D")
# By how much, in logarithms, undoing a split must calm a step for chance not to explain it.
_DAILY_NOISE, _OTHER_NOISE = 0.07, 0.2


def in_prices(quotes: Quotes, adjusted: bool, seams: NDArray[np.bool_], splits: Floats) -> Doubts:
    """`seams` flags the steps from one file to the next, and `splits` has each row's own ratio."""
    days, steps = quotes["day"][1:], quotes["value"][1:] / quotes["value"][:-1]
    overnight = np.diff(quotes["day"]) <= _OVERNIGHT
    doubts = {}
    for row in () if adjusted else np.flatnonzero(overnight & near_whole_ratio(steps)):
        doubts[_month(days, row)] = f"an overnight step of {steps[row] - 1:+.0%} {_UNMARKED}"
    for row in np.flatnonzero(seams):
        if doubt := split_suspicion(steps[row]):
            doubts[_month(days, row)] = doubt
    return doubts | _changes_of_unit(quotes, steps) | _splits(days, steps, splits[1:], overnight)


def in_returns(quotes: Quotes, splits: Floats, daily: bool) -> Doubts:
    growths = np.where(quotes["value"] > -1, 1 + quotes["value"], np.nan)
    return _splits(quotes["day"], growths, splits, np.full(len(quotes), daily))


def is_news(period: Period, old: Period | None) -> bool:
    """Whether a file shows a break in a month whose return is stored, and was not doubted."""
    is_stated = (period.suspicion or "").endswith(_STATED)
    return is_stated and old is not None and (old.day, old.status) == (period.day, "ok")


def awaits_adjusted_prices(period: Period) -> bool:
    """Whether the only doubt is that the month's closes were not known to be adjusted."""
    return period.status == "suspect" and (period.suspicion or "").endswith(_UNMARKED)


def _splits(days: Dates, steps: Floats, splits: Floats, overnight: NDArray[np.bool_]) -> Doubts:
    """Vendors leave a split in, take it out twice, or miss its day by a few."""
    doubts = {}
    for stated in np.flatnonzero(splits > 0):
        first, end = np.searchsorted(days, [days[stated] - _WEEK, days[stated] + _WEEK])
        rows = np.arange(first, end)
        moves, ratio = np.abs(np.log(steps[rows])), abs(np.log(splits[stated]))
        noise = np.where((rows == stated) & overnight[rows], _DAILY_NOISE, _OTHER_NOISE)
        for row in rows[moves - np.abs(moves - ratio) > noise]:
            doubts[_month(days, row)] = (
                f"a step of {steps[row] - 1:+.0%} on {days[row]} matches a split of "
                f"{splits[stated]:.4g} for 1, {_STATED}"
            )
    return doubts


def _changes_of_unit(quotes: Quotes, steps: Floats) -> Doubts:
    """Pence may become pounds in the plain close alone, which does the adjusted one no harm."""
    stated = np.flatnonzero(quotes["currency"] != b"")
    units, doubts = quotes["currency"][stated], {}
    for change in np.flatnonzero(units[1:] != units[:-1]):
        old, new, row = units[change].decode(), units[change + 1].decode(), stated[change + 1]
        if currency_of(old) != currency_of(new) or split_suspicion(steps[row - 1]):
            doubts[_month(quotes["day"], row)] = f"prices go from {old} to {new}, {_STATED}"
    return doubts


def _month(days: Dates, row: int | np.integer) -> Month:
    return Month.of(days[row].item())
