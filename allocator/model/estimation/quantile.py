"""Quantiles of a weighted sum of χ²₁ variables, by inverting its Laplace transform.

With the weights λ scaled so that the largest is 1, Q = ½Σλⱼχ²₁ has the cumulant function
K(s) = −½Σ log(1 − λⱼs), and P(Q > x) = (1/2πi) ∫ exp(K(s) − sx)/s ds along any upward path that
crosses the real axis between 0 and 1. On a hyperbola that opens to the right the integrand dies
out double-exponentially, so a short trapezoid sum serves for any number of weights.
"""

import math

import numpy as np

from allocator.errors import SolverFailed
from allocator.model.interface import Array

# The integrand decays in directions between 45° and 90°; the asymptote lies midway.
_TILT = math.pi / 8
_STEP = 0.1
_NODES = _STEP * (np.arange(90) + 0.5)  # the upper half; the lower is its conjugate
_PATH = math.sin(_TILT) * (np.cosh(_NODES) - 1) + 1j * math.cos(_TILT) * np.sinh(_NODES)
_TANGENT = math.sin(_TILT) * np.sinh(_NODES) + 1j * math.cos(_TILT) * np.cosh(_NODES)


def chi_square_sum_quantile(weights: Array, confidence: float) -> float:
    """The x with P(Σ weightsⱼ·χ²₁ ≤ x) = confidence, for a confidence of one half or more."""
    largest = float(weights.max())
    if largest <= 0:
        return 0.0
    scaled = weights[weights > 0] / largest
    tail = 1 - confidence
    vertex = _chernoff_point(scaled, tail)
    width = min(vertex, 1 - vertex)
    path = vertex + width * _PATH
    cumulant = _cumulant(scaled, path)
    measure = width * _TANGENT * _STEP / math.pi

    x = 0.5 * float(np.sum(scaled / (1 - scaled * vertex)))  # Chernoff's bound on the quantile
    for _ in range(50):  # Newton's method on log P(Q > x) against log x
        terms = np.exp(cumulant - path * x) * measure
        survival, density = (terms / path).sum().imag, terms.sum().imag
        step = math.log(survival / tail) * survival / (density * x)
        x *= math.exp(step)
        if abs(step) < 1e-10:
            return 2 * largest * x
    raise SolverFailed(f"The {confidence} quantile did not converge: try a lower confidence.")


def _cumulant(scaled: Array, path: np.ndarray) -> np.ndarray:
    """K along the path, in real arithmetic: numpy's complex logarithm is several times slower."""
    real, imaginary = 1 - np.outer(path.real, scaled), np.outer(path.imag, scaled)
    modulus = np.log(real * real + imaginary * imaginary).sum(axis=1)
    return np.asarray(-0.25 * modulus + 0.5j * np.arctan2(imaginary, real).sum(axis=1))


def _chernoff_point(scaled: Array, tail: float) -> float:
    """Roughly the s with sK′(s) − K(s) = −log(tail), near which the integrand cancels least."""
    rate = -math.log(tail)
    # Both starts lie above the root of a convex function, so Newton's steps descend to it.
    s = min(math.sqrt(4 * rate / (scaled @ scaled)), 1 - 1 / (4 * rate + 4))
    while True:
        odds = scaled * s / (1 - scaled * s)
        excess = 0.5 * float(np.sum(odds - np.log1p(odds))) - rate
        if not excess > 0.05 * rate:
            return s
        s -= 2 * s * excess / float(odds @ odds)
