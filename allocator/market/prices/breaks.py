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

DAYS_MOVE = 0.05  # how far the market may move a split's step from its ratio in one day
_LEAST_FALL, _LEAST_SMALL_FALL = 1.4, 1.2  # just under 3-for-2, and under 5-for-4
_LEAST_RISE = 1.7  # just under 1-for-2: smaller reverse splits are very rare


def looks_like_split(
    step: Any, tolerance: float | None = None, *, small: bool = False, either_way: bool = False
) -> Any:
    """Whether a step that no split on record explains may be one. Takes a number or an array.

    It must be as large as a 3-for-2 split, or with `small` a 5-for-4. With a `tolerance` it must
    also be that near to 3:2, 5:2 or a whole ratio. `either_way` is for prices in no known order.
    """
    least = _LEAST_SMALL_FALL if small else _LEAST_FALL
    is_fall = (step >= 0) & (step <= 1 / least)
    is_large = is_fall | (step >= (least if either_way else _LEAST_RISE))
    if tolerance is None:
        return is_large
    with np.errstate(divide="ignore"):
        ratio = np.maximum(step, np.divide(1.0, step))
    usual = np.where(ratio < 3, np.maximum(np.rint(2 * ratio), 3) / 2, np.rint(ratio))
    return is_large & (np.abs(ratio / usual - 1) < tolerance)


def in_prices(quotes: Quotes, adjusted: bool, seams: Flags) -> Suspicions:
    """`seams` flags the steps from one file to the next."""
    days, steps = quotes["day"][1:], quotes["value"][1:] / quotes["value"][:-1]
    found = {}
    if not adjusted:
        overnight = np.diff(quotes["day"]) <= OVERNIGHT
        for row in np.flatnonzero(overnight & looks_like_split(steps, DAYS_MOVE)):
            found[_month(days, row)] = unadjusted_step(steps[row])
    for row in np.flatnonzero(seams):
        if suspicion := split_suspicion(steps[row]):
            found[_month(days, row)] = suspicion
    return {month: own for month, own in found.items() if own} | _changes_of_unit(quotes, steps)


def unadjusted_step(step: float) -> Suspicion | None:
    """Suspect an overnight step in a plain close that is near a split's ratio."""
    if not looks_like_split(step, DAYS_MOVE):
        return None
    return Suspicion(
        Code.UNADJUSTED_STEP,
        f"an overnight step of {step - 1:+.0%} in closes that are not marked as adjusted looks "
        "like a split",
    )


def split_suspicion(step: float) -> Suspicion | None:
    """Suspect a step as large as a split's, between two prices that may be on different scales."""
    if not looks_like_split(step):
        return None
    return Suspicion(
        Code.UNLINKED_STEP,
        f"a step of {step - 1:+.0%} between prices that are not linked looks like a split",
    )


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
