"""Six made-up funds around a policy of 60% shares and 40% bonds. It needs no caps."""

import numpy as np
import pandas as pd

from allocator import backtest, simulated_market

shares = simulated_market().prices.dropna(axis=1).pct_change().loc["2014":"2021"]
rates, own = np.random.default_rng(0).normal(1e-4, 0.002, (2, len(shares)))
funds = {
    "WORLD": shares.mean(axis=1),
    "VALUE": shares.iloc[:, :15].mean(axis=1),
    "GROWTH": shares.iloc[:, 15:30].mean(axis=1),
    "BONDS": rates,
    "LONG": 2 * rates + own,
    "CREDIT": 0.7 * rates - 0.5 * own + 0.2 * shares.mean(axis=1),
}
prices = 100 * (1 + pd.DataFrame(funds)).cumprod()
classes = pd.DataFrame({"asset_class": ["shares"] * 3 + ["bonds"] * 3}, prices.columns)

result = backtest(
    prices,
    "2020-01",
    attributes=classes,
    preset="daily",
    track={"WORLD": 0.6, "BONDS": 0.4},
    constraints={
        "long_only": True,
        "max_tracking_error": 0.02,
        "max_active_groups": {"asset_class": 0.05},
    },
)
print(result)
print(result.active_weights.iloc[-1].round(3))
furthest = result.active_groups["asset_class", "bonds"].abs().max()
print(f"Bonds stayed within {furthest:.1%} of the policy's 40%.")
