"""The radius δ and the floor ᾱ, inferred from the returns."""

import math
from statistics import NormalDist

import numpy as np

from allocator.errors import InvalidInput
from allocator.model.estimation.frontier import Frontier
from allocator.model.estimation.norms import Norm
from allocator.model.estimation.quantile import chi_square_sum_quantile
from allocator.model.estimation.sample import Sample
from allocator.model.estimation.shrinkage import shrunk_covariance
from allocator.model.interface import Array, Calibration, Note

# The rules that rest on the profile statistic: the sign s in g, and the divisor of δ.
PROFILE_RULES: dict[str | float, tuple[int, int]] = {"corrected": (-1, 1), "published": (1, 4)}
_INFLATION_LIMIT = 100  # δ is flagged when g varies this many times more than the returns


def calibrate(
    sample: Sample,
    rho: float,
    *,
    radius: str | float,
    confidence: float,
    floor_confidence: float,
    hac_lags: int,
    norm: Norm,
) -> Calibration:
    """δ by the radius rule, then ᾱ = ρ − √δ‖φ‖v₀ for the plug-in Markowitz portfolio φ."""
    n, d = sample.observations, sample.assets
    _check(sample, radius, hac_lags)
    covariance = sample.covariance if radius in PROFILE_RULES else shrunk_covariance(sample)
    frontier = Frontier.of(sample.mean, covariance)
    plug_in = frontier.portfolio(rho)
    lambda1 = 2 * (frontier.lean(rho) + rho)  # as Σφ = Vφ + ρμ
    outcomes = sample.returns @ plug_in

    notes: tuple[Note, ...] = ()
    if isinstance(radius, str):
        scores, factor = sample.returns, 1.0
        if radius in PROFILE_RULES:
            sign, divisor = PROFILE_RULES[radius]
            scores = _scores(sample.returns, outcomes, sign, lambda1)
            # 1/(1 − μᵀΣ⁻¹μ) = 1 + μᵀV⁻¹μ, which does not cancel as d nears n.
            squared_sharpe = frontier.tilt_mean + frontier.safest_mean**2 / frontier.least_variance
            factor = (1 + squared_sharpe) / divisor
            notes = _inflation_notes(scores, sample, frontier, rho, lambda1)
        spectrum = np.linalg.eigvalsh(_long_run_gram(norm.whiten(scores), hac_lags))
        quantile = chi_square_sum_quantile(np.asarray(spectrum, float), confidence)
        delta = factor * quantile / n * d ** max(0, 1 - 2 / norm.p)
    else:
        delta = float(radius)

    standard_error = math.sqrt(_long_run_gram(outcomes[:, None], hac_lags).item() / n)
    allowance = NormalDist().inv_cdf(floor_confidence) * standard_error
    penalty = math.sqrt(delta) * norm(plug_in)
    return Calibration(
        delta=float(delta),
        alpha_bar=rho - penalty - allowance,
        v0=1 + allowance / penalty if penalty else math.inf,
        lambda1=lambda1,
        rho=rho,
        radius=radius if isinstance(radius, str) else "fixed",
        observations=n,
        assets=d,
        notes=notes,
    )


def _check(sample: Sample, radius: str | float, hac_lags: int) -> None:
    if sample.assets < 2:
        raise InvalidInput(f"Calibration needs at least 2 assets, not {sample.names[0]} alone.")
    if hac_lags >= sample.observations:
        raise InvalidInput(
            f"hac_lags = {hac_lags} needs more than {sample.observations} observations: lower it."
        )
    if radius in PROFILE_RULES:
        sample.require_regular(f'radius = "{radius}"', 'drop assets, or use radius = "mean"')


def _scores(returns: Array, outcomes: Array, sign: int, lambda1: float) -> Array:
    """gₖ = Rₖ + s·2(yₖRₖ − yₖ²1)/λ₁, with a λ₁ that is zero to rounding kept just off it."""
    divisor = math.copysign(max(abs(lambda1), 1e-12 * np.abs(outcomes).max()), lambda1)
    y = outcomes[:, None]
    return returns + (sign * 2 / divisor) * y * (returns - y)


def _inflation_notes(
    scores: Array, sample: Sample, frontier: Frontier, rho: float, lambda1: float
) -> tuple[Note, ...]:
    """g grows as φᵀΣφ/λ₁ = a/λ₁ + bλ₁. The larger of the two terms names the cause."""
    inflation = scores.var(axis=0).sum() / sample.variances.sum()
    if inflation <= _INFLATION_LIMIT:
        return ()
    theta = frontier.tilt_mean
    second_moment = frontier.least_variance + frontier.lean(rho) ** 2 * theta + rho**2
    if (lambda1 / 2) ** 2 * theta / (1 + theta) < second_moment / 2:
        code, cause = "lambda1_near_zero", f"λ₁ = {lambda1:.3g} is near zero"
    else:
        code, cause = "distant_target", f"The target of {rho:.3g} a row is far from the means"
    message = (
        f"{cause}, which inflates δ about {inflation:.3g} times and draws the portfolio towards "
        "equal weight."
    )
    return (Note("warning", code, message),)


def _long_run_gram(rows: Array, lags: int) -> Array:
    """A matrix with the non-zero eigenvalues of the rows' Newey–West covariance (divisor n).

    Bartlett's weights are the overlaps of windows of lags + 1 rows, so that covariance is the
    Gram matrix of the moving sums. Of its two Gram matrices this is the smaller.
    """
    n = len(rows)
    centred = rows - rows.mean(axis=0)
    sums = np.zeros((n + lags, rows.shape[1]))
    for lag in range(lags + 1):
        sums[lag : lag + n] += centred
    gram = sums.T @ sums if sums.shape[1] <= len(sums) else sums @ sums.T
    return gram / (n * (lags + 1))
