"""Every model by name, behind one entry point."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from allocator.errors import SolverFailed
from allocator.model.active_set import solve_by_active_set
from allocator.model.calibration import calibrate
from allocator.model.constraints import Constraints
from allocator.model.interface import Allocation, Array, Window
from allocator.model.mandate import Mandate
from allocator.model.norms import Norm
from allocator.model.problem import Problem
from allocator.model.recipe import Recipe
from allocator.model.sample import Sample, over_horizon


@dataclass(frozen=True)
class Model:
    decide: Callable[[Window, Recipe, Mandate], Allocation]
    needs: frozenset[str] = frozenset()


def _drmv(window: Window, recipe: Recipe, mandate: Mandate) -> Allocation:
    sample = Sample(over_horizon(window.monthly, recipe.return_horizon), window.names)
    norm = Norm.of_recipe(recipe, sample)
    c = calibrate(
        sample,
        recipe.rho,
        radius=recipe.radius,
        confidence=recipe.confidence,
        floor_confidence=recipe.floor_confidence,
        hac_lags=recipe.hac_lags,
        norm=norm,
    )
    problem = Problem(sample, c.delta, c.alpha_bar, norm)
    w = solve_by_active_set(problem, mandate.lower, mandate.upper)
    if (
        w is None
        or norm.p != 2
        or not mandate.admits(w)
        or problem.worst_case_return(w) < c.alpha_bar
    ):
        raise SolverFailed("The fast path does not cover this problem.")
    return Allocation(w, c.notes, c, problem.worst_case_return(w), problem.worst_case_volatility(w))


def _equal_weight(window: Window, recipe: Recipe, mandate: Mandate) -> Allocation:
    return Allocation(np.full(len(window.names), 1 / len(window.names)))


MODELS: Mapping[str, Model] = {"drmv": Model(_drmv), "equal_weight": Model(_equal_weight)}


def allocate(window: Window, recipe: Recipe) -> Allocation:
    mandate = Mandate.of(window, recipe.constraints, recipe.trading_cost, recipe.on_infeasible)
    return MODELS[recipe.model].decide(window, recipe, mandate)


def violations(weights: Array, window: Window, constraints: Constraints) -> list[str]:
    return Mandate.of(window, constraints).violations(weights)


def check_recipe(recipe: Recipe, size: int | None, months: int) -> list[str]:
    return []
