"""Every model by name, behind one entry point."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from allocator.errors import Infeasible, InvalidInput, SolverFailed
from allocator.model.checks import require
from allocator.model.comparators.black_litterman import black_litterman
from allocator.model.comparators.classical import equal_weight, markowitz, min_variance
from allocator.model.comparators.continuous_markowitz import continuous_markowitz
from allocator.model.comparators.fama_french import fama_french
from allocator.model.comparators.goldfarb_iyengar import goldfarb_iyengar
from allocator.model.comparators.olivares_nadal_demiguel import FOLDS, olivares_nadal_demiguel
from allocator.model.constraints import DEFAULT, Constraints
from allocator.model.drmv import CONSTANT_PENALTY, drmv
from allocator.model.estimation.calibration import PROFILE_RULES
from allocator.model.interface import Allocation, Array, Window
from allocator.model.mandate import ROUNDING, STRICT, Mandate, sector_notes
from allocator.model.recipe import Recipe


@dataclass(frozen=True)
class Model:
    decide: Callable[[Window, Recipe, Mandate], Allocation]
    honours: frozenset[str] = frozenset()  # of "constraints", "trading_cost" and "shrinkage"
    needs: frozenset[str] = frozenset()  # the optional fields of `Window` that it reads


_LIMITS = frozenset({"constraints", "trading_cost"})

MODELS: Mapping[str, Model] = {
    "drmv": Model(drmv, _LIMITS),
    "equal_weight": Model(equal_weight),
    "markowitz": Model(markowitz, _LIMITS | {"shrinkage"}),
    "min_variance": Model(min_variance, _LIMITS | {"shrinkage"}),
    "fama_french": Model(fama_french, _LIMITS, frozenset({"factors"})),
    "black_litterman": Model(black_litterman, _LIMITS | {"shrinkage"}, frozenset({"market"})),
    "goldfarb_iyengar": Model(goldfarb_iyengar, _LIMITS, frozenset({"benchmarks"})),
    "olivares_nadal_demiguel": Model(olivares_nadal_demiguel, frozenset({"constraints"})),
    "continuous_markowitz": Model(
        continuous_markowitz, needs=frozenset({"months_into_year", "growth_this_year"})
    ),
}


def allocate(window: Window, recipe: Recipe) -> Allocation:
    """One month's weights, checked against every constraint as it was applied."""
    model = _model(recipe)
    mandate = Mandate.of(window, recipe.constraints, recipe.trading_cost, recipe.on_infeasible)
    mandate.require_consistent()
    allocation = model.decide(window, recipe, mandate)
    for note in allocation.notes:
        if (note.kind, note.code) == ("relaxed", "max_turnover") and note.applied is not None:
            mandate = replace(mandate, max_turnover=note.applied)
    if broken := mandate.violations(allocation.weights, 1.5 * STRICT):
        raise SolverFailed(f"The answer of {recipe.model} failed its check. {' '.join(broken)}")
    return allocation.noting(*sector_notes(window, mandate))


def violations(weights: Array, window: Window, constraints: Constraints) -> list[str]:
    """A sentence for each constraint that the weights break by more than 1e-8."""
    return Mandate.of(window, constraints).violations(weights)


def check_recipe(recipe: Recipe, size: int | None, months: int) -> list[str]:
    """Refuse what cannot work on `size` names (None: any number) and `months`; return warnings."""
    _model(recipe)
    warnings = _check_observations(recipe, size, months)
    _check_sectors(recipe.constraints)
    if size is not None:
        _check_bounds(recipe.constraints, size)
    if recipe.model == "drmv" and recipe.norm == 1 and recipe.constraints.forbid_shorts:
        warnings.append(CONSTANT_PENALTY)
    return warnings


def _model(recipe: Recipe) -> Model:
    require(recipe.model in MODELS, "model", recipe.model, f"one of {', '.join(MODELS)}")
    asked = {
        "constraints": replace(recipe.constraints, exclude=()) != Constraints(),
        "trading_cost": recipe.trading_cost > 0,
        "shrinkage": recipe.shrinkage,
    }
    for setting, is_asked in asked.items():
        if is_asked and setting not in MODELS[recipe.model].honours:
            able = ", ".join(name for name, model in MODELS.items() if setting in model.honours)
            raise InvalidInput(
                f"{recipe.model} cannot honour {setting}: leave that out, or use one of {able}."
            )
    return MODELS[recipe.model]


def _check_observations(recipe: Recipe, size: int | None, months: int) -> list[str]:
    rows = months - 12 if recipe.return_horizon == "annual" else months
    subject, way_out = recipe.model, None
    match recipe.model:
        case "drmv" if recipe.radius in PROFILE_RULES:
            subject, way_out = f'radius = "{recipe.radius}"', 'use radius = "mean"'
        case "markowitz" | "min_variance" | "black_litterman" if not recipe.shrinkage:
            way_out = "set shrinkage = true"
        case "continuous_markowitz":
            rows, way_out = months, "use another model"
        case "olivares_nadal_demiguel":
            rows, way_out = months - math.ceil(months / FOLDS), "use another model"
    if rows < 4 and recipe.model != "equal_weight":
        raise InvalidInput(
            f"The window gives only {max(rows, 0)} observations: raise window_years."
        )
    if recipe.model == "drmv":
        require(size != 1, "size", size, "at least 2 names")
        require(recipe.hac_lags < rows, "hac_lags", recipe.hac_lags, f"fewer than {rows}")
    if way_out is None or (size is not None and size < rows):
        return []
    need = f"{subject} needs more observations than names"
    remedy = f"lower size, raise window_years, or {way_out}"
    if size is None:
        return [f"{need}, so a month with {rows} names or more will fail: {remedy}."]
    raise InvalidInput(f"{need}, but has {rows} for {size}: {remedy}.")


def _check_sectors(constraints: Constraints) -> None:
    minima = [least for least, _ in constraints.sectors.values()]
    if constraints.forbid_shorts:
        minima = [max(least, 0) for least in minima]
        if short := [sector for sector, (_, most) in constraints.sectors.items() if most < 0]:
            raise InvalidInput(f"{short[0]} must be held short, but no name may be: allow shorts.")
    if sum(minima) > 1 + ROUNDING:
        raise InvalidInput(f"The sector minima add up to {sum(minima):g}, above 1: lower them.")


def _check_bounds(constraints: Constraints, size: int) -> None:
    """Refuse bounds that even the most lenient choice of `size` names cannot meet."""
    names = [*constraints.named.difference(constraints.exclude), *[DEFAULT] * size]
    lower, upper = np.sort([constraints.bounds(name) for name in names], axis=0).T
    lenient = Mandate.of(Window(("",) * size, np.empty((0, size))), Constraints())
    try:
        replace(lenient, lower=lower[:size], upper=upper[-size:]).require_consistent()
    except Infeasible as conflict:
        raise InvalidInput(str(conflict)) from conflict
