"""A mandate on 60 members of an index: bounds, a sector, a score and a cap on turnover."""

import numpy as np
import pandas as pd

from allocator import backtest, simulated_market

market = simulated_market()
symbols = market.prices.columns
ratings = pd.DataFrame({"esg": np.random.default_rng(0).integers(20, 90, len(symbols))}, symbols)

result = backtest(
    market.prices,
    "2022-01",
    members=market.members,
    delistings=market.delistings,
    sectors=market.sectors,
    attributes=ratings,
    benchmark=market.benchmark,
    preset="daily",
    size=60,
    constraints={
        "long_only": True,
        "max_weight": 0.04,
        "max_turnover": 0.10,
        "sectors": {"Energy": (0, 0.05)},
        "scores": {"esg": (60, np.inf)},
    },
)
print(result)
print(result.weights.iloc[-1].groupby(market.sectors).sum())
print(f"The lowest score in any month was {(result.weights @ ratings['esg']).min():.1f}.")
print(result.notes.query("kind == 'binding'")["code"].value_counts())
