"""Groups, scores and min_return: against cvxpy, in every model, and in conflict."""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocator import Constraints, Infeasible, InvalidInput
from allocator.errors import Blocked
from allocator.model.catalog import allocate, check_settings, violations
from allocator.model.settings import ModelSettings
from allocator.model.solvers import linear
from tests.model.limits.reference import Case, relaxed
from tests.model.markets import codes, daily_window, examples, note, optimum, preset, window
from tests.model.solvers.test_active_set import without_cone
from tests.model.test_catalog import OPTIMISERS, limited

NAMES = window().names
ESG = np.arange(12) * 7.0 + 10
EUROPE = np.arange(12) < 5
ATTRIBUTES = window().attributes | {
    "region": {name: "Europe" if x else "Asia" for name, x in zip(NAMES, EUROPE, strict=True)},
    "esg": dict(zip(NAMES, map(str, ESG), strict=True)),
}
MONTH = window(attributes=ATTRIBUTES)


@examples(60)
@given(seed=st.integers(0, 10_000), held=st.sampled_from([4, 12]), p=st.sampled_from([2, 2, 3]))
def test_the_optimum_and_each_relaxation_match_cvxpy(seed, held, p):
    case = replace(Case.drawn(seed, 12, held), norm=p)
    _, _, rules, turnover, mean = case.written_out()
    expected, cap, floor = {}, case.limits.get("max_turnover"), case.limits["min_return"]
    if cap is not None:
        least = optimum(cp.Minimize(turnover), rules)
        rules.append(turnover <= max(cap, least + 1e-10))
        expected |= {"max_turnover": least} if least > cap else {}
    if floor is not None and (best := optimum(cp.Maximize(cp.minimum(mean, 1)), rules)) < floor:
        expected["min_return"] = best

    with pytest.MonkeyPatch.context() as patch:
        if p == 2:
            without_cone(patch)
        if p == 2 and not expected:
            patch.setattr(linear, "attainable", lambda _: pytest.fail("It needs no other solver."))
        solution = case.solved()
    assert relaxed(solution) == pytest.approx(expected, abs=2e-8)
    w, objective, rules = case.as_applied(solution)
    least = optimum(cp.Minimize(objective), rules)
    w.value = solution.weights.round(12)
    assert max(np.max(rule.violation()) for rule in rules) <= 1e-8
    assert objective.value == pytest.approx(least, rel=1e-4 if expected else 1e-7)
    if expected:
        with pytest.raises(Infeasible, match='on_infeasible = "relax"'):
            case.solved("block")


@pytest.mark.parametrize("counts", [{}, {"max_names": 4, "min_position": 0.1}])
@pytest.mark.parametrize("model", OPTIMISERS)
def test_every_optimiser_honours_them_all_at_once(model, counts):
    limits = Constraints(
        long_only=True,
        sectors={"Energy": (0.1, 0.25)},
        groups={"Region": {"europe": (0.55, math.inf)}},
        scores={"ESG": (50, math.inf)},
        min_return=0.15,
        **counts,
    )
    recipe = ModelSettings(model=model, target_return=0.16 if model == "markowitz" else 0.01)
    allocation = allocate(MONTH, replace(recipe, constraints=limits))
    weights = allocation.weights.round(12)
    assert 0.1 - 1e-8 <= weights[::3].sum() <= 0.25 + 1e-8
    assert weights[EUROPE].sum() >= 0.55 - 1e-8
    assert weights @ ESG >= 50 - 1e-6
    assert (1 + MONTH.monthly.mean(axis=0) @ weights) ** 12 >= 1.15 - 1e-8
    assert codes(allocation, "binding") & {"groups", "scores", "min_return"}
    if counts:
        assert np.count_nonzero(allocation.weights) <= 4
        assert weights[weights != 0].min() >= 0.1


@pytest.mark.parametrize(
    ("limits", "code", "message"),
    [
        ({"groups": {"region": {"Europe": (0, 0.1)}}}, "groups", "region group Europe is at"),
        ({"scores": {"esg": (70, math.inf)}}, "scores", "esg score is at its limit of 70"),
        ({"min_return": 0.3}, "min_return", "mean return is at its limit of 0.3"),
    ],
)
def test_a_limit_is_noted_only_when_it_binds(limits, code, message):
    assert message in note(allocate(MONTH, limited(**limits)), "binding", code).message
    slack = limited(groups={"region": {"Europe": (0, 1)}}, scores={"esg": (0, 99)}, min_return=0)
    assert not codes(allocate(MONTH, slack), "binding")


