"""A first backtest. Put your own adjusted closes, dates by symbols, in the place of `prices`."""

from allocator import backtest, simulated_market

prices = simulated_market().prices.dropna(axis=1).iloc[:, :30]

result = backtest(prices, preset="daily", constraints={"long_only": True})
print(result)
print(result.weights.iloc[-1].nlargest(5))
print("The report is in", result.report("first.html"))
