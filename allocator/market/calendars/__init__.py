"""Months, exchanges, and the days on which each exchange trades."""
