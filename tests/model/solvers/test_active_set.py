"""The fast path under a mandate, with no cone solver to fall back on."""

import gc
import subprocess
import sys
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from allocator import Constraints, Infeasible, solve
from allocator.model import drmv
from allocator.model.catalog import allocate
from allocator.model.estimation.norms import Norm
from allocator.model.estimation.sample import Sample
from allocator.model.limits.forms import Linear
from allocator.model.limits.mandate import Mandate
from allocator.model.limits.quadratic import Quadratic
from allocator.model.settings import ModelSettings
from allocator.model.solvers import active_set, cone, steps
from allocator.model.solvers.risk import Risk
from tests.model.markets import (
    codes,
    daily_window,
    examples,
    note,
    optimum,
    preset,
    robust_terms,
    simulate,
    window,
)
from tests.model.solvers.test_cone import SECTOR_OF, D, mandates, written_out
from tests.support import ROOT

EQUAL = np.full(12, 1 / 12)
TIGHT = Constraints(long_only=True, max_weight=0.12, max_turnover=0.3, sectors={"Energy": (0, 0.3)})


def stall(*_):
    raise active_set.Stalled


def without_cone(patch):
    patch.setattr(cone, "minimise", lambda *_: pytest.fail("The fast path gave up."))


@pytest.mark.parametrize("full_steps", [20, 0])
@examples(50)
@given(
    seed=st.integers(0, 10_000),
    limits=mandates,
    delta=st.sampled_from([1e-3, 0.05]),
    n=st.sampled_from([10, 40]),
    transport=st.sampled_from([None, np.diag(np.linspace(0.5, 2, D)), np.eye(D) + 0.1]),
    cost=st.sampled_from([0, 0.0005, 0.005, 0.1]),
    sold=st.sampled_from([0, 0.07]),
    pull=st.sampled_from([None, 0.5]),
)
def test_it_agrees_with_cvxpy(full_steps, seed, limits, delta, n, transport, cost, sold, pull):
    returns = simulate(n, D, seed)
    drifted = (1 - sold) * (1.12 * np.random.default_rng(seed).dirichlet(np.full(D, 3)) - 0.01)
    w, volatility, worst = robust_terms(returns, delta, 2, transport)
    rules, turnover = written_out(limits, w), cp.norm1(w - drifted) + sold
    if limits.max_turnover is not None:
        least = optimum(cp.Minimize(turnover), rules)
        rules.append(turnover <= max(least + 1e-10, limits.max_turnover))
    objective, floor = volatility + cost * turnover, -1
    optimum(cp.Minimize(objective), rules)
    assume(np.std(returns @ w.value) > 1e-4)
    if pull:
        free = worst.value
        best = optimum(cp.Maximize(cp.minimum(worst, free + 0.002)), rules)
        assume(best > free + 1e-5)
        floor = free + pull * (best - free)
        rules.append(worst >= floor)
    least, expected = optimum(cp.Minimize(objective), rules), w.value

    trading = {"drifted": dict(enumerate(drifted)) | {"leaver": sold}, "trading_cost": cost}
    arguments = {"constraints": limits, "sectors": SECTOR_OF, "transport": transport, **trading}
    with pytest.MonkeyPatch.context() as patch:
        without_cone(patch)
        patch.setattr(active_set, "_FULL_STEPS", full_steps)
        solution = solve(returns, delta, floor, on_infeasible="relax", **arguments)
    w.value = solution.weights
    assert objective.value == pytest.approx(least, rel=1e-7)
    assert solution.weights == pytest.approx(expected, abs=2e-4)
    assert max(np.max(rule.violation()) for rule in rules) <= 1e-9
    assert ("alpha_bar" in codes(solution, "binding")) == bool(pull)


@examples(25)
@given(seed=st.integers(0, 10_000), cost=st.sampled_from([0, 0.002]))
def test_overlapping_groups_and_scores_are_rows_like_any_other(seed, cost):
    rng, month = np.random.default_rng(seed), window(seed=seed, drifted=EQUAL)
    rows = np.vstack([rng.random((3, 12)) < 0.5, rng.uniform(0, 100, 12)])
    middle = rows @ rng.dirichlet(np.full(12, 5))
    limits = [
        Linear("", "", 0.97 * x, 1.03 * x, coefficients=row)
        for row, x in zip(rows, middle, strict=True)
    ]
    covariance, w = np.cov(month.monthly.T), cp.Variable(12)
    objective = cp.norm2(np.linalg.cholesky(covariance).T @ w) + cost * cp.norm1(w - EQUAL)
    rules = [cp.sum(w) == 1, w >= 0, cp.abs(rows @ w - middle) <= 0.03 * middle]
    optimum(cp.Minimize(objective), rules)
    mandate = Mandate.of(month, Constraints(long_only=True), cost)
    found = active_set.solve_by_active_set(Risk.of(Quadratic(covariance)), mandate.adding(*limits))
    assert found.weights == pytest.approx(w.value, abs=5e-5)


@pytest.mark.parametrize(
    "model", ["drmv", "markowitz", "min_variance", "fama_french", "risk_parity", "hrp"]
)
def test_each_quadratic_model_takes_it_and_agrees_with_the_cone_solver(model, monkeypatch):
    month = window(drifted=EQUAL)
    target = float((1 + month.monthly.mean()) ** 12 - 1) if model == "markowitz" else 0.1
    recipe = ModelSettings(model=model, target_return=target, trading_cost=0.001, constraints=TIGHT)
    if model == "fama_french":
        recipe = replace(recipe, constraints=Constraints(max_weight=0.2))
    with monkeypatch.context() as patch:
        patch.setattr(active_set.ActiveSet, "minimise", stall)
        general = allocate(month, recipe)
    without_cone(monkeypatch)
    fast = allocate(month, recipe)
    assert fast.weights == pytest.approx(general.weights, abs=1e-5)
    assert [n.code for n in fast.notes] == [n.code for n in general.notes]


