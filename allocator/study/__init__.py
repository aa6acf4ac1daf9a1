"""Studies: several models, each run on many random sets of names."""
