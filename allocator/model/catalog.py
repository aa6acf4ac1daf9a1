"""Every model by name, behind one entry point."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from allocator.errors import Infeasible, InvalidInput, SolverFailed
from allocator.model.checks import require, require_track
from allocator.model.comparators.black_litterman import black_litterman
from allocator.model.comparators.classical import equal_weight, markowitz, min_variance
from allocator.model.comparators.continuous_markowitz import continuous_markowitz
from allocator.model.comparators.fama_french import fama_french
from allocator.model.comparators.goldfarb_iyengar import goldfarb_iyengar
from allocator.model.comparators.olivares_nadal_demiguel import olivares_nadal_demiguel
from allocator.model.comparators.risk_budgets import hrp, risk_parity
from allocator.model.drmv import CONSTANT_PENALTY, drmv
from allocator.model.estimation.completion import completed
from allocator.model.estimation.sample import Sample
from allocator.model.interface import Allocation, Array, Note, Window
from allocator.model.limits.attributes import coverage_notes
from allocator.model.limits.conflicts import check_limits, require_consistent, untrackable
from allocator.model.limits.constraints import Constraints
from allocator.model.limits.mandate import STRICT, Mandate
from allocator.model.observations import check_observations, optimistic_tracking
from allocator.model.settings import PERIODS_A_YEAR, ModelSettings


@dataclass(frozen=True)
class Model:
    decide: Callable[[Window, ModelSettings, Mandate], Allocation]
    honours: frozenset[str] = frozenset()  # of the settings in `_ALL`, and "objective"
    needs: frozenset[str] = frozenset()  # the optional fields of `Window` that it reads
    horizons: tuple[str, ...] = ("monthly", "annual", "daily")  # the rows that it can read
    long_only: bool = False  # whatever the constraints allow


_ALL = frozenset({"constraints", "trading_cost", "shrinkage", "half_life_months"})
_BY_MONTH = "monthly", "annual"  # as the factors and benchmarks are

MODELS: Mapping[str, Model] = {
    "drmv": Model(drmv, _ALL - {"shrinkage"} | {"objective"}),
    "equal_weight": Model(equal_weight, horizons=(), long_only=True),
    "markowitz": Model(markowitz, _ALL),
    "min_variance": Model(min_variance, _ALL | {"objective"}),
    "fama_french": Model(fama_french, _ALL - {"shrinkage"}, frozenset({"factors"}), _BY_MONTH),
    "black_litterman": Model(black_litterman, _ALL, frozenset({"market"})),
    "goldfarb_iyengar": Model(
        goldfarb_iyengar,
        frozenset({"constraints", "trading_cost"}),
        frozenset({"benchmarks"}),
        _BY_MONTH,
    ),
    "olivares_nadal_demiguel": Model(
        olivares_nadal_demiguel, frozenset({"constraints"}), horizons=("monthly",)
    ),
    "continuous_markowitz": Model(
        continuous_markowitz,
        frozenset({"half_life_months"}),
        frozenset({"months_into_year", "growth_this_year"}),
        ("monthly",),
    ),
    "risk_parity": Model(risk_parity, _ALL, long_only=True),
    "hrp": Model(hrp, _ALL, long_only=True),
}


def allocate(window: Window, settings: ModelSettings) -> Allocation:
    """One month's weights, checked against every limit as it was applied."""
    model = _model(settings)
    if window.tracked is None:
        require_track(settings.needing_track, "set track")
    horizon, reads_returns = settings.return_horizon, model.horizons or window.tracked is not None
    window, gaps = completed(window, horizon) if reads_returns else (window, [])
    trading = settings.cost_per_row, settings.on_infeasible
    mandate = _mandate(window, _limits(settings), horizon, settings.half_life, *trading)
    mandate = mandate if window.barred is None else mandate.among(window.holdable)
    try:
        require_consistent(mandate)
    except Infeasible as conflict:
        if cause := untrackable(window, settings.constraints):
            raise Infeasible(f"{conflict} {cause}") from conflict
        raise
    # A model weighs only the names that may be held. It sees the others only if it can track them.
    shown = window if "objective" in model.honours else window.without_barred()
    allocation = model.decide(shown, settings, mandate)
    if broken := mandate.eased(allocation.notes).violations(allocation.weights, 1.5 * STRICT):
        raise SolverFailed(f"The answer of {settings.model} failed its check. {' '.join(broken)}")
    if window.tracked is not None:
        rows = Sample.of_settings(window, settings).effective_rows
        cautions = optimistic_tracking(settings, len(window.holdable), rows)
        allocation = allocation.noting(*(Note("assumed", "few_observations", x) for x in cautions))
    weights = np.zeros(len(window.names))
    weights[window.holdable] = allocation.weights
    return replace(
        allocation, weights=weights, tracking_error=tracking_error(weights, window, settings)
    ).noting(*gaps, *coverage_notes(window, settings.constraints, weights))


