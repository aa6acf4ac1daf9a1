"""Ledoit and Wolf's quadratic-inverse shrinkage: the sample's eigenvectors with new eigenvalues."""

import numpy as np

from allocator.model.estimation.axes import leading_axes
from allocator.model.estimation.sample import Sample
from allocator.model.interface import Array

_SQUARE = 0.05  # how near d/n may come to 1 before eigenvalues get a floor


def nonlinear_covariance(sample: Sample) -> Array:
    """The shrunk covariance, with the trace of the sample covariance of divisor n − 1."""
    sample.require_shrinkable()
    n, d = sample.effective_rows - 1, sample.assets
    values, axes = leading_axes(sample.risk, min(d, int(n + 1e-9)))
    shrunk, rest = _shrunk(1 / values, d, n)
    if sample.half_life:
        # The formula has a pole at d = n, which only equal weights cancel with a tiny eigenvalue.
        rest = min(rest, float(np.median(shrunk)))
    elif abs(d / n - 1) < _SQUARE:
        # The least eigenvalues lie too far apart for the kernel, and would stay near zero.
        floor = float(np.quantile(shrunk, 0.1))
        shrunk, rest = np.maximum(shrunk, floor), max(rest, floor)
    covariance = (axes.T * (shrunk - rest)) @ axes
    covariance[np.diag_indices(d)] += rest
    return np.asarray(covariance * (sample.unbiased * sample.variances.sum() / covariance.trace()))


def _shrunk(x: Array, d: int, n: float) -> tuple[Array, float]:
    """From the inverse eigenvalues: the new eigenvalues, and that of every other direction."""
    c = d / n
    h = (min(c**2, c**-2) / d) ** 0.35
    gaps = x - x[:, None]
    kernel = x / (gaps**2 + (h * x) ** 2)
    theta, hilbert = (kernel * gaps).mean(axis=1), (kernel * (h * x)).mean(axis=1)
    if d > n:
        return 1 / (x * (theta**2 + hilbert**2)), float(1 / ((c - 1) * x.mean()))
    shrunk = 1 / (x * ((1 - c + c * theta) ** 2 + (c * hilbert) ** 2))
    return shrunk, float(shrunk.min())  # for constant or duplicated names
