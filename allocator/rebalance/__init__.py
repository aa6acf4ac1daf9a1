"""Publishing each month exactly once, then delivering and verifying it."""
