"""Markowitz on the returns that the market portfolio implies, with no views."""

import numpy as np

from allocator.errors import Blocked, supply
from allocator.model.comparators.classical import efficient, estimate_covariance
from allocator.model.estimation.sample import Sample
from allocator.model.estimation.shrinkage import shrinkage_weight
from allocator.model.interface import Allocation, Array, Note, Window
from allocator.model.limits.mandate import Mandate
from allocator.model.settings import ModelSettings

_RISK_AVERSION = 3.07


def black_litterman(window: Window, settings: ModelSettings, mandate: Mandate) -> Allocation:
    """The means are 3.07·Cov·w_market over all eligible members, picked out for those chosen."""
    if (market := window.market) is None:
        raise Blocked(
            "black_litterman needs the index's members: " + supply("run {}.", "constituents")
        )
    sample, members = Sample.of_settings(window, settings), Sample.of_settings(market, settings)
    weights, notes = _market_weights(market.caps)
    implied = _RISK_AVERSION * _covariance_with(weights, members, settings)[market.chosen]
    covariance = estimate_covariance(sample, settings)
    return efficient(implied, covariance, settings.rho, mandate).noting(*notes)


def _covariance_with(weights: Array, members: Sample, settings: ModelSettings) -> Array:
    """Cov·w, if possible without forming the covariance of the whole market."""
    if settings.shrinkage == "nonlinear":
        return estimate_covariance(members, settings) @ weights
    product = members.risk @ weights @ members.risk
    if settings.shrinkage:
        beta = shrinkage_weight(members)
        product = beta * product + (1 - beta) * members.variances.mean() * weights
    return product * members.unbiased


def _market_weights(caps: Array) -> tuple[Array, list[Note]]:
    known = np.isfinite(caps) & (caps > 0)
    if known.all():
        return caps / caps.sum(), []
    if not known.any():
        message = (
            "No capitalisations or index weights are known, so equal weights stand in for the "
            "market: " + supply("{} adds them.", "caps")
        )
        return np.full(len(caps), 1 / len(caps)), [Note("assumed", "equal_caps", message)]
    filled = np.where(known, caps, np.median(caps[known]))
    message = f"{np.sum(~known)} of {len(caps)} members have no capitalisation and get the median."
    return filled / filled.sum(), [Note("assumed", "median_caps", message)]
