"""The shrunk covariance of Ollila and Raninen (2018)."""

import numpy as np

from allocator.model.estimation.sample import Sample
from allocator.model.interface import Array


def shrunk_covariance(sample: Sample) -> Array:
    """βS + (1 − β)(tr S/d)I, for the sample covariance S of divisor n − 1."""
    d, beta = sample.assets, shrinkage_weight(sample)
    unbiased = sample.covariance * sample.unbiased
    return np.asarray(beta * unbiased + (1 - beta) * np.trace(unbiased) / d * np.eye(d))


def shrinkage_weight(sample: Sample) -> float:
    """β = (γ − 1)/(γ − 1 + κ(2γ + d)/n + (γ + d)/(n − 1)), for sphericity γ and kurtosis κ."""
    sample.require_shrinkable()
    n, d = sample.effective_rows, sample.assets
    gamma, kappa = _sphericity(sample), _elliptical_kurtosis(sample)
    noise = kappa * (2 * gamma + d) / n + (gamma + d) / (n - 1)
    return float(np.clip((gamma - 1) / (gamma - 1 + noise), 0, 1))


def _sphericity(sample: Sample) -> float:
    """nd/(n − 1)·(tr C² − 1/n) within [1, d], for the spatial sign covariance C."""
    n, d, rows = sample.effective_rows, sample.assets, sample.observations
    counts = sample.shares / sample.shares.max()
    offsets = sample.returns - _spatial_median(sample.returns, counts)
    signs = offsets / _lengths(offsets)[:, None] * np.sqrt(counts)[:, None]
    gram = signs.T @ signs if d <= rows else signs @ signs.T
    return float(np.clip(n * d / (n - 1) * (np.sum(gram**2) / counts.sum() ** 2 - 1 / n), 1, d))


def _spatial_median(points: Array, counts: Array) -> Array:
    """The point with the least total distance to the rows, by Weiszfeld's iteration."""
    centre: Array = points.mean(axis=0)
    for _ in range(500):
        lengths = _lengths(points - centre)
        pull = counts / lengths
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
    n, varying = sample.effective_rows, ~sample.constant
    rows = sample.observations
    plain = (sample.returns - sample.mean)[:, varying] * rows**-0.5
    fourth = rows * np.sum(plain**2 * sample.risk[:, varying] ** 2, axis=0)
    excess = fourth / sample.variances[varying] ** 2 - 3
    unbiased = (n - 1) / ((n - 2) * (n - 3)) * ((n + 1) * excess + 6)
    return max(-2 / (sample.assets + 2), float(unbiased.mean()) / 3)
