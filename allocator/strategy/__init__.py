"""Deciding months from a snapshot of the market. No database, clock or file."""
