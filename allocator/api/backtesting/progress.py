"""A bar on standard error that counts a backtest's months."""

import sys
from collections.abc import Iterator
from time import monotonic

from rich.console import Console
from rich.progress import Progress

from allocator.market.calendars.months import Month
from allocator.strategy.decision import Decision

_PATIENCE = 1.0  # seconds before a bar that was not asked for appears


def with_progress(
    decisions: Iterator[Decision], last: Month, wanted: bool | None
) -> Iterator[Decision]:
    """With `wanted` None, only a long run is shown, and only in a terminal or a notebook."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (is_watched if wanted is None else wanted):
        yield from decisions
        return
    # A notebook is treated as a terminal, since rich's own display there needs ipywidgets.
    console = Console(stderr=True, force_terminal=True, force_interactive=True, force_jupyter=False)
    bar = Progress(console=console, transient=True, redirect_stdout=False, redirect_stderr=False)
    task, due = bar.add_task(""), monotonic() + (0 if wanted else _PATIENCE)
    try:
        for done, decision in enumerate(decisions, start=1):
            total = done + last.ordinal - decision.month.ordinal
            stage = f"{decision.month}, month {done} of {total}"
            bar.update(task, description=stage, completed=done, total=total)
            if monotonic() >= due:
                bar.start()
            yield decision
    finally:
        bar.live.stop()
