"""Whole commands, beside what a user would run instead."""

import subprocess
import sys
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np
import pandas as pd

from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from allocator.store.market.snapshots import data_version, load_snapshot
from allocator.store.portfolios import get_published
from allocator.store.strategies import get_strategy
from allocator.strategy.decide import decide
from allocator.strategy.decision import ONE
from allocator.strategy.settings import Settings
from allocator.strategy.window import scope_of
from benchmarks.solving import BASELINE, baseline
from benchmarks.timing import Ratio, medians
from benchmarks.workspace import FIRST, LAST, Cost, Workspace, workspace

DAYS = 5000
_ROUNDS = 3


def market_of(space: Workspace):
    with space.connect() as session:
        return load_snapshot(session, scope_of(Settings(), FIRST, LAST), data_version(session))


def window(market, settings: Settings):
    """The returns behind the last month's portfolio."""
    held = decide(LAST, market, settings, None).chosen
    return market.window(LAST, settings.window_months, [position.security for position in held])


def backfill(space: Workspace) -> list[Ratio]:
    names = [f"backfill{number}" for number in range(_ROUNDS + 1)]
    for name in names:
        space.run("strategy", "add", name)

    def ours() -> None:
        space.run("backfill", names.pop(), "--from", FIRST, "--to", LAST)

    ours()
    market, problems, answers = market_of(space), [], []
    with space.connect() as session:
        strategy = get_strategy(session, f"backfill{_ROUNDS}")
        for month in FIRST.through(LAST):
            decision = get_published(session, strategy, month).decision
            returns = market.window(month, 120, [position.security for position in decision.chosen])
            problems.append((returns, decision.calibration.delta, decision.calibration.alpha_bar))
            answers.append([position.weight / ONE for position in decision.chosen])
    solver, theirs = baseline(*problems[0]), []
    seconds = medians(ours, lambda: theirs.append([solver(*p) for p in problems]), rounds=_ROUNDS)
    np.testing.assert_allclose(theirs[0], answers, rtol=0, atol=1e-4)
    return [Ratio("backfill, 204 months", *seconds, f"204 bare solves by {BASELINE}", 2)]


def write_daily_prices(path: Path, securities: int) -> pd.Series:
    """5,000 days for each security, day after day. Returns the last month's true returns."""
    months = Month.parse("2000-01").through(Month.parse("2019-12"))
    days = [day for month in months for day in trading_calendar("NYSE").sessions(month)][-DAYS:]
    symbols = [f"S{number:05}" for number in range(securities)]
    chance, prices, closes = np.random.default_rng(0), np.full(securities, 1000.0), {}
    with path.open("w") as file:
        file.write("date,symbol,adj_close\n")
        for day in days:
            prices = (prices * (1 + chance.normal(0.0003, 0.015, securities))).round(4)
            file.writelines(
                f"{day},{s},{p}\n" for s, p in zip(symbols, prices.tolist(), strict=True)
            )
            closes[Month.of(day)] = prices
    return pd.Series(closes[months[-1]] / closes[months[-2]] - 1, symbols)


def import_once(path: Path, expected: pd.Series) -> Cost:
    with workspace() as space, space.connect() as session:
        cost = space.run("import", "prices", path)
        query = "SELECT total_return FROM return_history WHERE month = '2019-12-01' ORDER BY symbol"
        np.testing.assert_allclose(session.column(query), expected, rtol=0, atol=1e-12)
    return cost


def _read_and_copy(path: Path) -> float:
    with workspace() as space, space.connect() as session:
        session.run(
            "CREATE TABLE bare (date date, symbol text, price float8, PRIMARY KEY (symbol, date))"
        )
        started = perf_counter()
        rows = len(pd.read_csv(path))
        with session.transaction(), session.driver.cursor() as cursor, path.open("rb") as file:
            with cursor.copy("COPY bare FROM STDIN (FORMAT csv, HEADER)") as copy:
                while block := file.read(1 << 20):
                    copy.write(block)
            assert cursor.rowcount == rows
        return perf_counter() - started


def importing(space: Workspace) -> list[Ratio]:
    path = space.folder / "daily.csv"
    expected = write_daily_prices(path, 1000)
    rounds = [(import_once(path, expected).seconds, _read_and_copy(path)) for _ in range(_ROUNDS)]
    ours, theirs = map(median, zip(*rounds, strict=True))
    return [Ratio("import, 5 million daily rows", ours, theirs, "read_csv and a bare COPY", 1)]


def starting() -> list[Ratio]:
    commands = (
        [Path(sys.executable).with_name("allocator"), "--help"],
        [sys.executable, "-c", "import pandas"],
    )
    jobs = (lambda command=command: subprocess.check_output(command) for command in commands)
    return [Ratio("allocator --help", *medians(*jobs, rounds=15), "import pandas", 1)]
