"""The public Python functions, which take arrays and DataFrames."""
