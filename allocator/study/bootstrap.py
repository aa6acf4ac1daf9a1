"""How sure a difference between two models is.

The sets all live through one history, so the spread across them says little. Time is resampled
instead, in blocks that keep calm and stormy spells together, and alike for every set.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from allocator.model.interface import Array

BLOCK = 6  # months
LEAST_MONTHS = 4 * BLOCK
_RESAMPLES = 2000
_PERCENTILES = 2.5, 97.5


class Difference(NamedTuple):
    """The mean over the sets, and its 95% interval."""

    value: float
    low: float
    high: float


def difference(
    figure: Callable[[Array, Array], Array], ours: Array, theirs: Array, seed: int
) -> Difference | None:
    """`ours` and `theirs` are sets × months of returns. None if there are too few."""
    if not len(ours) or (months := ours.shape[1]) < LEAST_MONTHS:
        return None
    shares = np.column_stack([np.ones(months), resamples(months, seed).T]) / months
    gaps = (figure(ours, shares) - figure(theirs, shares)).mean(axis=0)
    return Difference(float(gaps[0]), *np.percentile(gaps[1:], _PERCENTILES).tolist())


@lru_cache(maxsize=1)
def resamples(months: int, seed: int) -> Array:
    """How often each month occurs in each circular block resample, a row each."""
    chance = np.random.default_rng(abs(seed))
    starts = chance.integers(months, size=(_RESAMPLES, math.ceil(months / BLOCK), 1))
    drawn = (starts + np.arange(BLOCK)).reshape(_RESAMPLES, -1)[:, :months] % months
    return np.array([np.bincount(row, minlength=months) for row in drawn], dtype=float)


def annual_return(returns: Array, shares: Array) -> Array:
    """For each set, under each column of `shares`: the months' shares of a resample."""
    return 12 * returns @ shares


def volatility(returns: Array, shares: Array) -> Array:
    months, mean = len(shares), returns @ shares
    variance = (returns**2 @ shares - mean**2) * months / (months - 1)
    return np.asarray(np.sqrt(12 * np.maximum(variance, 1e-18)))


def sharpe(excess: Array, shares: Array) -> Array:
    return annual_return(excess, shares) / volatility(excess, shares)
