"""Settings, their contradictions, and what every model owes its caller."""

import math
from dataclasses import replace

import numpy as np
import pytest

from allocator import calibrate, solve
from allocator.errors import Blocked, Infeasible, InvalidInput, SolverFailed
from allocator.model.catalog import MODELS, Model, allocate, check_settings, violations
from allocator.model.estimation.sample import Sample
from allocator.model.estimation.shrinkage import shrunk_covariance
from allocator.model.interface import Allocation
from allocator.model.limits.constraints import Constraints
from allocator.model.settings import ModelSettings
from tests.model.markets import codes, note, window

OPTIMISERS = [name for name, model in MODELS.items() if "constraints" in model.honours]


def limited(**limits):
    return ModelSettings(constraints=Constraints(**limits))


@pytest.mark.parametrize("horizon", ["monthly", "annual"])
@pytest.mark.parametrize("model", MODELS)
def test_weights_sum_to_one_repeat_exactly_and_follow_their_names(model, horizon):
    recipe = ModelSettings(model=model, return_horizon=horizon, target_return=0.05)
    month = window(drifted=np.arange(12) / 66)
    weights = allocate(month, recipe).weights
    assert weights.sum() == pytest.approx(1, abs=1e-12)
    mirrored = replace(
        month,
        names=month.names[::-1],
        monthly=month.monthly[:, ::-1],
        drifted=month.drifted[::-1],
        market=replace(month.market, chosen=month.market.chosen[::-1]),
    )
    assert allocate(mirrored, recipe).weights[::-1] == pytest.approx(weights, abs=1e-7)
    assert np.array_equal(allocate(month, recipe).weights, weights)


@pytest.mark.parametrize("model", OPTIMISERS)
def test_every_optimiser_honours_a_mandate(model):
    limits = Constraints(
        long_only=True, max_weight=0.12, max_turnover=0.3, sectors={"ENERGY": (0.1, 0.25)}
    )
    month = window(drifted=np.full(12, 0.08), forced_sales=0.04)
    allocation = allocate(month, ModelSettings(model=model, target_return=0.05, constraints=limits))
    assert violations(allocation.weights.round(12), month, limits) == []
    assert 0 <= allocation.weights.min() <= allocation.weights.max() <= 0.12
    assert codes(allocation, "binding")


@pytest.mark.parametrize(
    ("model", "lacking", "kind"),
    [
        ("fama_french", {"factors": {}}, "factors"),
        ("fama_french", {"factors": window().factors | {"SMB": np.full(120, np.nan)}}, "factors"),
        ("goldfarb_iyengar", {"benchmarks": {}}, "benchmarks"),
        ("black_litterman", {"market": None}, "constituents"),
    ],
)
def test_a_model_without_its_data_names_the_import(model, lacking, kind):
    assert MODELS[model].needs == set(lacking)
    with pytest.raises(Blocked, match=f"allocator import {kind}"):
        allocate(window(**lacking), ModelSettings(model=model))


def test_the_annual_horizon_is_the_last_overlapping_years():
    month = window()
    annual = np.array([np.prod(1 + month.monthly[k : k + 12], axis=0) - 1 for k in range(1, 109)])
    calibration = allocate(month, ModelSettings(return_horizon="annual")).calibration
    assert (calibration.observations, calibration.rho) == (108, 0.1)
    assert calibration.delta == pytest.approx(calibrate(annual, 0.1).delta)


@pytest.mark.parametrize("transport", ["inverse_variance", "inverse_covariance"])
def test_a_named_transport_cost_is_that_matrix(transport):
    month, recipe = window(), ModelSettings(transport=transport)
    inverse = {
        "inverse_variance": np.diag(month.monthly.var(axis=0)),
        "inverse_covariance": shrunk_covariance(Sample.of(month, "monthly")),
    }[transport]
    cost = np.linalg.inv(inverse) * np.trace(inverse) / 12
    c = calibrate(month.monthly, recipe.rho, transport=cost)
    allocation = allocate(month, recipe)
    assert allocation.calibration.delta == pytest.approx(c.delta)
    expected = solve(month.monthly, c.delta, c.alpha_bar, transport=cost).weights
    assert allocation.weights == pytest.approx(expected)


def test_inception_has_no_turnover_cap_or_cost_and_absent_names_no_bounds():
    recipe = replace(limited(max_turnover=0, min_weight={"GONE": 0.5}), trading_cost=0.1)
    assert np.array_equal(
        allocate(window(), recipe).weights, allocate(window(), ModelSettings()).weights
    )


def test_a_turnover_cap_is_relaxed_or_blocks():
    month = window(drifted=np.r_[0, np.full(11, 0.08)], forced_sales=0.12)
    recipe = limited(max_turnover=0.1)
    assert note(allocate(month, recipe), "relaxed", "max_turnover").applied == pytest.approx(0.24)
    with pytest.raises(Infeasible, match="turnover"):
        allocate(month, replace(recipe, on_infeasible="block"))


def test_gaps_in_the_sectors_are_reported():
    recipe = limited(sectors={"Energy": (0, 0.5), "Shipping": (0, 0.1)})
    allocation = allocate(
        window(attributes={"sector": {f"N{i}": "energy" for i in range(1, 4)}}), recipe
    )
    assert "N0, N4" in note(allocation, "warning", "no_sector").message
    assert "Shipping" in note(allocation, "warning", "empty_sector").message
    with pytest.raises(Blocked, match="allocator import sectors"):
        allocate(window(attributes={}), recipe)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"max_weight": 0.05}, "12 names allow at most 0.6"),
        ({"min_weight": 0.1}, "force at least 1.2"),
        ({"max_weight": 0.1, "sectors": {"Energy": (0.5, 1)}}, "Energy must hold 0.5 to 1"),
        ({"sectors": {"Shipping": (0.1, 1)}}, "its 0 names"),
        ({"max_weight": 0.1, "sectors": {"Energy": (0, 0.1)}}, "sectors and names allow at most"),
        ({"max_gross": 1.1, "sectors": {"Energy": (-1, -0.2)}}, "gross exposure of 1.4"),
    ],
)
def test_a_conflict_in_one_month_is_named(limits, message):
    with pytest.raises(Infeasible, match=message):
        allocate(window(), limited(**limits))


