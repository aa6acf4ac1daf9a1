"""Daily prices that deserve a look. None of them is filtered: some spikes are real."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from allocator.market.prices.days import UNCHANGED, Chain

_SPIKE = 1.25  # up by this factor on one day and down by it on the next, or the reverse
_UNCHANGED_DAYS = 10


def oddities(chain: Chain) -> Iterator[tuple[str, date, str]]:
    """Each one's kind, day and description."""
    steps, days = chain.steps, chain.days
    up, down = steps > _SPIKE, steps < 1 / _SPIKE
    is_next_day = np.diff(days) <= np.timedelta64(5, "D")
    for row in np.flatnonzero(((up[:-1] & down[1:]) | (down[:-1] & up[1:])) & is_next_day):
        moves = f"{steps[row] - 1:+.0%} on {days[row]}, then {steps[row + 1] - 1:+.0%}"
        yield "spike", days[row].item(), moves
    edges = np.flatnonzero(np.diff(np.abs(steps - 1) < UNCHANGED, prepend=False, append=False))
    for first, end in zip(edges[::2], edges[1::2], strict=True):
        if end - first >= _UNCHANGED_DAYS:
            yield "unchanged", days[first].item(), f"{end - first} days from {days[first]}"
