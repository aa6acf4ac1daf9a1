"""The shrunk covariance of Ollila and Raninen (2018)."""

import numpy as np

from allocator.errors import InvalidInput
from allocator.model.estimation.sample import Sample
from allocator.model.interface import Array


def shrunk_covariance(sample: Sample) -> Array:
    """βS + (1 − β)(tr S/d)I, for the sample covariance S of divisor n − 1."""
    n, d, beta = sample.observations, sample.assets, shrinkage_weight(sample)
    unbiased = sample.covariance * (n / (n - 1))
    return np.asarray(beta * unbiased + (1 - beta) * np.trace(unbiased) / d * np.eye(d))


def shrinkage_weight(sample: Sample) -> float:
    """β = (γ − 1)/(γ − 1 + κ(2γ + d)/n + (γ + d)/(n − 1)), for sphericity γ and kurtosis κ."""
    n, d = sample.observations, sample.assets
    if n < 4:
        raise InvalidInput(f"Too few rows of returns ({n}): shrinkage needs at least 4.")
    if sample.constant.all():
        raise InvalidInput(f"The returns of {sample.named(sample.constant)} are all constant.")
    gamma, kappa = _sphericity(sample.returns), _elliptical_kurtosis(sample)
    noise = kappa * (2 * gamma + d) / n + (gamma + d) / (n - 1)
    return float(np.clip((gamma - 1) / (gamma - 1 + noise), 0, 1))


def _sphericity(returns: Array) -> float:
    """nd/(n − 1)·(tr C² − 1/n) within [1, d], for the spatial sign covariance C."""
    n, d = returns.shape
    offsets = returns - _spatial_median(returns)
    signs = offsets / _lengths(offsets)[:, None]
    gram = signs.T @ signs if d <= n else signs @ signs.T
    return float(np.clip(n * d / (n - 1) * (np.sum(gram**2) / n**2 - 1 / n), 1, d))


def _spatial_median(points: Array) -> Array:
    """The point with the least total distance to the rows, by Weiszfeld's iteration."""
    centre: Array = points.mean(axis=0)
    for _ in range(500):
        lengths = _lengths(points - centre)
        pull = 1 / lengths
        centre, before = pull @ points / pull.sum(), centre
        if np.linalg.norm(centre - before) <= 1e-11 * lengths.mean():
            break
    return centre


def _lengths(rows: Array) -> Array:
    """Each row's length, kept above zero for a row that coincides with the centre."""
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return np.asarray(np.maximum(lengths, 1e-14 * lengths.max()))


def _elliptical_kurtosis(sample: Sample) -> float:
    """A third of the assets' mean excess kurtosis, corrected for bias."""
    n, varying = sample.observations, ~sample.constant
    squares = sample.risk[:, varying] ** 2
    excess = n * np.sum(squares**2, axis=0) / sample.variances[varying] ** 2 - 3
    unbiased = (n - 1) / ((n - 2) * (n - 3)) * ((n + 1) * excess + 6)
    return max(-2 / (sample.assets + 2), float(unbiased.mean()) / 3)
