"""Price steps that are not real returns: a split left in the prices, or a change of currency.

A step is the ratio of one price to the price before it.
"""

from typing import Any

import numpy as np

from allocator.market.calendars.months import Month
from allocator.market.prices.currencies import currency_of
from allocator.market.prices.days import OVERNIGHT, Dates, Flags, Floats, Quotes
from allocator.market.prices.suspicions import Code, Suspicion

Suspicions = dict[Month, Suspicion]

_WEEK = np.timedelta64(7, "D")
# A step matches a split if removing the split shrinks its log return by more than this.
_DAILY_NOISE, _OTHER_NOISE = 0.07, 0.2


def in_prices(quotes: Quotes, adjusted: bool, seams: Flags, splits: Floats) -> Suspicions:
    """`seams` flags the steps from one file to the next, and `splits` has each row's own ratio."""
    days, steps = quotes["day"][1:], quotes["value"][1:] / quotes["value"][:-1]
    overnight = np.diff(quotes["day"]) <= OVERNIGHT
    found = {}
    for row in () if adjusted else np.flatnonzero(overnight & _near_whole_ratio(steps)):
        found[_month(days, row)] = Suspicion(
            Code.UNADJUSTED_STEP,
            f"an overnight step of {steps[row] - 1:+.0%} in closes that are not marked as "
            "adjusted looks like a split",
        )
    for row in np.flatnonzero(seams):
        if suspicion := split_suspicion(steps[row]):
            found[_month(days, row)] = suspicion
    return found | _changes_of_unit(quotes, steps) | _splits(days, steps, splits[1:], overnight)


def in_returns(quotes: Quotes, splits: Floats, daily: bool) -> Suspicions:
    growths = np.where(quotes["value"] > -1, 1 + quotes["value"], np.nan)
    return _splits(quotes["day"], growths, splits, np.full(len(quotes), daily))


def split_suspicion(step: float) -> Suspicion | None:
    """Suspect a step as large as a split's, between two prices that may be on different scales."""
    if 0.7 < step < 1.7:
        return None
    return Suspicion(
        Code.UNLINKED_STEP,
        f"a step of {step - 1:+.0%} between prices that are not linked looks like a split",
    )


def is_split_ratio(step: float) -> bool:
    """True for an n-for-1 or a 3-for-2 split, or the reverse of one."""
    return bool(_near_whole_ratio(step)) or abs(max(step, 1 / step) - 1.5) < 0.005


def _near_whole_ratio(steps: Any) -> Any:
    """True for a step near an n-for-1 split or its reverse. Takes a number or an array."""
    ratios = np.maximum(steps, 1 / steps)
    return (ratios > 1.5) & (np.abs(ratios / np.rint(ratios) - 1) < 0.05)


def _splits(days: Dates, steps: Floats, splits: Floats, overnight: Flags) -> Suspicions:
    """Steps that match a stated split. Vendors leave one in, remove it twice, or misdate it."""
    found = {}
    for stated in np.flatnonzero(splits > 0):
        first, end = np.searchsorted(days, [days[stated] - _WEEK, days[stated] + _WEEK])
        rows = np.arange(first, end)
        moves, ratio = np.abs(np.log(steps[rows])), abs(np.log(splits[stated]))
        noise = np.where((rows == stated) & overnight[rows], _DAILY_NOISE, _OTHER_NOISE)
        for row in rows[moves - np.abs(moves - ratio) > noise]:
            found[_month(days, row)] = Suspicion(
                Code.STATED_SPLIT,
                f"a step of {steps[row] - 1:+.0%} on {days[row]} matches a split of "
                f"{splits[stated]:.4g} for 1, as the file shows",
            )
    return found


def _changes_of_unit(quotes: Quotes, steps: Floats) -> Suspicions:
    """A change from pence to pounds is suspect only if the adjusted close jumps with it."""
    stated = np.flatnonzero(quotes["currency"] != b"")
    units, found = quotes["currency"][stated], {}
    for change in np.flatnonzero(units[1:] != units[:-1]):
        old, new, row = units[change].decode(), units[change + 1].decode(), stated[change + 1]
        if currency_of(old) != currency_of(new) or split_suspicion(steps[row - 1]):
            found[_month(quotes["day"], row)] = Suspicion(
                Code.CURRENCY_CHANGE, f"prices go from {old} to {new}, as the file shows"
            )
    return found


def _month(days: Dates, row: int | np.integer) -> Month:
    return Month.of(days[row].item())
