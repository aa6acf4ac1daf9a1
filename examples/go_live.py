"""From a backtest to a live strategy, in a throwaway database, which gives the same weights."""

import io
import os
import subprocess
import sys
from tempfile import TemporaryDirectory

import pandas as pd

from allocator import backtest, simulated_market

prices = simulated_market().prices.dropna(axis=1).iloc[:, :12]
result = backtest(prices, "2024-01", "2024-12", preset="daily", constraints={"long_only": True})
result.to_toml("mine.toml")
prices.to_csv("prices.csv")

with TemporaryDirectory() as home:
    variables = {k: v for k, v in os.environ.items() if not k.startswith("ALLOCATOR_")}
    variables["ALLOCATOR_HOME"] = home

    def allocator(command: str) -> str:
        words = [sys.executable, "-m", "allocator", *command.split()]
        return subprocess.check_output(words, env=variables, text=True)

    allocator("import prices prices.csv --adjusted")
    allocator("strategy add mine --file mine.toml")
    allocator("backfill mine --from 2024-01 --to 2024-12")
    published = pd.read_csv(io.StringIO(allocator("weights mine --format csv")), index_col="symbol")

gap = (published["weight"] - result.weights.loc["2024-12"]).abs().max()
print(f"The published weights differ from the backtest's by {gap:.12f}.")
