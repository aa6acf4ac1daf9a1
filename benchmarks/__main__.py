"""Measure allocator beside what a user would write instead, and print Markdown tables."""

import argparse
import os
import platform
from collections.abc import Iterator
from pathlib import Path

from allocator.strategy.settings import Settings
from benchmarks import (
    accounts,
    backtesting,
    commands,
    console,
    daily,
    growth,
    solving,
    studying,
    tracking,
)
from benchmarks.timing import Ratio
from benchmarks.workspace import FIRST, INDEX, LAST, workspace

RATIOS = ["solve", "tracking", "backtest", "backfill", "study", "import", "wide", "orders", "help"]
OTHERS = ["growth", "daily-growth", "dask", "plans", "console"]


def ratios(parts: list[str], data: Path | None) -> Iterator[Ratio]:
    with workspace() as space:
        space.load(data)
        if "solve" in parts:
            market = commands.market_of(space)
            everything = commands.window(market, Settings(size="all", radius="mean"))
            yield from solving.measure(commands.window(market, Settings()), everything[:, :440])
        if "tracking" in parts:
            yield from tracking.measure()
        if "backtest" in parts:
            yield from backtesting.measure()
        if "backfill" in parts:
            yield from commands.backfill(space)
        if "study" in parts:
            yield from studying.measure(space.environment, INDEX, FIRST, LAST)
        if "import" in parts:
            yield from commands.importing(space)
        if "wide" in parts:
            yield from daily.wide_month()
        if "orders" in parts:
            yield from accounts.measure()
        if "help" in parts:
            yield from commands.starting()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help=f"of {', '.join(RATIOS)} (the default), {', '.join(OTHERS)}"
    )
    parser.add_argument("--data", type=Path, help="a folder with prices.csv.gz and membership.csv")
    arguments = parser.parse_args()
    parts = arguments.parts or RATIOS
    if unknown := {*parts} - {*RATIOS, *OTHERS}:
        parser.error(f"unknown: {', '.join(unknown)}")
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    if {*parts} & {*RATIOS}:
        print("| Work | Ours | Against | Theirs | Speed-up | Target |\n|---|--:|---|--:|--:|--:|")
        for r in ratios(parts, arguments.data):
            verdict = f"{r.target:g}×" + " **missed**" * (r.speedup < r.target)
            cells = (
                r.work,
                f"{r.ours:.3g} s",
                r.against,
                f"{r.theirs:.3g} s",
                f"{r.speedup:.3g}×",
                verdict,
            )
            print(f"| {' | '.join(cells)} |", flush=True)
    growing = {"growth": growth.measure, "daily-growth": daily.growth}
    for measure in (growing[part] for part in parts if part in growing):
        print("\n| Work | Seconds | Ratio | Peak MB | Ratio |\n|---|--:|--:|--:|--:|")
        for work, usual, tenfold in measure():
            time = f"{usual.seconds:.3g} to {tenfold.seconds:.3g}"
            time += f" | {tenfold.seconds / usual.seconds:.2f}"
            memory = f"{usual.megabytes:.0f} to {tenfold.megabytes:.0f}"
            print(
                f"| {work} | {time} | {memory} | {tenfold.megabytes / usual.megabytes:.2f} |",
                flush=True,
            )
    if "dask" in parts:
        print(daily.on_dask())
    if "console" in parts:
        print(*console.measure(), sep="\n")
    if "plans" in parts:
        print(*growth.plans(), sep="\n")


if __name__ == "__main__":
    main()
