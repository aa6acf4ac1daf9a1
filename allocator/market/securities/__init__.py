"""Tickers, index membership and random draws of names."""
