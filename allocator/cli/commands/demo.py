"""`demo`."""

import logging
import os
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from allocator.cli.connection import connected, now
from allocator.cli.output import say
from allocator.cli.portfolio import headline, show_positions
from allocator.errors import Blocked

if TYPE_CHECKING:
    from allocator.store.session import Session

log = logging.getLogger(__name__)
_SHOWN = 8
_REPORT = Path("demo.html")


def demo() -> None:
    """Run five years on a simulated market. Shows this month's portfolio, and writes demo.html."""
    from allocator.demo.loader import NAME, run_demo
    from allocator.store.portfolios import get_published
    from allocator.store.strategies import get_strategy

    log.info("Loading a simulated market, and deciding each month's portfolio...")
    with connected() as session:
        for outcome in run_demo(session, now()):
            if not outcome.succeeded:
                raise Blocked(str(outcome))
        strategy = get_strategy(session, NAME)
        decision = get_published(session, strategy).decision
        written = _write_report(session, NAME)
    say(
        "",
        "SIMULATED MARKET: no name or price here is real, and its gains or losses rank nothing.",
        "Each month, allocator replaces the names that left the index, estimates from ten years",
        "how wrong the data may be (δ), and stores the weights least risky in the worst such case.",
        f"It has done so for every month from {strategy.first}. The largest holdings now:",
        "",
        *headline(NAME, decision),
    )
    show_positions(decision, _SHOWN)
    command = _command()
    say(
        "",
        f"Open {_REPORT} for the charts, or try next:" if written else "Try next:",
        f"  {command} weights demo",
        f"  {command} explain demo",
        f'  {command} sql "select strategy, month, turnover from rebalance_history"',
    )


def _write_report(session: "Session", name: str) -> bool:
    from allocator.report.strategy import write_strategy_report

    try:
        write_strategy_report(session, name, _REPORT)
    except OSError as error:
        log.warning(
            "No report was written: %s. Use `allocator report demo --output`.", error.strerror
        )
        return False
    return True


def _command() -> str:
    """How to call this program from here, whether or not it is on the PATH."""
    program = Path(sys.argv[0])
    return (
        "allocator"
        if shutil.which("allocator") or program.name != "allocator"
        else os.path.relpath(program)
    )
