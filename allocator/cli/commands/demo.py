"""`demo`."""

import logging
import os
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from allocator.cli.connection import connected, now
from allocator.cli.output import Figure, say, show
from allocator.cli.portfolio import headline, show_positions
from allocator.errors import Blocked
from allocator.report import COST

if TYPE_CHECKING:
    from allocator.report.history import StrategyHistory

log = logging.getLogger(__name__)
_POSITIONS_SHOWN = 4
_FIGURES = {  # heading: the figure, and its format
    "compound": ("net_compound_return", ".1%"),
    "volatility": ("net_volatility", ".1%"),
    "daily drawdown": ("net_daily_max_drawdown", ".1%"),
    "turnover": ("mean_turnover", ".1%"),
}
_REPORT = Path("demo.html")


def demo() -> None:
    """Run ten years on a simulated market. Shows this month's portfolio, and writes demo.html."""
    from allocator.demo.loader import DAILY, NAME, run_demo
    from allocator.report.stored import load_history

    log.info("Loading a simulated market, and deciding each month's portfolio...")
    with connected() as session:
        for outcome in run_demo(session, now()):
            if not outcome.succeeded:
                raise Blocked(str(outcome))
        history = load_history(session, NAME, against=DAILY)
    written = _write_report(history)
    say(
        "SIMULATED MARKET: no name or price here is real, and its gains or losses rank nothing.",
        "Each month, allocator estimates how wrong the data may be (δ), and stores the weights",
        f"least risky in the worst such case: {NAME} by default, {DAILY} with --preset daily.",
        "",
    )
    _show_figures(history)
    say("", *headline(NAME, history.latest))
    show_positions(history.latest, _POSITIONS_SHOWN)
    command = _command()
    say(
        "",
        f"Open {_REPORT} for the charts, or try next:" if written else "Try next:",
        f"  {command} console    # in a browser, with an account and a suspect return to review",
        f"  {command} weights {DAILY}",
        f"  {command} explain {NAME}",
        f'  {command} sql "select strategy, month, turnover from rebalance_history"',
    )


def _show_figures(history: "StrategyHistory") -> None:
    def cell(value: float | None, spec: str) -> Figure | None:
        return None if value is None else Figure(format(value, spec))

    rows = [
        (title, *(cell(figures[name], spec) for name, spec in _FIGURES.values()))
        for title, figures in history.figures(COST)
        if "net_sharpe" in figures
    ]
    show((f"since {history.months[0]}, net of {COST:.1%} a trade", *_FIGURES), rows, "table")


def _write_report(history: "StrategyHistory") -> bool:
    from allocator.report.strategy import write_strategy_report

    try:
        write_strategy_report(history, _REPORT)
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
