"""Exchange rates, and the conversion of returns into a base currency."""
