"""max_names and min_position."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from allocator import Constraints, Infeasible, solve
from allocator.model.catalog import allocate
from allocator.model.settings import ModelSettings
from allocator.model.solvers import linear, selection
from allocator.strategy.targets import round_weights
from tests.model.limits.reference import Case, gaps_to_brute_force, relaxed
from tests.model.markets import codes, note, simulate, window
from tests.model.solvers.test_active_set import without_cone

RETURNS = simulate(120, 12)


def solved(returns=RETURNS, floor=-math.inf, on_infeasible="block", drifted=None, **limits):
    how = {"constraints": limits, "on_infeasible": on_infeasible, "drifted": drifted}
    return solve(returns, 1e-4, floor, **how)


def test_small_problems_are_within_two_percent_of_brute_force():
    gaps = gaps_to_brute_force(range(28), [(8, 3, 0), (9, 2, 0), (6, 2, 0.2), (7, 4, 0)])
    assert len(gaps) >= 15
    assert min(gaps) > -1e-4
    assert np.mean(np.array(gaps) <= 0.02) >= 0.95


@pytest.mark.parametrize("seed", range(12))
def test_every_limit_holds_after_rounding_and_the_answer_repeats(seed):
    case = Case.drawn(seed, 40, 8)
    solution = case.solved(max_names=8, min_position=0.05)
    w, _, rules = case.as_applied(solution)
    w.value = np.array(round_weights(solution.weights)) / 1e12
    assert max(np.max(rule.violation()) for rule in rules) <= 1e-8
    assert np.count_nonzero(w.value) == np.count_nonzero(solution.weights) <= 8
    assert np.abs(w.value[w.value != 0]).min() >= 0.05 - 1e-11
    assert np.array_equal(case.solved(max_names=8, min_position=0.05).weights, solution.weights)


@pytest.mark.parametrize(
    "settings",
    [
        {"model": "min_variance"},
        {"model": "markowitz", "target_return": 0.15},
        {"model": "hrp"},
        {"radius": 1e-4, "transport": "inverse_covariance"},
        {"radius": 1e-4, "norm": 3},
    ],
)
def test_each_program_finds_what_excluding_names_in_turn_does(settings, monkeypatch):
    month, seen = window(d=6), []
    recipe = ModelSettings(
        **settings, floor_confidence=0.999999, constraints=Constraints(max_names=3)
    )
    original = selection._Search.best
    monkeypatch.setattr(selection._Search, "best", lambda s: seen.append(s.program) or original(s))
    weights = allocate(month, recipe).weights
    rivals = [
        allocate(month, replace(recipe, constraints=Constraints(exclude=names))).weights
        for names in itertools.combinations(month.names, 3)
    ]
    assert weights == pytest.approx(min(rivals, key=seen[0].risk), abs=1e-5)


def test_the_gap_to_the_convex_bound_is_recorded():
    free, few = solved(long_only=True), solved(long_only=True, max_names=3, min_position=0.32)
    gap = note(few, "binding", "convex_gap")
    assert gap.requested == pytest.approx(free.worst_case_volatility)
    assert gap.applied == pytest.approx(few.worst_case_volatility)
    assert f"a gap of {gap.applied / gap.requested - 1:.2%}" in gap.message
    assert codes(few, "binding") == {"max_names", "min_position", "convex_gap"}


def test_limits_that_the_convex_optimum_meets_change_nothing():
    loose = solved(long_only=True, max_names=12, min_position=1e-6)
    assert np.array_equal(loose.weights, solved(long_only=True).weights)
    assert "convex_gap" not in codes(loose, "binding")


@pytest.mark.parametrize(("worse", "stays"), [(1.002, True), (1.5, False)])
def test_a_name_held_gives_way_only_to_a_clearly_better_one(worse, stays):
    best = solved(long_only=True, max_names=3).weights
    twin = best.argmax()
    returns = np.column_stack([RETURNS, RETURNS[:, twin] * worse])
    assert solved(returns, long_only=True, max_names=3).weights[-1] == 0
    drifted = np.append(best * (np.arange(12) != twin), best[twin])
    weights = solved(returns, long_only=True, max_names=3, drifted=drifted).weights
    assert (weights[-1] > 0, weights[twin] > 0) == (stays, not stays)


def test_too_many_names_held_raise_the_turnover_cap_to_the_least_or_block():
    drifted = np.arange(1, 13) / 78
    month = {"max_names": 9, "max_turnover": 0.05, "drifted": drifted}
    solution = solved(on_infeasible="relax", **month)
    assert relaxed(solution) == pytest.approx({"max_turnover": 2 * 6 / 78})
    assert not solution.weights[:3].any()
    with pytest.raises(Infeasible, match=r"need a turnover of 0\.153846, above the cap of 0\.05"):
        solved(**month)


def test_min_return_is_lowered_only_as_far_as_the_positions_force():
    second, first = np.sort(RETURNS.mean(axis=0))[-2:]
    limits = {"long_only": True, "max_weight": 0.9, "min_position": 0.3}
    solution = solved(on_infeasible="relax", min_return=0.8 * first + 0.2 * second, **limits)
    assert relaxed(solution) == pytest.approx({"min_return": 0.7 * first + 0.3 * second})


def test_a_floor_that_the_user_gives_guides_the_choice():
    safest = solved(long_only=True, max_names=3)
    floor = safest.worst_case_return + 0.003
    solution = solved(floor=floor, long_only=True, max_names=3)
    assert solution.worst_case_return >= floor - 1e-9
    with pytest.raises(Infeasible, match="out of reach"):
        solved(floor=0.5, long_only=True, max_names=3)


def test_the_calibrated_floor_gives_way_and_never_makes_few_names_chase_returns():
    month = window(d=60)
    recipe = ModelSettings(radius="mean", constraints=Constraints(long_only=True, max_names=2))
    allocation = allocate(month, recipe)
    lowered = note(allocation, "relaxed", "alpha_bar")
    assert lowered.requested == allocation.calibration.alpha_bar
    assert lowered.applied == allocation.worst_case_return
    safest = solve(month.monthly, allocation.calibration.delta, -1, constraints=recipe.constraints)
    assert allocation.weights == pytest.approx(safest.weights)
    with pytest.raises(Infeasible, match="falls with target_return"):
        allocate(month, replace(recipe, on_infeasible="block"))


def test_five_hundred_names_need_few_solves_and_no_general_solver(monkeypatch):
    without_cone(monkeypatch)
    monkeypatch.setattr(linear, "_Region", lambda _: pytest.fail("An integer program is slow."))
    sizes, original = [], selection._on_sides
    monkeypatch.setattr(
        selection, "_on_sides", lambda m, s: sizes.append(np.count_nonzero(s)) or original(m, s)
    )
    case = Case.drawn(2, 500, 25)
    case = replace(case, delta=1e-2, limits=case.limits | {"max_turnover": None})
    assert np.count_nonzero(case.solved(max_names=25, min_position=0.01).weights) == 25
    assert len(sizes) < 250
    assert np.sum(np.array(sizes) > 100) < 10


@pytest.mark.parametrize("delta", [0, 1e-6, 1e-3])
@pytest.mark.parametrize("most", [1, 2])
@pytest.mark.parametrize("odd", ["none", "cash", "twin"])
def test_one_name_cash_and_twins_are_no_obstacle(odd, most, delta):
    extra = {"none": RETURNS[:, 5], "cash": np.full(120, 0.001), "twin": RETURNS[:, 0]}[odd]
    returns = np.column_stack([RETURNS[:, :5], extra])
    found = solve(returns, delta, -1, constraints={"max_names": most})
    rivals = itertools.combinations(range(6), most)
    best = min(solve(returns[:, names], delta, -1).worst_case_volatility for names in rivals)
    assert np.count_nonzero(found.weights) <= most
    assert found.worst_case_volatility == pytest.approx(best, abs=1e-7)
