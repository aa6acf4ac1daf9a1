"""An allocator to test, driven as its users drive it."""

import os
import shlex
import subprocess
import sys
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count
from textwrap import dedent

from allocator import cli
from allocator.demo.loader import load_simulated
from allocator.demo.simulation import simulate
from allocator.environment import read_environment
from allocator.market.calendars.months import Month

NOW = datetime(2025, 10, 15, 16, tzinfo=UTC)
# S001 to S040, 25 of them at a time in the index "sim", with the benchmark SPC.
SMALL_MARKET = simulate(Month.parse("2019-12"), Month.parse("2025-09"), 40, 25, seed=4, mark="S")
SMALL = "--set index=sim --set size=12 --set window_years=3"  # can be decided from 2023-01
ALLOCATOR = [sys.executable, "-m", "allocator"]
_numbers = count(1)


def load_small_market(session):
    load_simulated(session, SMALL_MARKET, "sim", "SPC", NOW.date())


@dataclass
class Result:
    status: int
    out: str
    err: str


class Installation:
    def __init__(self, database, session, folder, clock, monkeypatch, capsys):
        self.database, self.session, self.folder = database, session, folder
        self.url = database.url.render_as_string(hide_password=False)
        self._clock, self._monkeypatch, self._capsys = clock, monkeypatch, capsys

    def __call__(self, command, *more, status=0):
        """Run a command in this process, and insist on its exit status."""
        self._monkeypatch.setenv("ALLOCATOR_DATABASE_URL", self.url)
        self._capsys.readouterr()
        result = Result(
            cli.run([*shlex.split(command), *map(str, more)]), *self._capsys.readouterr()
        )
        assert result.status == status, result
        assert "Unexpected" not in result.err
        return result

    def spawn(self, command, **variables):
        """Start a command in a process of its own, on the real clock."""
        variables = os.environ | {"ALLOCATOR_DATABASE_URL": self.url} | variables
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([*ALLOCATOR, *shlex.split(command)], env=variables, **pipes)

    @property
    def environment(self):
        return read_environment()

    def set_clock(self, moment):
        """`moment` is ISO 8601, and UTC unless it says otherwise."""
        parsed = datetime.fromisoformat(moment)
        self._clock.moment = parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)

    def now(self):
        return self._clock.moment

    def file(self, text, name=None):
        path = self.folder / (name or f"file{next(_numbers)}.csv")
        path.write_text(dedent(text).lstrip(), encoding="utf-8")
        return path

    def load(self, kind, text, flags="", status=0):
        return self(f"import {kind} {flags}", self.file(text), status=status)

    def rows(self, query, **parameters):
        return self.session.tuples(query, **parameters)

    def column(self, query, **parameters):
        return self.session.column(query, **parameters)

    def value(self, query, **parameters):
        return self.session.value(query, **parameters)

    def returns(self, symbol):
        """A symbol's monthly returns in force, rounded, by YYYY-MM."""
        query = """SELECT to_char(month, 'YYYY-MM'), round(CAST(total_return AS numeric), 9)
                   FROM return_history WHERE symbol = :symbol ORDER BY month"""
        return {month: r if r is None else float(r) for month, r in self.rows(query, symbol=symbol)}

    def held(self, strategy, month):
        return set(
            self.column(
                """SELECT symbol FROM allocation_history
                   WHERE strategy = :strategy AND month = :month AND weight <> 0""",
                strategy=strategy,
                month=Month.parse(month).first_day,
            )
        )

    def history(self, through="2099-12"):
        """All that was decided, without ids, times or origins."""
        queries = (
            "SELECT strategy, month, trade_date, symbol, weight, trade FROM allocation_history",
            "SELECT strategy, month, turnover, worst_case_return FROM rebalance_history",
            "SELECT * FROM calibration_history",
            "SELECT * FROM universe_changes",
        )
        last = Month.parse(through).first_day
        return [sorted(self.rows(f"{query} WHERE month <= :last", last=last)) for query in queries]
