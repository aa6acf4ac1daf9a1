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
    _check(sample, radius, hac_lags)
    n, d = sample.effective_rows, sample.assets

    def radius_for(gram: Array, factor: float = 1.0) -> float:
        quantile = chi_square_sum_quantile(np.asarray(np.linalg.eigvalsh(gram), float), confidence)
        return float(factor * quantile / n * d ** max(0, 1 - 2 / norm.p))

    notes: tuple[Note, ...] = ()
    if radius in PROFILE_RULES:
        sign, divisor = PROFILE_RULES[radius]
        frontier = Frontier.of(sample.mean, sample.covariance)
        scores = _scores(sample.returns, frontier, rho, sign)
        # 1/(1 − μᵀΣ⁻¹μ) = 1 + μᵀV⁻¹μ, which does not cancel as d nears n.
        squared_sharpe = frontier.tilt_mean + frontier.safest_mean**2 / frontier.least_variance
        gram = _long_run_gram(norm.whiten(scores), sample, hac_lags)
        delta = radius_for(gram, (1 + squared_sharpe) / divisor)
        notes = _inflation_notes(scores, sample, frontier, rho)
    else:
        delta = (
            radius_for(_mean_gram(sample, norm, hac_lags)) if radius == "mean" else float(radius)
        )
        frontier = Frontier.of(sample.mean, _regularised(sample, delta, norm))

    plug_in = frontier.portfolio(rho)
    outcomes = (sample.returns @ plug_in)[:, None]
    standard_error = math.sqrt(_long_run_gram(outcomes, sample, hac_lags).item() / n)
    allowance = NormalDist().inv_cdf(floor_confidence) * standard_error
    penalty = math.sqrt(delta) * norm(plug_in)
    return Calibration(
        delta=float(delta),
        alpha_bar=rho - penalty - allowance,
        v0=1 + allowance / penalty if penalty else math.inf,
        lambda1=_lambda1(frontier, rho),
        rho=rho,
        radius=radius if isinstance(radius, str) else "fixed",
        observations=sample.observations,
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


def _regularised(sample: Sample, delta: float, norm: Norm) -> Array:
    """A covariance for the plug-in portfolio that has an inverse, however few the rows."""
    if not sample.half_life:
        return shrunk_covariance(sample)
    sample.require_risk()
    least = 1e-11 * sample.variances.sum() / norm(np.ones(sample.assets)) ** 2
    return norm.ridged(sample.covariance, max(delta, least))


def _lambda1(frontier: Frontier, rho: float) -> float:
    return 2 * (frontier.lean(rho) + rho)  # as Σφ = Vφ + ρμ


def _scores(returns: Array, frontier: Frontier, rho: float, sign: int) -> Array:
    """gₖ = Rₖ + s·2(yₖRₖ − yₖ²1)/λ₁, with a λ₁ that is zero to rounding kept just off it."""
    y, lambda1 = (returns @ frontier.portfolio(rho))[:, None], _lambda1(frontier, rho)
    divisor = math.copysign(max(abs(lambda1), 1e-12 * np.abs(y).max()), lambda1)
    return np.asarray(returns + (sign * 2 / divisor) * y * (returns - y))


def _inflation_notes(
    scores: Array, sample: Sample, frontier: Frontier, rho: float
) -> tuple[Note, ...]:
    """g grows as φᵀΣφ/λ₁ = a/λ₁ + bλ₁. The larger of the two terms names the cause."""
    inflation = (
        np.sum(sample.deviations(scores) ** 2) / sample.observations / sample.variances.sum()
    )
    if inflation <= _INFLATION_LIMIT:
        return ()
    theta, lambda1 = frontier.tilt_mean, _lambda1(frontier, rho)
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


def _mean_gram(sample: Sample, norm: Norm, lags: int) -> Array:
    if sample.half_life and not lags and sample.assets <= sample.observations:
        return norm.whiten(norm.whiten(sample.covariance).T)  # which is needed anyway
    return _long_run_gram(norm.whiten(sample.returns), sample, lags)


def _long_run_gram(rows: Array, sample: Sample, lags: int) -> Array:
    """A matrix with the non-zero eigenvalues of the rows' Newey–West covariance.

    Bartlett's weights are the overlaps of windows of lags + 1 rows, so that covariance is the
    Gram matrix of the moving sums. Of its two Gram matrices this is the smaller.
    """
    n, centred = len(rows), sample.deviations(rows)
    sums = np.zeros((n + lags, rows.shape[1]))
    for lag in range(lags + 1):
        sums[lag : lag + n] += centred
    gram = sums.T @ sums if sums.shape[1] <= len(sums) else sums @ sums.T
    return gram / (n * (lags + 1))
