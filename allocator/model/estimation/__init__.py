"""From returns to moments, norms, the radius δ and the floor ᾱ."""
