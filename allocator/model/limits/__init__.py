"""The limits on a portfolio, as a user states them and as the solvers read them."""
