"""Every model against a tracked portfolio, some of whose names may not be held."""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from allocator import Constraints, Infeasible, InvalidInput
from allocator.model.catalog import (
    MODELS,
    allocate,
    check_settings,
    tracking_error,
    unsupported_settings,
    violations,
)
from allocator.model.comparators.classical import estimate_covariance
from allocator.model.estimation.sample import Sample
from allocator.model.interface import Window
from allocator.model.purchases import within_limits
from allocator.model.settings import ModelSettings
from tests.model.markets import codes, daily_window, note, optimum, preset, window

TRACKED = np.random.default_rng(3).dirichlet(np.full(12, 4))
BARRED = np.isin(range(12), [1, 7])
DRIFTED = np.full(12, 1 / 12)
MONTH = window(tracked=TRACKED, barred=BARRED, drifted=DRIFTED)
LIMITS = {"max_active_weight": 0.08, "max_active_groups": {"Sector": 0.03}}


def settings(model="drmv", objective="volatility", cost=0.0, **limits):
    options = {"objective": objective, "trading_cost": cost, "target_return": 0.02}
    return ModelSettings(model=model, constraints=Constraints(**limits), **options)


def estimated(weights):
    return math.sqrt(12) * np.std(MONTH.monthly @ (weights - TRACKED))


@pytest.mark.parametrize("model", MODELS)
def test_the_limits_hold_for_every_model(model):
    cost = 0 if model == "olivares_nadal_demiguel" else 0.001
    limits = LIMITS | {"max_tracking_error": 0.03, "max_turnover": 0.6, "max_names": 9}
    allocation = allocate(MONTH, settings(model, cost=cost, **limits))
    weights, active = allocation.weights, allocation.weights - TRACKED
    assert codes(allocation, "relaxed") <= {"alpha_bar", "target_return"}
    assert allocation.tracking_error == pytest.approx(estimated(weights))
    assert allocation.tracking_error <= 0.03 + 1e-8
    assert not weights[BARRED].any()
    assert np.count_nonzero(weights) <= 9
    assert np.abs(weights - DRIFTED).sum() <= 0.6 + 1e-8
    assert np.abs(active[~BARRED]).max() <= 0.08 + 1e-8
    assert np.abs(active.reshape(4, 3).sum(axis=0)).max() <= 0.03 + 1e-8


@pytest.mark.parametrize("model", sorted(MODELS.keys() - {"drmv"}))
def test_a_name_that_may_not_be_held_changes_nothing_else(model):
    kept, whole = np.flatnonzero(~BARRED), window()
    alone = replace(
        whole,
        names=tuple(whole.names[i] for i in kept),
        monthly=whole.monthly[:, kept],
        market=replace(whole.market, chosen=whole.market.chosen[kept]),
    )
    weights = allocate(replace(MONTH, drifted=None), settings(model)).weights
    assert weights[kept] == pytest.approx(allocate(alone, settings(model)).weights, abs=1e-12)


def test_drmv_is_calibrated_on_every_column():
    assert allocate(MONTH, settings()).calibration == allocate(window(), settings()).calibration


@pytest.mark.parametrize("model", ["drmv", "min_variance"])
@pytest.mark.parametrize("cost", [0, 0.001])
def test_an_allowed_index_is_reproduced_exactly(model, cost):
    asked = settings(model, "tracking_error", cost, long_only=True, max_tracking_error=0.01)
    allocation = allocate(replace(MONTH, barred=None), asked)
    assert (allocation.weights == TRACKED).all()
    assert allocation.tracking_error == 0


@pytest.mark.parametrize("shrinkage", [False, True, "nonlinear"])
def test_min_variance_tracks_with_its_own_covariance(shrinkage):
    asked = replace(settings("min_variance", "tracking_error", 0.002), shrinkage=shrinkage)
    root = np.linalg.cholesky(estimate_covariance(Sample(MONTH.monthly, MONTH.names), asked)).T
    w = cp.Variable(12)
    objective = cp.norm2(root @ (w - TRACKED)) + 0.002 * cp.norm1(w - DRIFTED)
    optimum(cp.Minimize(objective), [cp.sum(w) == 1, w[BARRED] == 0])
    assert allocate(MONTH, asked).weights == pytest.approx(w.value, abs=1e-5)


