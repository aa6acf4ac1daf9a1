"""A line on standard error that counts months, which works in a terminal and in a notebook."""

import sys
from collections.abc import Iterator
from time import monotonic

from allocator.market.calendars.months import Month
from allocator.strategy.decision import Decision

_PATIENCE, _PAUSE = 1.0, 0.2  # seconds before the first line, and between lines
_WIDTH = 30


def with_progress(
    decisions: Iterator[Decision], last: Month, wanted: bool | None
) -> Iterator[Decision]:
    """With `wanted` None, only a long run is shown, and only if someone may be watching."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (is_watched if wanted is None else wanted):
        yield from decisions
        return
    due, line = monotonic() + (0 if wanted else _PATIENCE), ""
    try:
        for done, decision in enumerate(decisions, start=1):
            if monotonic() >= due:
                total = done + last.ordinal - decision.month.ordinal
                bar = "#" * (_WIDTH * done // total)
                line = f"[{bar:<{_WIDTH}}] {decision.month}, month {done} of {total}"
                print(f"\r{line}", end="", file=sys.stderr, flush=True)
                due = monotonic() + _PAUSE
            yield decision
    finally:
        if line:
            print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)
