"""Minimum variance under quadratic trading costs, tuned by cross-validation."""

import numpy as np

from allocator.errors import InvalidInput
from allocator.model.comparators.classical import nearest
from allocator.model.estimation.sample import Sample
from allocator.model.interface import Allocation, Array, Note, Window
from allocator.model.limits.mandate import Mandate
from allocator.model.settings import ModelSettings

FOLDS = 10
_VOLUMES = np.array([0, 0.005, 0.01, 0.025, 0.05, 0.1])


def olivares_nadal_demiguel(
    window: Window, settings: ModelSettings, mandate: Mandate
) -> Allocation:
    """Trade a volume τ from the holdings towards minimum variance; all the way at inception."""
    sample = Sample.of(window, "monthly")
    weights, notes = _safest(sample), []
    if window.drifted is not None:
        start = _reinvested(window.drifted)
        volume = _best_volume(sample, start)
        weights = _towards(weights, start, np.array([volume]))[0]
        message = f"Cross-validation chose a trading volume of {volume:.1%}."
        notes.append(Note("assumed", "trading_volume", message, applied=volume))
    if mandate.admits(weights):
        return Allocation(weights, tuple(notes))
    # Where weights sum to 1, variance plus cost grows with the squared V-distance from `weights`.
    return nearest(weights, sample.covariance, mandate).noting(*notes)


def _safest(sample: Sample) -> Array:
    sample.require_regular("olivares_nadal_demiguel", "hold fewer names")
    direction = np.linalg.solve(sample.covariance, np.ones(sample.assets))
    return np.asarray(direction / direction.sum())


def _reinvested(drifted: Array) -> Array:
    """The holdings, with the leavers' weight spread over the entrants, or over all if none."""
    takers = drifted == 0 if (drifted == 0).any() else np.ones(len(drifted), dtype=bool)
    return np.asarray(drifted + takers * (1 - drifted.sum()) / takers.sum())


def _towards(target: Array, start: Array, volumes: Array) -> Array:
    """For each volume, the portfolio that far from the start in Σ|·|, stopping at the target."""
    distance = max(np.abs(target - start).sum(), 1e-300)
    return np.asarray(start + np.outer(np.minimum(volumes / distance, 1), target - start))


def _best_volume(sample: Sample, start: Array) -> float:
    """The volume whose returns on the held-out intervals vary least."""
    if sample.observations < FOLDS:
        raise InvalidInput(f"Cross-validation needs {FOLDS} months: lengthen the window.")
    outcomes = []
    for fold in np.array_split(np.arange(sample.observations), FOLDS):
        training = Sample(np.delete(sample.returns, fold, axis=0), sample.names)
        outcomes.append(sample.returns[fold] @ _towards(_safest(training), start, _VOLUMES).T)
    return float(_VOLUMES[np.vstack(outcomes).var(axis=0).argmin()])
