"""`backtest`: from DataFrames to a snapshot, through `decide`, to DataFrames. No database."""
