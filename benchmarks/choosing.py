"""Run the studies of docs/explanation/choosing.md, and print its tables. Rerun it to resume.

It uses the database of ALLOCATOR_HOME or ALLOCATOR_DATABASE_URL, which should hold no other data.
"""

import argparse
import io
import shlex
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

import numpy as np

from allocator import cli
from allocator.cli.connection import connected
from allocator.store.studies import get_study
from allocator.study.summary import Summary, summarise, unreviewed_caveat

PERIODS = ("2000-01", "2016-12"), ("2017-01", "2024-05")
PRESET, EQUAL = "Preset", "Equal weight"

_LONG = "--sweep constraints.long_only=true"
_SAME = "--history-years 10"
_PLAIN = f"--preset daily {_SAME} --set half_life_months=none"  # five years of days, weighed alike
_MINIMUM = f"--models min_variance --set shrinkage=nonlinear {_LONG}"

# Each study's options, and the titles of its rows.
SAME_NAMES = {
    "preset": (f"--preset daily {_SAME} --models drmv {_LONG}", [PRESET, "Preset, long-only"]),
    "default": (f"{_SAME} {_LONG}", ["Default", EQUAL, "Default, long-only"]),
    "minimum": (
        f"{_PLAIN} {_MINIMUM} --set trading_cost=0",
        ["Min. variance", "Min. variance, long-only"],
    ),
    "minimum-cost": (
        f"{_PLAIN} {_MINIMUM}",
        ["Min. variance, cost", "Min. variance, cost, long-only"],
    ),
    "minimum-recent": (
        f"--preset daily {_SAME} {_MINIMUM}",
        ["Min. variance, cost, half-life", "Min. variance, cost, half-life, long-only"],
    ),
    "budgets": (
        f"{_PLAIN} --models risk_parity,hrp --set trading_cost=0 --sweep trading_cost=0.002",
        ["Risk parity", "HRP", "Risk parity, cost", "HRP, cost"],
    ),
}
ANY_AGE = {"young": (f"--preset daily {_LONG}", [PRESET, EQUAL, "Preset, long-only"])}

_FIGURES = {
    "Compound return": ("net_compound_return", ".1%"),
    "Volatility": ("net_volatility", ".1%"),
    "Sharpe": ("net_sharpe", ".2f"),
    "Turnover": ("mean_turnover", ".1%"),
}
_GAPS = {  # heading: the difference, its scale and its format
    "Δ return": ("net_compound_return", 100, "+z.1f"),
    "Δ volatility": ("net_volatility", 100, "+z.1f"),
    "Δ Sharpe": ("net_sharpe", 1, "+z.2f"),
}


def allocator(command: str, *more: object) -> None:
    with redirect_stdout(io.StringIO()):
        status = cli.run([*shlex.split(command), *map(str, more)])
    if status:
        sys.exit(status)


def load(data: Path) -> None:
    allocator("import prices", data / "daily.parquet")
    allocator("import constituents --index sp500", data / "membership.csv")
    allocator("import factors", data / "factors.csv")
    # The only suspect returns of members. Left unreviewed, they would cost their holders nothing.
    allocator("data accept LEHMQ --month 2008-09 --reason 'Lehman Brothers went bankrupt'")
    allocator("data accept SBNY --month 2023-03 --reason 'Regulators closed Signature Bank'")


def run(
    studies: Mapping[str, tuple[str, list[str]]], first: str, last: str, options: list[str]
) -> dict[str, Summary]:
    """Each row by its title."""
    rows: dict[str, Summary] = {}
    for key, (flags, titles) in studies.items():
        name = f"{key}-{first}"
        allocator(f"study {name} --from {first} --to {last} {flags}", *options)
        with connected() as session:
            rows |= zip(titles, summarise(session, get_study(session, name)), strict=True)
    # Other names would give equal weight other returns.
    equal = [[path["equal_returns"] for path in row.paths] for row in rows.values()]
    np.testing.assert_allclose(equal, equal[:1] * len(equal), rtol=0, atol=1e-12)
    return rows


def table(rows: Mapping[str, Summary]) -> Iterator[str]:
    """Markdown. Each difference is the row's figure less the preset's."""

    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |"

    def number(value: float, spec: str) -> str:
        return format(value, spec).replace("-", "−")

    yield line(["Net of costs", *_FIGURES, *_GAPS])
    yield "|---|" + "--:|" * (len(_FIGURES) + len(_GAPS))
    for title, row in rows.items():
        gaps = replace(row, rival=rows[PRESET]).differences
        means = (number(row.mean(figure), spec) for figure, spec in _FIGURES.values())
        intervals = (
            "{} ({}, {})".format(*(number(scale * x, spec) for x in gaps[name]))
            if gaps[name]
            else ""
            for name, scale, spec in _GAPS.values()
        )
        yield line([title, *means, *intervals])
    if caveat := unreviewed_caveat(list(rows.values())):
        yield f"\n{caveat}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="Any other option, such as --workers 1, goes to every study."
    )
    parser.add_argument("data", type=Path, help="has daily.parquet, membership.csv, factors.csv")
    arguments, options = parser.parse_known_args()
    load(arguments.data)
    for heading, studies in ("Ten years of history", SAME_NAMES), ("Any age", ANY_AGE):
        for first, last in PERIODS:
            rows = run(studies, first, last, ["--sets", "10", *options])
            print(f"### {heading}, {first} to {last}\n", *table(rows), "", sep="\n", flush=True)


if __name__ == "__main__":
    main()
