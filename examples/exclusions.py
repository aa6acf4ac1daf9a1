"""An index without its energy shares, followed as closely as 50 names can."""

import numpy as np

from allocator import backtest, simulated_market

market = simulated_market()
shares = np.random.default_rng(0).lognormal(19, 1, market.prices.shape[1])
caps = (market.prices.loc[["2020-12-31"]] * shares).stack().dropna()
energy = market.sectors.index[market.sectors == "Energy"]

result = backtest(
    market.prices,
    "2021-01",
    "2021-06",
    members=market.members,
    delistings=market.delistings,
    sectors=market.sectors,
    caps=caps.rename("market_cap").reset_index(),
    preset="daily",
    size="all",
    track="caps",
    objective="tracking_error",
    constraints={"long_only": True, "exclude": energy, "max_names": 50},
)
print(result)
print(result.active_groups.iloc[-1].round(3))
held, in_energy = (result.weights > 0).sum(axis=1), result.weights[energy].sum(axis=1)
print(f"At most {held.max()} names were held, and {in_energy.max():.1%} in energy.")