def test_sectors_are_the_groups_of_one_attribute():
    bands = {"Energy": (0, 0.1), "Utilities": (0.5, 1)}
    one, other = (limited(sectors=bands), limited(groups={"Sector": bands}))
    assert np.array_equal(allocate(MONTH, one).weights, allocate(MONTH, other).weights)


@pytest.mark.parametrize(("horizon", "rows"), [("daily", 252), ("monthly", 12), ("annual", 1)])
def test_min_return_is_a_year_of_the_unweighted_means(horizon, rows):
    month = daily_window(young=0)
    month = replace(month, monthly=np.nan_to_num(month.monthly), daily=np.nan_to_num(month.daily))
    years = [np.prod(1 + month.monthly[k : k + 12], axis=0) - 1 for k in range(1, 49)]
    returns = {"daily": month.daily, "monthly": month.monthly, "annual": np.array(years)}[horizon]
    recipe = preset(return_horizon=horizon, constraints=Constraints(min_return=0.6))
    weights = allocate(month, recipe).weights
    assert (1 + returns.mean(axis=0) @ weights) ** rows == pytest.approx(1.6, abs=1e-9)


def test_min_return_out_of_reach_is_lowered_to_the_best_or_blocks():
    recipe, means = limited(long_only=True, min_return=0.9), MONTH.monthly.mean(axis=0)
    allocation = allocate(MONTH, replace(recipe, model="min_variance"))
    lowered = note(allocation, "relaxed", "min_return")
    assert (lowered.requested, lowered.applied) == pytest.approx((0.9, (1 + means.max()) ** 12 - 1))
    assert allocation.weights.tolist() == (means == means.max()).tolist()
    with pytest.raises(Infeasible, match=r"min_return of 0\.9 is out of reach"):
        allocate(MONTH, replace(recipe, on_infeasible="block"))


def test_two_nearly_equal_means_at_the_edge_do_not_defeat_the_solvers():
    case = replace(Case.drawn(17, 40, 8), delta=0.01)
    _, _, rules, turnover, mean = case.written_out()
    best = optimum(cp.Maximize(mean), [*rules, turnover <= case.limits["max_turnover"]])
    solution = case.solved()
    assert relaxed(solution) == pytest.approx({"min_return": best}, abs=1e-7)
    assert case.returns.mean(axis=0) @ solution.weights >= relaxed(solution)["min_return"] - 1e-10


def test_a_name_with_no_value_is_in_no_group_and_scores_zero():
    gaps = {key: {n: x for n, x in ATTRIBUTES[key].items() if n != "N11"} for key in ATTRIBUTES}
    groups = {"region": {"Asia": (0.2, 0.2), "Mars": (0, 1)}}
    recipe = limited(groups=groups, scores={"esg": (30, 30)})
    allocation = allocate(window(attributes=gaps), recipe)
    weights = allocation.weights
    assert (weights[5:11].sum(), weights[:11] @ ESG[:11]) == pytest.approx((0.2, 30))
    for code in "no_group", "no_score":
        assert "N11" in note(allocation, "warning", code).message
        assert note(allocation, "warning", code).applied == weights[11] != 0
    assert "Mars" in note(allocation, "warning", "empty_group").message


def test_an_attribute_that_is_unknown_or_no_number_stops_the_month():
    with pytest.raises(Blocked, match=r"duration.*allocator import attributes"):
        allocate(MONTH, limited(scores={"duration": (0, 5)}))
    with pytest.raises(InvalidInput, match=r"scores\.region needs numbers, but N0 has 'Europe'"):
        allocate(MONTH, limited(scores={"region": (0, 5)}))


@pytest.mark.parametrize(
    ("limits", "named"),
    [
        ({"scores": {"esg": (90, 99)}}, "long_only, the esg score from 90 to 99."),
        (
            {"scores": {"esg": (70, 99)}, "groups": {"region": {"Europe": (0.5, 1)}}},
            "long_only, the region group Europe from 0.5 to 1, the esg score from 70 to 99.",
        ),
        (
            {"scores": {"esg": (50, 50)}, "max_names": 1},
            "max_names = 1, the esg score from 50 to 50.",
        ),
    ],
)
def test_a_conflict_names_only_the_limits_that_make_it(limits, named):
    harmless = {"sectors": {"Energy": (0, 1)}, "max_gross": 2, "max_weight": 1, "min_return": 0.9}
    with pytest.raises(Infeasible, match=f"meets all of: {named}"):
        allocate(MONTH, limited(long_only=True, **harmless, **limits))


