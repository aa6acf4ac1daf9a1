"""`backtest`: from DataFrames to a snapshot, through `decide`, to DataFrames. It has no store."""
