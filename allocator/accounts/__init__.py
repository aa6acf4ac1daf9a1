"""From a broker's positions and prices to orders."""