def test_violations_say_what_is_broken():
    month = window(d=3, drifted=np.array([0.3, 0.3, 0.3]), forced_sales=0.1)
    limits = Constraints(
        long_only=True, max_weight=1, max_gross=1.2, max_turnover=1, sectors={"Energy": (0, 0.5)}
    )
    assert violations(np.array([0.5 + 5e-9, 0.5, -5e-9]), month, limits) == []
    assert violations(np.array([1.2, -0.3, 0]), month, limits) == [
        "The weight of N0 is 1.2, above 1.",
        "The weight of N1 is -0.3, below 0.",
        "The sum of the weights is 0.9, below 1.",
        "Sector Energy is 1.2, above 0.5.",
        "Gross exposure is 1.5, above 1.2.",
        "Turnover is 1.9, above 1.",
    ]
    assert violations(np.array([1, 0, np.nan]), month, limits) == [
        "The weights of N2 are not finite."
    ]


def test_a_wrong_answer_never_leaves_allocate(monkeypatch):
    monkeypatch.setitem(MODELS, "drmv", Model(lambda *_: Allocation(np.full(12, 0.1))))
    with pytest.raises(SolverFailed, match="sum of the weights"):
        allocate(window(), ModelSettings())


@pytest.mark.parametrize(
    ("recipe", "size", "message"),
    [
        (ModelSettings(model="magic"), 100, "one of drmv, equal_weight"),
        (limited(max_weight=0.005), 100, "100 names allow at most 0.5"),
        (limited(max_weight={"default": 0.005, "A": 0.2}), 100, "at most 0.695"),
        (limited(min_weight=0.02), 100, "at least 2"),
        (limited(sectors={"A": (0.6, 1), "B": (0.6, 1)}), None, "minima add up to 1.2"),
        (limited(long_only=True, sectors={"A": (-1, -0.1)}), None, "A must be held short"),
        (replace(limited(long_only=True), model="equal_weight"), 100, "cannot honour constraints"),
        (
            ModelSettings(model="olivares_nadal_demiguel", trading_cost=0.01),
            100,
            "honour trading_cost",
        ),
        (ModelSettings(shrinkage=True), 100, "cannot honour shrinkage"),
        (ModelSettings(), 120, 'radius = "mean"'),
        (ModelSettings(radius="published", return_horizon="annual"), 108, 'radius = "mean"'),
        (ModelSettings(model="markowitz"), 120, "shrinkage = true"),
        (ModelSettings(model="olivares_nadal_demiguel"), 108, "has 108 for 108"),
        (ModelSettings(hac_lags=120), 100, "hac_lags"),
        (ModelSettings(), 1, "at least 2 names"),
    ],
)
def test_a_strategy_that_cannot_work_is_refused(recipe, size, message):
    with pytest.raises(InvalidInput, match=message):
        check_settings(recipe, size, 120)


@pytest.mark.parametrize(
    ("recipe", "size"),
    [
        (ModelSettings(), 119),
        (ModelSettings(radius="mean"), None),
        (ModelSettings(radius="mean"), 440),
        (limited(max_weight=0.01), 100),
        (limited(max_weight={"default": 0.005, "A": 0.6}), 100),
        (replace(limited(exclude=["A"]), model="equal_weight"), 100),
    ],
)
def test_a_strategy_that_can_work_is_accepted(recipe, size):
    assert check_settings(recipe, size, 120) == []


def test_an_unknown_number_of_names_is_warned_of():
    (warning,) = check_settings(ModelSettings(), None, 120)
    assert "120 names or more will fail" in warning


def test_a_constant_penalty_is_warned_of():
    recipe = replace(limited(long_only=True), norm=1)
    (warning,) = check_settings(recipe, 12, 120)
    assert note(allocate(window(), recipe), "warning", "constant_penalty").message == warning


@pytest.mark.parametrize(
    ("kind", "setting"),
    [
        (ModelSettings, {"target_return": 10}),
        (ModelSettings, {"return_horizon": "weekly"}),
        (ModelSettings, {"radius": math.nan}),
        (ModelSettings, {"confidence": math.nan}),
        (ModelSettings, {"hac_lags": -1}),
        (ModelSettings, {"norm": math.nan}),
        (ModelSettings, {"norm": 1, "transport": "inverse_variance"}),
        (ModelSettings, {"transport": "air"}),
        (ModelSettings, {"trading_cost": 10}),
        (Constraints, {"long_only": "no"}),
        (Constraints, {"max_weight": math.nan}),
        (Constraints, {"min_weight": {"A": math.inf}}),
        (Constraints, {"min_weight": 0.2, "max_weight": {"A": 0.1}}),
        (Constraints, {"min_weight": {"A": 0.1}, "exclude": ["A"]}),
        (Constraints, {"max_gross": 0.9}),
        (Constraints, {"max_turnover": -0.1}),
        (Constraints, {"exclude": "AAPL"}),
        (Constraints, {"sectors": {"Energy": (0.2, 0.1)}}),
        (Constraints, {"sectors": {"Energy": (0, 1), "energy": (0, 1)}}),
    ],
)
def test_a_setting_out_of_range_is_named(kind, setting):
    with pytest.raises(InvalidInput, match=next(iter(setting))):
        kind(**setting)
