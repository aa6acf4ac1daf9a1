"""Four models on the same months and names, which the seed and the window decide."""

import pandas as pd

from allocator import backtest, simulated_market

market = simulated_market()
data = {"members": market.members, "delistings": market.delistings, "size": 50, "seed": 1}
models = {
    "DRMV": {},
    "Minimum variance": {"model": "min_variance", "shrinkage": True},
    "Risk parity": {"model": "risk_parity"},
    "Markowitz": {"model": "markowitz"},
}

results = {
    name: backtest(market.prices, "2020-02", name=name, **data, **settings)
    for name, settings in models.items()
}
figures = pd.DataFrame([result.summary().loc[name] for name, result in results.items()])
print(figures[["volatility", "mean_turnover", "net_sharpe"]].round(3))
results["DRMV"].plot(against=results["Markowitz"]).write_html("models.html")
