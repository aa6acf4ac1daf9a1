"""The robust problem, its fast paths, and the cone program behind them."""
