"""From a grid to columns with roles."""
