"""Run the backtests of docs/explanation/tracking.md, and print its table."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from allocator import backtest

_MONTHS = "2007-01", "2024-05"
_COLLAPSES = [("LEHMQ", "2008-09"), ("SBNY", "2023-03")]  # as in benchmarks/replication.sh
_HEADINGS = "", "Compound", "Mean", "Volatility", "Realised", "Estimated", "Turnover"


def left_out(data: Path, members: pd.DataFrame) -> list[str]:
    """Energy, utilities and a random fifth of all members."""
    sectors = pd.read_csv(data / "sectors.csv").set_index("symbol")["sector"]
    symbols = np.unique(members["symbol"])
    fifth = np.random.default_rng(0).choice(symbols, len(symbols) // 5, replace=False)
    return sorted({*sectors.index[sectors.isin(["Energy", "Utilities"])], *fifth} & {*symbols})


def rows(members: pd.DataFrame, excluded: list[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each row's title, and its changes to the long-only preset. The first is the yardstick."""
    long_only, closest = {"long_only": True}, {"objective": "tracking_error"}
    replica = closest | {"trading_cost": 0}
    without = closest | {"constraints": long_only | {"exclude": excluded}}
    minimum = {"model": "min_variance", "shrinkage": "nonlinear"}
    yield "The tracked portfolio", replica
    yield "The preset", {}
    yield "Within 3%", {"constraints": long_only | {"max_tracking_error": 0.03}}
    yield "Exclusions, scaled up", replica | {"members": members[~members["symbol"].isin(excluded)]}
    yield "Exclusions, closest", without
    yield "Exclusions, closest by min. variance", without | minimum


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    warnings.simplefilter("ignore", UserWarning)  # the page gives the data's limits
    prices, members = pd.read_parquet(data / "daily.parquet"), pd.read_csv(data / "membership.csv")
    shared = {
        "members": members,
        "caps": pd.read_csv(data / "index_weights.csv.gz"),
        "accept": _COLLAPSES,
        "preset": "daily",
        "min_history_months": None,
        "size": "all",
        "track": "caps",
        "constraints": {"long_only": True},
    }
    print(f"| {' | '.join(_HEADINGS)} |\n|---|" + "--:|" * (len(_HEADINGS) - 1))
    tracked = None
    for title, changes in rows(members, left_out(data, members)):
        result = backtest(prices, *_MONTHS, progress=False, **shared | changes)
        net = result.net_returns
        tracked = net if tracked is None else tracked
        compound = (1 + net).prod() ** (12 / len(net)) - 1
        figures = [compound, 12 * net.mean(), 12**0.5 * net.std(), 12**0.5 * (net - tracked).std()]
        figures.append(result.tracking_error["estimated"].mean())
        cells = [f"{figure:.1%}" if figure > 1e-5 else "" for figure in figures]
        cells.append(f"{result.turnover.mean():.2%}")
        print(f"| {title} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