def tracking_error(weights: Array, window: Window, settings: ModelSettings) -> float | None:
    """The volatility a year of the active weights, over the window. None if nothing is tracked."""
    if window.tracked is None:
        return None
    horizon = settings.return_horizon
    sample = Sample.of_settings(completed(replace(window, market=None), horizon)[0], settings)
    return sample.volatility(weights - window.tracked) * math.sqrt(PERIODS_A_YEAR[horizon])


def violations(
    weights: Array,
    window: Window,
    constraints: Constraints,
    horizon: str = "monthly",
    half_life: float | None = None,
) -> list[str]:
    """A sentence for each constraint that the weights break by more than 1e-8."""
    return mandate_of(window, constraints, horizon, half_life).violations(weights)


def mandate_of(
    window: Window, constraints: Constraints, horizon: str, half_life: float | None
) -> Mandate:
    if constraints.min_return is not None or constraints.max_tracking_error:
        window = completed(replace(window, market=None), horizon)[0]
    return _mandate(window, constraints, horizon, half_life)


def require_feasible(window: Window, settings: ModelSettings) -> None:
    """Refuse these names if no portfolio of them meets the limits that never give way."""
    mandate = Mandate.of(window, _limits(settings))
    require_consistent(mandate)
    if not (mandate.has_closed_forms and mandate.is_convex):
        from allocator.model.solvers.linear import conflict, is_feasible

        if not is_feasible(mandate):
            raise conflict(mandate)


def check_settings(
    settings: ModelSettings, size: int | None, months: int, columns: tuple[int, float] | None = None
) -> list[str]:
    """Refuse what cannot work on `size` names (None: any number) and `months`; return warnings."""
    warnings = (
        check_observations(settings, size, months, columns) if _model(settings).horizons else []
    )
    check_limits(_limits(settings), size)
    floor = settings.constraints.min_return
    if settings.model == "markowitz" and floor is not None and floor > settings.target_return:
        warnings.append(
            f"markowitz aims at exactly target_return = {settings.target_return:g}, which is below "
            f"min_return = {floor:g}, so the target will be out of reach: raise it."
        )
    penalises_weights = settings.model == "drmv" and settings.objective == "volatility"
    if penalises_weights and settings.norm == 1 and settings.constraints.forbid_shorts:
        warnings.append(CONSTANT_PENALTY)
    return warnings


def unsupported_settings(model: str, settings: ModelSettings) -> list[str]:
    """The names of the settings in use that this model cannot take."""
    asked = {
        "constraints": settings.constraints.limits_weights,
        "trading_cost": settings.trading_cost > 0,
        "shrinkage": bool(settings.shrinkage),
        "half_life_months": settings.half_life_months is not None,
        "return_horizon": settings.return_horizon == "daily",
        "objective": settings.objective != "volatility",
    }
    if settings.constraints.active and "constraints" not in MODELS[model].honours:
        # These limits hold for every model, so even a bare rule gives way to the whole mandate.
        asked |= dict.fromkeys(["constraints", "trading_cost", "half_life_months"], False)
    return [key for key, is_asked in asked.items() if is_asked and not _takes(MODELS[model], key)]


def _takes(model: Model, setting: str) -> bool:
    if setting == "return_horizon":
        return "daily" in model.horizons or not model.horizons
    return setting in model.honours


def _model(settings: ModelSettings) -> Model:
    require(settings.model in MODELS, "model", settings.model, f"one of {', '.join(MODELS)}")
    for setting in unsupported_settings(settings.model, settings):
        able = ", ".join(name for name, model in MODELS.items() if _takes(model, setting))
        fault = f"cannot honour {setting}: leave that out"
        if setting == "return_horizon":
            fault = 'works on months, not days: set return_horizon = "monthly"'
        raise InvalidInput(f"{settings.model} {fault}, or use one of {able}.")
    return MODELS[settings.model]


def _limits(settings: ModelSettings) -> Constraints:
    if not MODELS[settings.model].long_only:
        return settings.constraints
    try:
        return replace(settings.constraints, long_only=True)
    except InvalidInput as conflict:
        raise InvalidInput(f"{settings.model} is always long-only. {conflict}") from conflict


def _mandate(
    window: Window,
    limits: Constraints,
    horizon: str,
    half_life: float | None,
    cost: float = 0,
    on_infeasible: str = "block",
) -> Mandate:
    returns = None if limits.min_return is None else Sample.of(window, horizon).returns
    risk = Sample.of(window, horizon, half_life).covariance if limits.max_tracking_error else None
    return Mandate.of(window, limits, cost, on_infeasible, returns, PERIODS_A_YEAR[horizon], risk)
