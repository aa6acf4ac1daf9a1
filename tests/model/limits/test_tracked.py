"""`solve` against a tracked portfolio, beside plain cvxpy."""

import itertools
import math

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from allocator import Infeasible, InvalidInput, solve
from tests.model.limits.reference import relaxed
from tests.model.limits.tracked import Tracked
from tests.model.markets import codes, note, optimum, robust_terms, simulate
from tests.model.solvers.test_active_set import without_cone

RETURNS = pd.DataFrame(simulate(60, 6), columns=list("ABCDEF"))
INDEX = pd.Series([0.3, 0.25, 0.2, 0.1, 0.1, 0.05], RETURNS.columns)


def solved(objective="volatility", track=INDEX, on_infeasible="block", **limits):
    options = {"objective": objective, "track": track, "on_infeasible": on_infeasible}
    return solve(RETURNS, 1e-3, -math.inf, constraints=limits, **options)


@pytest.mark.parametrize("seed", range(36))
def test_any_mix_of_limits_agrees_with_cvxpy(seed):
    Tracked.drawn(seed, ("plain", "singular", "ill-conditioned")[seed % 3]).check()


@pytest.mark.parametrize("cost", [0, 0.002, 0.01, 0.02, 0.05])
@pytest.mark.parametrize("objective", ["volatility", "tracking_error"])
def test_the_active_set_needs_no_cone_on_either_side_of_the_kink(monkeypatch, objective, cost):
    without_cone(monkeypatch)
    returns, rng = simulate(120, 40), np.random.default_rng(0)
    tracked, drifted = rng.dirichlet(np.full(40, 2), size=2)
    limits = {"long_only": True, "max_tracking_error": 0.003}
    options = {"drifted": drifted, "trading_cost": cost, "track": tracked, "objective": objective}
    weights = solve(returns, 1e-3, -math.inf, constraints=limits, **options).weights
    w, risk, _ = robust_terms(returns, 1e-3)
    error = cp.norm2((returns - returns.mean(axis=0)) @ (w - tracked)) / 120**0.5
    if objective == "tracking_error":
        risk = error + 1e-3**0.5 * cp.norm2(w - tracked)
    rules = [cp.sum(w) == 1, w >= 0, error <= 0.003]
    optimum(cp.Minimize(risk + cost * cp.norm1(w - drifted)), rules)
    assert weights == pytest.approx(w.value, abs=1e-5)
    assert (weights == tracked).all() == (np.abs(w.value - tracked).max() < 1e-6)


@pytest.mark.parametrize("norm", [1, 2, 3, math.inf])
def test_an_allowed_index_is_reproduced_whatever_the_norm_and_floor(norm):
    trading = {"drifted": np.full(6, 1 / 6), "trading_cost": 0.001}
    found = solve(RETURNS, 1e-3, 1, norm=norm, track=INDEX, objective="tracking_error", **trading)
    assert found.weights.tolist() == INDEX.tolist()
    assert (found.tracking_error, found.notes) == (0, ())


def test_few_names_give_way_to_the_least_tracking_error_of_any_choice():
    least = min(
        solved(on_infeasible="relax", exclude=out, max_tracking_error=1e-6).tracking_error
        for out in itertools.combinations("ABCDEF", 4)
    )
    tight = solved(on_infeasible="relax", max_names=2, max_tracking_error=0.001)
    assert relaxed(tight) == pytest.approx({"max_tracking_error": least}, rel=1e-5)
    assert np.count_nonzero(tight.weights) == 2
    assert not relaxed(solved(max_names=2, max_tracking_error=1.01 * least))


def test_no_gap_is_given_against_a_perfect_tracker():
    found = solved("tracking_error", max_names=3)
    assert note(found, "binding", "convex_gap").message.endswith("max_names and min_position.")


def test_one_fund_that_is_not_held_can_be_tracked():
    found = solved("tracking_error", {"A": 1}, exclude=["A"], max_active_weight=0.5)
    assert found.weights["A"] == 0
    assert found.tracking_error == pytest.approx(np.std(RETURNS @ found.weights - RETURNS["A"]))
    assert not codes(found, "relaxed")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"track": 100 * INDEX}, "sum to 100, not 1: give fractions"),
        ({"track": {"A": 0.6, "SPY": 0.4}}, "names 'SPY', which returns lacks: add a column"),
        ({"track": INDEX.where(INDEX > 0.05)}, "must hold finite weights"),
        ({"track": [0.5, 0.5]}, "give one for each of 6 assets"),
        ({"track": "caps"}, "give a mapping, a Series"),
        ({"track": None, "max_tracking_error": 0.01}, "max_tracking_error cannot apply: pass"),
        ({"track": None, "objective": "tracking_error"}, "objective cannot apply: pass"),
        ({"objective": "variance"}, 'give "volatility" or "tracking_error"'),
        ({"max_tracking_error": 0}, "a fraction above 0"),
        ({"max_active_weight": 2}, "such as 0.02 for 2%"),
        ({"max_active_groups": 0.05}, "a cap by attribute"),
        ({"max_active_groups": {"sector": 5}}, "max_active_groups.sector = 5"),
        ({"max_active_groups": {"sector": 0.05}}, "need each asset's sector"),
    ],
)
def test_bad_input_is_refused_with_the_remedy(arguments, message):
    with pytest.raises(InvalidInput, match=message):
        solved(**arguments)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"max_weight": 0.2}, "bounds on A, B: A must weigh at least 0.28 and at most 0.2"),
        ({"exclude": ["A"]}, "max_active_weight on 6 names allow at most 0.8"),
        ({"max_names": 3}, "keep 6 names from 0, above max_names = 3"),
    ],
)
def test_active_weights_never_give_way(limits, message):
    with pytest.raises(Infeasible, match=message):
        solved(on_infeasible="relax", max_active_weight=0.02, **limits)


def test_a_cap_that_looks_annual_is_warned_of():
    daily, limits = RETURNS / 21**0.5, {"max_tracking_error": 0.03}
    with pytest.warns(UserWarning, match=r"For 3% a year, give .* 0\.00189 with daily rows"):
        solve(daily, 1e-3, -math.inf, constraints=limits, track=INDEX)
