"""Months, calendars, return series, eligibility and draws. No database, clock or file."""
