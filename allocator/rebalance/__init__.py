"""Publishing each month exactly once, and everything that follows from it."""
