"""Reading stored market data: snapshots, daily prices, quality checks and feeds."""
