"""The search for the ridge κ that equals √δ·√(wᵀVw)/‖w‖ at the portfolio it leads to."""

import math
from collections.abc import Iterator

_STEPS = 40
_LEAST = 1e-7  # of the variance: below it, V + κI is too near singular to trust


class RidgeSearch:
    """Secant steps on log κ. Take a κ, and report the κ that its portfolio implies."""

    def __init__(self, start: float, variance: float) -> None:
        self._ridge, self._least = start, _LEAST * variance
        self._last: tuple[float, float] | None = None

    def __iter__(self) -> Iterator[float]:
        for _ in range(_STEPS):
            if not self._ridge > self._least > 0:
                return
            yield self._ridge

    def settles_on(self, implied: float) -> bool:
        tried, image = math.log(self._ridge), math.log(max(implied, self._least / 2))
        slope = 0.0
        if self._last and self._last[0] != tried:
            # The map is a contraction; a slope outside this range is noise.
            slope = min(max((image - self._last[1]) / (tried - self._last[0]), 0), 0.9)
        self._ridge, self._last = math.exp(tried + (image - tried) / (1 - slope)), (tried, image)
        return abs(image - tried) < 1e-10
