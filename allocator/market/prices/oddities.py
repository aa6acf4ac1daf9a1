"""Daily prices that deserve a look. None of them is filtered: some spikes are real."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from allocator.market.prices.days import OVERNIGHT, UNCHANGED, Chain, runs

_SPIKE = 1.25  # up by this factor on one day and down by it on the next, or the reverse
_UNCHANGED_DAYS = 10


def oddities(chain: Chain) -> Iterator[tuple[str, date, str]]:
    """The kind, day and description of each spike and each long run of unchanged prices."""
    steps, days = chain.steps, chain.days
    up, down = steps > _SPIKE, steps < 1 / _SPIKE
    is_next_day = np.diff(days) <= OVERNIGHT
    for row in np.flatnonzero(((up[:-1] & down[1:]) | (down[:-1] & up[1:])) & is_next_day):
        moves = f"{steps[row] - 1:+.0%} on {days[row]}, then {steps[row + 1] - 1:+.0%}"
        yield "spike", days[row].item(), moves
    for first, end in runs(np.abs(steps - 1) < UNCHANGED):
        if end - first >= _UNCHANGED_DAYS:
            yield "unchanged", days[first].item(), f"{end - first} days from {days[first]}"
