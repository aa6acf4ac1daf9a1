"""Two ways to share out risk without means, shorts or an inverse covariance."""

import math
from collections.abc import Callable

import numpy as np

from allocator.errors import Infeasible, InvalidInput
from allocator.model.comparators.classical import estimate_covariance, projected
from allocator.model.estimation.sample import Sample
from allocator.model.interface import Allocation, Array, Window
from allocator.model.limits.mandate import Mandate
from allocator.model.settings import ModelSettings


def risk_parity(window: Window, settings: ModelSettings, mandate: Mandate) -> Allocation:
    """Long-only weights with equal wᵢ(Vw)ᵢ."""
    return _under_mandate(_equal_contributions, window, settings, mandate)


def hrp(window: Window, settings: ModelSettings, mandate: Mandate) -> Allocation:
    """López de Prado's hierarchical risk parity, with single linkage."""
    # The method depends on the order of the names, so it is always given the same one.
    order = np.argsort(window.names, kind="stable")
    return _under_mandate(
        lambda covariance: _bisected(covariance, order), window, settings, mandate
    )


def _under_mandate(
    rule: Callable[[Array], Array], window: Window, settings: ModelSettings, mandate: Mandate
) -> Allocation:
    sample = Sample.of_settings(window, settings)
    if sample.constant.any():
        raise InvalidInput(
            f"The returns of {sample.named(sample.constant)} are constant, so {settings.model} has "
            "no risk to share out: exclude them."
        )
    covariance = estimate_covariance(sample, settings, regular=False)
    return projected(rule(covariance), sample, settings, mandate, covariance)


def _equal_contributions(covariance: Array) -> Array:
    """Newton's method on ½yᵀVy − Σ log y, which is least where every yᵢ(Vy)ᵢ is 1."""

    def loss(y: Array) -> float:
        return float(y @ covariance @ y / 2 - np.log(y).sum()) if y.min() > 0 else math.inf

    alone = covariance.diagonal() ** -0.5
    y = alone * math.sqrt(len(alone) / max(float(alone @ covariance @ alone), 1))
    for _ in range(100):
        excess = y * (covariance @ y) - 1
        if np.abs(excess).max() < 1e-11:
            return np.asarray(y / y.sum())
        if (y / alone).max() > 1e5:
            break
        hessian = y[:, None] * covariance * y
        hessian[np.diag_indices(len(y))] += 1
        step = np.linalg.solve(hessian, excess)  # as a fraction of y
        if step @ excess > 0.1:  # nearer than this, a full step always descends
            before = loss(y)
            while loss(y * (1 - step)) > before - 0.1 * step @ excess:
                step /= 2
        y = y * (1 - step)
    raise Infeasible(
        "Some long-only mix of these names has no risk in the window, so risk_parity has none to "
        "share out: set shrinkage = true."
    )


def _bisected(covariance: Array, order: np.ndarray) -> Array:
    """Line the names up by cluster, then halve the line again and again, favouring the calmer."""
    variances, weights = covariance.diagonal(), np.ones(len(order))

    def variance(names: np.ndarray) -> float:
        mix = 1 / variances[names]
        return max(float(mix @ covariance[np.ix_(names, names)] @ mix / mix.sum() ** 2), 1e-300)

    lines = [_by_cluster(covariance, order)] if len(order) > 1 else []
    while lines:
        halves = np.split(line := lines.pop(), [len(line) // 2])
        risks = [variance(half) for half in halves]
        for half, other in zip(halves, reversed(risks), strict=True):
            weights[half] *= other / sum(risks)
        lines += [half for half in halves if len(half) > 1]
    return weights


def _by_cluster(covariance: Array, order: np.ndarray) -> np.ndarray:
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import squareform

    volatilities = np.sqrt(covariance.diagonal()[order])
    correlations = covariance[np.ix_(order, order)] / np.outer(volatilities, volatilities)
    distances = np.sqrt(np.clip((1 - squareform(correlations, checks=False)) / 2, 0, 1))
    return np.asarray(order[leaves_list(linkage(distances, "single"))])
