"""Limits as the constraints of a cvxpy program."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from allocator.model.limits.forms import Range
from allocator.model.limits.mandate import Mandate


def within_bounds(weights: Any, mandate: Mandate) -> Iterator[Any]:
    """The budget and the bounds. A pinned weight gets an equation, which leaves an interior."""
    lower, upper = mandate.lower, mandate.upper
    yield weights.sum() == 1
    if (pinned := lower == upper).any():
        yield weights[pinned] == lower[pinned]
    if (floored := np.isfinite(lower) & ~pinned).any():
        yield weights[floored] >= lower[floored]
    if (capped := np.isfinite(upper) & ~pinned).any():
        yield weights[capped] <= upper[capped]


def within_range(formula: Any, limit: Range) -> list[Any]:
    value, least, most = (x / limit.scale for x in (formula, limit.least, limit.most))
    if least == most:
        return [value == least]
    floor = [value >= least] if least > -math.inf else []
    return floor + ([value <= most] if most < math.inf else [])
