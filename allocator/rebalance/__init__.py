"""Deciding a month, publishing it exactly once, and everything that follows from it."""
