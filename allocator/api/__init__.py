"""The public Python functions, which take what a pandas user has."""