def test_a_weight_on_its_bound_is_exactly_there(monkeypatch):
    without_cone(monkeypatch)
    recipe = ModelSettings(constraints=Constraints(long_only=True, max_weight=0.09))
    assert allocate(window(), recipe).weights.max() == 0.09


def test_a_held_name_is_not_traded_at_all():
    month = daily_window(d=40, drifted=np.full(40, 1 / 40))
    trades = allocate(month, preset(trading_cost=0.005)).weights - month.drifted
    assert 0 < np.sum(np.abs(trades) < 1e-15) == np.sum(np.abs(trades) < 1e-5) < 40


def test_an_unreachable_floor_is_lowered_to_the_peak_or_refused(monkeypatch):
    without_cone(monkeypatch)
    returns, limits = simulate(30, D), Constraints(long_only=True, max_turnover=0.2)
    w, _, worst = robust_terms(returns, 0.01)
    peak = optimum(cp.Maximize(worst), [cp.sum(w) == 1, w >= 0, cp.norm1(w - EQUAL) <= 0.2])
    month = {"constraints": limits, "drifted": EQUAL, "trading_cost": 0.01}
    solution = solve(returns, 0.01, 0.5, on_infeasible="relax", **month)
    assert note(solution, "relaxed", "alpha_bar").applied == pytest.approx(peak, abs=1e-8)
    assert solution.weights == pytest.approx(w.value, abs=1e-4)
    with pytest.raises(Infeasible, match="out of reach"):
        solve(returns, 0.01, 0.5, **month)


def test_a_riskless_optimum_goes_to_the_cone_solver():
    returns = simulate(5, D)
    w, volatility, _ = robust_terms(returns, 1e-6)
    least = optimum(cp.Minimize(volatility + 1e-4 * cp.norm1(w - EQUAL)), [cp.sum(w) == 1])
    w.value = solve(returns, 1e-6, -1, drifted=EQUAL, trading_cost=1e-4).weights
    assert volatility.value + 1e-4 * np.abs(w.value - EQUAL).sum() == pytest.approx(least, abs=1e-8)


@pytest.mark.parametrize("broken", ["freeing", "_loosening"])
def test_a_search_that_stops_early_is_caught_by_the_optimality_conditions(broken, monkeypatch):
    month = window(drifted=np.arange(12) / 66)
    recipe = ModelSettings(
        trading_cost=0.001, constraints=Constraints(sectors={"Energy": (0.1, 0.6)})
    )
    expected, calls, general = allocate(month, recipe).weights, [], drmv._general_path
    monkeypatch.setattr(drmv, "_general_path", lambda *a: calls.append(1) or general(*a))
    monkeypatch.setattr(steps, broken, lambda *_: None)
    if broken == "_loosening":  # and the sector starts held at a limit that does not bind
        first = active_set.ActiveSet._first_face
        held = {"sides": np.array([1.0, 1, 0])}
        monkeypatch.setattr(
            active_set.ActiveSet, "_first_face", lambda *a: first(*a)._replace(**held)
        )
    assert allocate(month, recipe).weights == pytest.approx(expected, abs=1e-5)
    assert calls == [1]


def test_the_answer_does_not_depend_on_what_was_solved_before():
    month = daily_window(drifted=EQUAL)
    first = allocate(month, preset(constraints=TIGHT)).weights
    allocate(daily_window(seed=1, drifted=np.arange(12) / 66), preset(constraints=TIGHT))
    assert np.array_equal(allocate(month, preset(constraints=TIGHT)).weights, first)


def test_a_diagonal_transport_cost_stays_a_diagonal():
    assert Norm.of_settings(preset(), Sample.of(window(), "monthly")).root.shape == (12,)
    assert Norm.of_transport(np.diag([1.0, 4]), 2).root.tolist() == [1, 0.5]


def test_the_preset_needs_no_cone_solver_with_more_names_than_days():
    script = """
import sys
import numpy as np
from allocator.model.catalog import Constraints, ModelSettings, Window, allocate
rng, names = np.random.default_rng(0), tuple(map(str, range(300)))
days = rng.normal(0, 0.02, (190, 300)) + rng.normal(0, 0.01, (190, 1))
days[:60, :30] = np.nan
daily = {"return_horizon": "daily", "half_life_months": 2, "transport": "inverse_variance"}
for limits in Constraints(), Constraints(long_only=True, max_turnover=0.05):
    recipe = ModelSettings(radius="mean", trading_cost=0.002, constraints=limits, **daily)
    drifted = None
    for first in 0, 21, 42, 63:
        window = Window(names, days[:0], drifted, daily=days[first : first + 126])
        drifted = allocate(window, recipe).weights
print(*{"cvxpy"} & set(sys.modules), end="")
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True, cwd=ROOT) == ""


@pytest.mark.parametrize("cost", [0, 0.001], ids=["the spectrum", "the active set"])
def test_a_binding_floor_leaves_no_matrix_for_the_garbage_collector(cost):
    returns = np.random.default_rng(0).normal(0.01, 0.05, (60, 8))
    free = solve(returns, 1e-4, -np.inf)
    gc.collect()
    gc.disable()
    try:
        before = sum(isinstance(thing, Sample) for thing in gc.get_objects())
        floor = free.worst_case_return + 1e-3
        found = solve(returns, 1e-4, floor, drifted=free.weights, trading_cost=cost)
        assert sum(isinstance(thing, Sample) for thing in gc.get_objects()) == before
    finally:
        gc.enable()
    assert found.worst_case_return == pytest.approx(floor)
