"""The daily preset as whole commands: a wide live month, growth, and a study on Dask."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from allocator.store.strategies import add_strategy
from allocator.strategy.settings import PRESETS, Settings
from benchmarks.timing import Ratio, medians
from benchmarks.workspace import TODAY, Cost, Workspace, workspace

NOW = Month.of(TODAY)
_ROUNDS = 3


@contextmanager
def daily_market(names: int, years: int = 5) -> Iterator[tuple[Workspace, np.ndarray]]:
    """An installation whose index has those names up to last month's close, and their returns."""
    months = (NOW - 12 * years - 3).through(NOW - 1)
    days = [day for month in months for day in trading_calendar("NYSE").sessions(month)]
    chance, symbols = np.random.default_rng(0), [f"S{number:05}" for number in range(names)]
    returns = chance.normal(4e-4, 0.01, (len(days), 1)) * chance.uniform(0.5, 1.5, names)
    returns += chance.normal(0, chance.uniform(0.008, 0.025, names), returns.shape)
    prices = pd.DataFrame(100 * np.cumprod(1 + returns, axis=0), pd.to_datetime(days), symbols)
    with workspace() as space:
        prices.rename_axis("date").to_parquet(space.folder / "prices.parquet")
        members = pd.DataFrame({"symbol": symbols, "start": days[0]})
        members.to_csv(space.folder / "members.csv", index=False)
        space.run("import", "prices", space.folder / "prices.parquet", "--adjusted")
        space.run("import", "constituents", space.folder / "members.csv", "--index", "sp500")
        yield space, returns[-1260:]


def live_month(space: Workspace, name: str, *settings: str) -> Cost:
    """This month for every name, trading from last month's portfolio."""
    flags = [part for setting in ("size=all", *settings) for part in ("--set", setting)]
    space.run("strategy", "add", name, "--preset", "daily", *flags)
    space.run("backfill", name, "--from", NOW - 2, "--to", NOW - 2)
    return space.run("rebalance", name, "--month", NOW - 1)


def wide_month() -> list[Ratio]:
    with daily_market(3000) as (space, returns):
        costs = [live_month(space, f"wide{number}") for number in range(_ROUNDS)]
    [gram] = medians(lambda: np.linalg.eigvalsh(returns.T @ returns), rounds=_ROUNDS)
    work = f"a live month of 3,000 names, {max(cost.megabytes for cost in costs):.0f} MB"
    ours = median(cost.seconds for cost in costs)
    return [Ratio(work, ours, gram, "its Gram matrix and eigenvalues", 0.25)]


def growth() -> Iterator[tuple[str, Cost, Cost]]:
    with daily_market(3000) as (space, _):
        tenfold = live_month(space, "wide")
    with daily_market(300, years=20) as (space, _):
        yield "Daily month: 300 to 3,000 names", live_month(space, "narrow"), tenfold
        windows = (live_month(space, f"years{n}", f"window_years={n}") for n in (2, 20))
        yield "Daily month: 500 to 5,000 days", *windows
        yield "Daily pass: 20 to 200 strategies", _pass(space, 20), _pass(space, 200)


def _pass(space: Workspace, strategies: int) -> Cost:
    with space.connect() as session:
        session.run("UPDATE strategies SET paused = true")
        for seed in range(strategies):
            settings = Settings.from_dict({**PRESETS["daily"], "seed": seed})
            add_strategy(session, f"of{strategies}-{seed}", settings)
    return space.run("rebalance", "--month", NOW - 1)


def on_dask() -> str:
    """A study of 800 names over 25 years of days, on a cluster of this machine's own."""
    from distributed import Client, LocalCluster

    def peak_megabytes() -> float:
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10

    with (
        daily_market(800, years=25) as (space, _),
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        months = "--from", NOW - 240, "--to", NOW - 1
        address = "--scheduler", cluster.scheduler_address
        space.run("study", "daily", "--preset", "daily", *months, "--sets", 4, *address)
        peaks = client.run(peak_megabytes).values()
        logs = client.run(lambda dask_worker: list(dask_worker.transfer_incoming_log)).values()
        copies = sum(entry["total"] > 2**20 for log in logs for entry in log)
    return (
        f"Dask workers' peaks: {', '.join(f'{peak:.0f}' for peak in peaks)} MB. "
        f"Copies of the market between workers: {copies}."
    )
