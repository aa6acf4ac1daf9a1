"""The calmest portfolio that stays within a tracking error of 3% a year from an index."""

import numpy as np

from allocator import backtest, simulated_market

market = simulated_market()
shares = np.random.default_rng(0).lognormal(19, 1, market.prices.shape[1])
caps = (market.prices.loc[["2020-12-31"]] * shares).stack().dropna()

result = backtest(
    market.prices,
    "2021-01",
    "2021-12",
    members=market.members,
    delistings=market.delistings,
    caps=caps.rename("market_cap").reset_index(),
    preset="daily",
    size="all",
    track="caps",
    constraints={"long_only": True, "max_tracking_error": 0.03},
)
print(result)
print(f"The highest estimate was {result.tracking_error['estimated'].max():.2%}.")
