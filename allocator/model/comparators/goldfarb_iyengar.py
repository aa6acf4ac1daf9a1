"""Goldfarb and Iyengar's robust factor model: confidence regions for means and loadings."""

import math
from dataclasses import dataclass

import numpy as np

from allocator.errors import Blocked, Infeasible, InvalidInput, listing, supply
from allocator.model.comparators.factor_risk import FactorRisk
from allocator.model.estimation.sample import Sample, over_horizon
from allocator.model.interface import Allocation, Array, Note, Window
from allocator.model.limits.mandate import Mandate
from allocator.model.limits.quadratic import Quadratic
from allocator.model.settings import ModelSettings
from allocator.model.solvers.risk import Risk
from allocator.model.solvers.selection import optimise

BENCHMARKS = ("DJA", "NDX", "SPC", "RUT", "TYX")
_COMPONENTS = 5
_CONFIDENCE = 0.95


def goldfarb_iyengar(window: Window, settings: ModelSettings, mandate: Mandate) -> Allocation:
    """The least worst-case variance among portfolios whose worst-case mean is at least ρ."""
    benchmarks, notes = _benchmarks(window)
    sample = Sample.of(window, settings.return_horizon)
    model = estimate(sample, over_horizon(benchmarks, settings.return_horizon))
    if (best := model.best_return()) < settings.rho:
        raise Infeasible(
            f"No portfolio has a worst-case mean of {settings.rho:.6g} under goldfarb_iyengar; "
            f"the best is {best:.6g}: lower target_return."
        )
    weights = model.least_risky(settings.rho)
    if weights is not None and mandate.admits(weights):
        return Allocation(weights, tuple(notes))
    return optimise(_WorstCase(model, settings.rho), mandate).noting(*notes)


def estimate(sample: Sample, benchmarks: Array) -> FactorRisk:
    """Regress on the leading principal components and the benchmarks, all centred."""
    from scipy.special import fdtri

    n = sample.observations
    components = sample.risk @ np.linalg.eigh(sample.covariance)[1][:, -_COMPONENTS:]
    basis = _orthonormal(np.column_stack([components, benchmarks - benchmarks.mean(axis=0)]))
    m = basis.shape[1]
    centred = sample.returns - sample.mean
    explained = basis.T @ centred
    squares = np.sum((centred - basis @ explained) ** 2, axis=0)
    if (exact := sample.constant | (squares <= 1e-12 * n * sample.variances)).any():
        raise InvalidInput(
            f"goldfarb_iyengar's {m} factors explain {sample.named(exact)} exactly: it needs more "
            f"than {_COMPONENTS} names, none constant, and more observations than factors."
        )
    freedom = n - m - 1
    residual = squares / freedom
    return FactorRisk(
        mean=sample.mean,
        mean_radius=np.sqrt(fdtri(1, freedom, _CONFIDENCE) * residual / n),
        loadings=explained / np.sqrt(n - 1),
        loading_radius=np.sqrt(m * fdtri(m, freedom, _CONFIDENCE) * residual / (n - 1)),
        residual=residual,
    )


def _orthonormal(factors: Array) -> Array:
    """A basis of the factors' span, on which alone the model depends."""
    basis, singular, _ = np.linalg.svd(factors, full_matrices=False)
    return np.asarray(basis[:, singular > 1e-10 * singular[0]])


def _benchmarks(window: Window) -> tuple[Array, list[Note]]:
    covering = [b for b in BENCHMARKS if np.isfinite(window.benchmarks.get(b, np.nan)).all()]
    if not covering:
        raise Blocked(
            f"goldfarb_iyengar needs at least one of {listing(BENCHMARKS)} for every month of the "
            "window: " + supply("run {}.", "benchmarks")
        )
    notes = []
    if lacking := [name for name in BENCHMARKS if name not in covering]:
        message = f"Left out of the factors, for not covering the window: {listing(lacking)}."
        notes.append(Note("assumed", "missing_benchmarks", message))
    return np.column_stack([window.benchmarks[name] for name in covering]), notes


@dataclass(frozen=True)
class _WorstCase:
    """The model as a `Program`."""

    model: FactorRisk
    target: float
    has_fast_path = False

    def risk(self, weights: Array) -> float:
        return math.sqrt(self.model.variance(weights))

    def shortfall(self, weights: Array) -> float:
        return max(self.target - self.model.worst_return(weights), 0)

    def goal_binds(self, weights: Array) -> bool:
        return self.model.worst_return(weights) < self.target + 1e-8

    def tilted(self, price: float) -> Risk:
        """Roughly, for long positions."""
        model = self.model
        exposures = np.vstack([model.loadings, model.loading_radius])
        covariance = exposures.T @ exposures + np.diag(model.residual)
        return Risk.of(Quadratic(covariance), price * (model.mean - model.mean_radius))

    def among(self, columns: np.ndarray) -> "_WorstCase":
        parts = {name: part[..., columns] for name, part in vars(self.model).items()}
        return _WorstCase(FactorRisk(**parts), self.target)

    def fast_optimum(self, mandate: Mandate) -> None:
        return None

    def cone_optimum(self, mandate: Mandate) -> Allocation:
        import cvxpy as cp

        from allocator.model.solvers.cone import Goal, minimise

        model = self.model

        def volatility(w: cp.Expression) -> cp.Expression:
            systematic = cp.norm2(model.loadings @ w) + model.loading_radius @ cp.abs(w)
            own = cp.norm2(cp.multiply(np.sqrt(model.residual), w))
            return cp.norm2(cp.hstack([systematic, own]))

        def mean(w: cp.Expression) -> cp.Expression:
            return model.mean @ w - model.mean_radius @ cp.abs(w)

        goal = Goal("target_return", "The target return", mean, self.target)
        return minimise(volatility, goal, mandate)
