"""Confidence intervals for the difference between two models.

All sets share one market history, so their spread understates the uncertainty. Months are resampled
instead, the same ones for every set, and in blocks that preserve volatility clustering.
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
    """`figure` of `ours` less that of `theirs`, both sets × months. None with too few months."""
    if not len(ours) or (months := ours.shape[1]) < LEAST_MONTHS:
        return None
    shares = np.column_stack([np.ones(months), resamples(months, seed).T]) / months
    differences = (figure(ours, shares) - figure(theirs, shares)).mean(axis=0)
    return Difference(float(differences[0]), *np.percentile(differences[1:], _PERCENTILES).tolist())


@lru_cache(maxsize=1)
def resamples(months: int, seed: int) -> Array:
    """How often each month occurs in each circular block resample, a row each."""
    rng = np.random.default_rng(abs(seed))
    starts = rng.integers(months, size=(_RESAMPLES, math.ceil(months / BLOCK), 1))
    drawn = (starts + np.arange(BLOCK)).reshape(_RESAMPLES, -1)[:, :months] % months
    return np.array([np.bincount(row, minlength=months) for row in drawn], dtype=float)


def annual_return(returns: Array, shares: Array) -> Array:
    """Sets × resamples. Each column of `shares` gives the months' weights in one resample."""
    return 12 * returns @ shares


def compound_return(returns: Array, shares: Array) -> Array:
    return np.asarray(np.expm1(annual_return(np.log1p(returns), shares)))


def volatility(returns: Array, shares: Array) -> Array:
    months, mean = len(shares), returns @ shares
    variance = (returns**2 @ shares - mean**2) * months / (months - 1)
    return np.asarray(np.sqrt(12 * np.maximum(variance, 1e-18)))


def sharpe(excess: Array, shares: Array) -> Array:
    return annual_return(excess, shares) / volatility(excess, shares)
