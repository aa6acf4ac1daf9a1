"""Self-contained HTML reports."""

COST = 0.001  # what net figures pay by default, as a fraction of the value traded