@pytest.mark.parametrize("model", ["drmv", "equal_weight", "hrp"])
def test_young_names_on_daily_rows_with_a_half_life(model):
    month = daily_window(tracked=TRACKED, barred=BARRED, drifted=DRIFTED)
    loose = preset(model=model, constraints=Constraints(max_tracking_error=1))
    cap = 0.9 * allocate(month, loose).tracking_error
    asked = replace(loose, constraints=Constraints(max_tracking_error=cap))
    allocation = allocate(month, asked)
    assert note(allocation, "binding", "max_tracking_error").applied == pytest.approx(cap)
    assert tracking_error(allocation.weights, month, asked) == pytest.approx(cap)
    weights = allocation.weights.round(12)
    assert violations(weights, month, asked.constraints, "daily", asked.half_life) == []


def test_a_cap_out_of_reach_names_the_least_that_can_be_met():
    least = allocate(MONTH, settings("min_variance", "tracking_error")).tracking_error
    tight = settings(max_tracking_error=0.001)
    eased = note(allocate(MONTH, tight), "relaxed", "max_tracking_error")
    assert (eased.requested, eased.applied) == pytest.approx((0.001, least), rel=1e-5)
    with pytest.raises(Infeasible, match="The least tracking error that") as refusal:
        allocate(MONTH, replace(tight, on_infeasible="block"))
    shown = float(str(refusal.value).split(" is ")[1].split(",")[0])
    assert shown == pytest.approx(least, rel=2e-5)
    met = allocate(MONTH, settings("min_variance", max_tracking_error=shown))
    assert not codes(met, "relaxed")


def test_a_name_that_may_not_be_held_needs_a_label_only_for_active_groups():
    sectors = {name: x for name, x in MONTH.attributes["sector"].items() if name != "N7"}
    month = replace(MONTH, attributes={"sector": sectors})
    assert not codes(allocate(month, settings(sectors={"Energy": (0, 1)})), "warning")
    active = allocate(month, settings(max_active_groups={"sector": 0.1}))
    assert "No sector is known for N7" in note(active, "warning", "no_sector").message


def test_a_target_return_that_the_cap_puts_out_of_reach_gives_way():
    asked = replace(settings("markowitz", max_tracking_error=0.02), target_return=0.9)
    allocation, w = allocate(MONTH, asked), cp.Variable(12)
    means = MONTH.monthly.mean(axis=0)
    error = cp.norm2((MONTH.monthly - means) @ (w - TRACKED)) * (12 / 120) ** 0.5
    best = optimum(cp.Maximize(means @ w), [cp.sum(w) == 1, w[BARRED] == 0, error <= 0.02])
    assert note(allocation, "relaxed", "target_return").applied == pytest.approx(best)
    assert allocation.weights == pytest.approx(w.value, abs=1e-5)


def test_the_objective_is_refused_for_other_models():
    asked = settings("hrp", "tracking_error")
    assert unsupported_settings("hrp", asked) == ["objective"]
    with pytest.raises(InvalidInput, match=r"honour objective.*one of drmv, min_variance\."):
        check_settings(asked, 12, 120)


def test_a_limit_needs_a_tracked_portfolio():
    with pytest.raises(InvalidInput, match="objective, max_active_weight cannot apply: set track"):
        allocate(window(), settings(objective="tracking_error", max_active_weight=0))


def test_purchases_between_rebalances_keep_to_the_active_weights():
    names, tracked = tuple("ABCD"), np.array([0.4, 0.3, 0.1, 0.2])
    drifted, barred = np.array([0.4, 0.3, 0, 0.3]), np.array([False, False, False, True])
    before = Window(names, np.empty((0, 4)), drifted)
    kept = replace(before, tracked=tracked, barred=barred)
    limits = Constraints(max_active_weight=0.1, max_tracking_error=0.01)
    weights = within_limits(np.array([0.4, 0.3, 0.3, 0]), kept, before, limits)
    assert weights == pytest.approx([0.4 + 0.4 / 7, 0.3 + 0.3 / 7, 0.2, 0])
