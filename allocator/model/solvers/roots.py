"""The root of a function of one number."""

from collections.abc import Callable
from typing import Any

# At the last price, what is priced misses its peak by at most 1e-10 of the objective.
_LAST_PRICE = 0.05 * 4**19


def root(function: Callable[[float], float], low: float, high: float, **options: Any) -> float:
    """Brent's method, with the options of SciPy's `brentq`.

    SciPy ties the function that it is given into a reference cycle, which would keep a month's
    matrices alive until the next garbage collection. So ours goes in as an argument.
    """
    from scipy.optimize import brentq

    return float(brentq(_value, low, high, args=(function,), **options))


def bracket(slack: Callable[[float], float], first: float) -> tuple[float, float]:
    """Two prices on either side of a rising slack's root, or else the last two that were tried.

    Each is only a little past where the secant points, since a far one trades many more names.
    """
    low, high = 0.0, first
    while slack(high) < 0 and high < _LAST_PRICE:
        slope = (slack(high) - slack(low)) / (high - low)
        step = -1.5 * slack(high) / slope if slope > 0 else 3 * high
        low, high = high, min(high + min(max(step, high / 4), 3 * high), _LAST_PRICE)
    return low, high


def _value(x: float, function: Callable[[float], float]) -> float:
    return function(x)
