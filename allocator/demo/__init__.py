"""A simulated market, and a strategy that runs on it."""
