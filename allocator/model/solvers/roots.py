"""The root of a function of one number."""

from collections.abc import Callable
from typing import Any


def root(function: Callable[[float], float], low: float, high: float, **options: Any) -> float:
    """Brent's method, with the options of SciPy's `brentq`.

    SciPy ties the function that it is given into a reference cycle, which would keep a month's
    matrices alive until the next garbage collection. So ours goes in as an argument.
    """
    from scipy.optimize import brentq

    return float(brentq(_value, low, high, args=(function,), **options))


def _value(x: float, function: Callable[[float], float]) -> float:
    return function(x)
