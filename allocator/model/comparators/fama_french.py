"""Markowitz on the moments of a three-factor model, after Fan, Liao and Mincheva."""

import math

import numpy as np

from allocator.errors import Blocked, listing, supply
from allocator.model.comparators.classical import efficient
from allocator.model.estimation.sample import Sample, over_horizon
from allocator.model.interface import Allocation, Array, Note, Window
from allocator.model.limits.mandate import Mandate
from allocator.model.settings import ModelSettings

FACTORS = ("MKT-RF", "SMB", "HML")
_THRESHOLD = 0.01
_EIGENVALUE_FLOOR = 0.001  # of their mean


def fama_french(window: Window, settings: ModelSettings, mandate: Mandate) -> Allocation:
    """With r = Bf + u and no intercept: mean Bf̄, covariance B·cov(f)·Bᵀ + thresholded cov(u)."""
    sample = Sample.of_settings(window, settings)
    factors = over_horizon(_factors(window), settings.return_horizon)
    loadings = np.linalg.lstsq(sample.emphasis * factors, sample.emphasis * sample.returns)[0]
    shares = sample.shares if sample.half_life else None
    systematic = loadings.T @ np.cov(factors, rowvar=False, aweights=shares) @ loadings
    own = _thresholded(sample.returns - factors @ loadings, sample)
    covariance, notes = _floored(systematic + own)
    mean = sample.average(factors) @ loadings
    return efficient(mean, covariance, settings.rho, mandate).noting(*notes)


def _factors(window: Window) -> Array:
    if lacking := [f for f in FACTORS if not np.isfinite(window.factors.get(f, np.nan)).all()]:
        raise Blocked(
            f"fama_french needs {listing(lacking)} for every month of the window: "
            + supply("run {}.", "factors")
        )
    return np.column_stack([window.factors[factor] for factor in FACTORS])


def _thresholded(residuals: Array, sample: Sample) -> Array:
    """Keep the diagonal, and sᵢⱼ where |sᵢⱼ| ≥ 3C√(θᵢⱼ·ln d/n), for θᵢⱼ the variance of uᵢuⱼ."""
    n, d = sample.effective_rows, sample.assets
    deviations = sample.deviations(residuals)
    squares = deviations * (residuals - sample.average(residuals))
    products = deviations.T @ deviations / sample.observations
    theta = squares.T @ squares / sample.observations - products**2
    kept = products**2 >= (3 * _THRESHOLD) ** 2 * math.log(d) / n * theta
    np.fill_diagonal(kept, True)
    return np.where(kept, products * sample.unbiased, 0.0)


def _floored(covariance: Array) -> tuple[Array, list[Note]]:
    values, vectors = np.linalg.eigh(covariance)
    floor = float(_EIGENVALUE_FLOOR * values.mean())
    if values[0] >= floor:
        return covariance, []
    message = (
        f"{np.sum(values < floor)} eigenvalues of the thresholded covariance were raised to "
        f"{floor:.3g}; the least was {values[0]:.3g}."
    )
    note = Note("assumed", "eigenvalue_floor", message, float(values[0]), floor)
    return (vectors * np.maximum(values, floor)) @ vectors.T, [note]