THIRDS = {"region": dict.fromkeys("ABC", (0.1, 1))}


@pytest.mark.parametrize("size", [None, 50])
@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"groups": {"region": {"A": (0.6, 1), "B": (0.6, 1)}}}, "region minima add up to 1.2"),
        ({"max_names": 10, "max_weight": 0.05}, "max_names = 10 and max_weight allow at most 0.5"),
        ({"max_names": 2, "groups": THIRDS}, "a name in each of A, B, C, above max_names = 2"),
        ({"max_names": 1, "min_weight": {"A": 0.1, "B": 0.1}}, "keep 2 names from 0"),
        ({"min_position": 0.1, "max_weight": 0.05}, "above every max_weight"),
        ({"min_position": 0.4, "max_weight": 0.45}, "room for 2 names, and max_weight allow"),
        ({"min_position": 0.4, "groups": THIRDS}, "min_position = 0.4 or more, add up to 1.2"),
        ({"min_position": 0.1, "sectors": {"A": (0.01, 0.05)}}, "less than one name"),
    ],
)
def test_a_conflict_that_needs_no_data_is_refused_at_once(limits, message, size):
    with pytest.raises(InvalidInput, match=message):
        check_settings(replace(limited(long_only=True, **limits), radius="mean"), size, 120)


@pytest.mark.parametrize("size", [None, 50])
@pytest.mark.parametrize(
    "limits",
    [
        {"max_names": 10, "max_weight": 0.1, "min_position": 0.1, "long_only": True},
        {"max_names": 2, "max_weight": {"default": 0.1, "A": 0.9}},
        {"max_names": 3, "groups": THIRDS, "min_position": 1 / 3, "long_only": True},
        {"min_position": 0.001, "max_weight": 0.02, "long_only": True},
        {"min_position": 0.4, "max_weight": 0.45},
        {"max_names": 50, "min_weight": 0.01},
        {"max_names": 500},
    ],
)
def test_limits_that_only_just_fit_are_accepted(limits, size):
    assert check_settings(replace(limited(**limits), radius="mean"), size, 120) == []


def test_markowitz_is_warned_of_a_floor_above_its_target():
    (warning,) = check_settings(replace(limited(min_return=0.2), model="markowitz"), 10, 120)
    assert "below min_return = 0.2" in warning


def test_violations_name_the_new_limits():
    limits = Constraints(
        groups={"region": {"Europe": (0, 0.5)}},
        scores={"esg": (60, math.inf)},
        min_return=0.9,
        max_names=2,
        min_position=0.1,
    )
    weights = np.r_[0.5, 0.45, 0.05, np.zeros(9)]
    earned = (1 + MONTH.monthly.mean(axis=0) @ weights) ** 12 - 1
    assert violations(weights, MONTH, limits) == [
        "The region group Europe is 1, above 0.5.",
        "The esg score is 13.85, below 60.",
        f"The mean return is {earned:.10g}, below 0.9.",
        "The number of names is 3, above 2.",
        "The smallest position (N2) is 0.05, below 0.1.",
    ]


@pytest.mark.parametrize(
    "setting",
    [
        {"groups": {"region": (0, 1)}},
        {"groups": {"region": {"A": (math.inf, math.inf)}}},
        {"groups": {"asset class": {"A": (0, 1)}, "Asset_Class": {"B": (0, 1)}}},
        {"groups": {"Sector": {"energy": (0, 1)}}, "sectors": {"Energy": (0, 1)}},
        {"scores": {"esg": 60}},
        {"scores": {"esg": (60, math.nan)}},
        {"min_return": 5},
        {"min_return": math.inf},
        {"max_names": 0},
        {"max_names": 2.5},
        {"max_names": True},
        {"min_position": -0.1},
        {"min_position": 0.1, "min_weight": {"A": 0.01}, "max_weight": {"A": 0.05}},
    ],
)
def test_a_limit_out_of_range_is_named(setting):
    with pytest.raises(InvalidInput, match=next(iter(setting))):
        limited(**setting)
