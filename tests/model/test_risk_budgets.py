from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from pypfopt import HRPOpt

from allocator.errors import Infeasible, InvalidInput
from allocator.model.catalog import allocate, check_settings
from allocator.model.estimation.sample import Sample
from allocator.model.estimation.shrinkage import shrunk_covariance
from allocator.model.interface import Window
from allocator.model.limits.constraints import Constraints
from allocator.model.settings import ModelSettings
from tests.model.markets import codes, optimum, simulate, window

BOTH = pytest.mark.parametrize("model", ["risk_parity", "hrp"])
SHAPES = pytest.mark.parametrize(("n", "d"), [(60, 2), (120, 13), (24, 60)])


def decide(model, month, **settings):
    return allocate(month, ModelSettings(model=model, **settings))


@SHAPES
@pytest.mark.parametrize("half_life", [None, 12])
def test_risk_parity_gives_each_name_the_same_share_of_risk(n, d, half_life):
    month = window(d, n)
    if d < n:  # with fewer rows, names that hedge one another leave a mix with no risk
        month = replace(month, monthly=month.monthly * np.resize([1, -0.5, 0.001, 5, 1], d))
    ages = np.arange(n)[::-1] / (half_life or np.inf)
    covariance = np.cov(month.monthly.T, aweights=0.5**ages)
    weights = decide("risk_parity", month, half_life_months=half_life).weights
    contributions = weights * (covariance @ weights)
    assert contributions / contributions.sum() == pytest.approx(1 / d, rel=1e-9)
    assert weights.min() > 0


@SHAPES
@pytest.mark.parametrize("shrinkage", [False, True])
def test_hrp_agrees_with_pyportfolioopt(n, d, shrinkage):
    month = window(d, n, seed=2)
    names, returns = sorted(month.names), pd.DataFrame(month.monthly, columns=month.names)
    shrunk = pd.DataFrame(shrunk_covariance(Sample.of(month, "monthly")), *[month.names] * 2)
    theirs = HRPOpt(cov_matrix=shrunk.loc[names, names]) if shrinkage else HRPOpt(returns[names])
    expected = theirs.optimize()
    found = decide("hrp", month, shrinkage=shrinkage).weights
    assert found == pytest.approx([expected[name] for name in month.names], abs=1e-12)


@BOTH
def test_long_only_changes_nothing_and_one_name_is_held_whole(model):
    limited = decide(model, window(), constraints=Constraints(long_only=True))
    assert np.array_equal(limited.weights, decide(model, window()).weights)
    assert decide(model, window(d=1)).weights == pytest.approx([1])


@BOTH
@pytest.mark.parametrize(("cost", "cap"), [(0.002, 1), (0, 0.09), (0.0005, 0.1)])
def test_limits_and_costs_give_the_nearest_portfolio_in_tracking_risk(model, cost, cap):
    month = window(drifted=np.arange(-1, 11) / 54)
    ideal, root = decide(model, month).weights, np.linalg.cholesky(np.cov(month.monthly.T)).T
    w = cp.Variable(12)
    risk = cp.norm2(cp.hstack([root @ ideal, root @ (w - ideal)]))
    turnover = cp.norm1(w - month.drifted)
    optimum(cp.Minimize(risk + cost * turnover), [cp.sum(w) == 1, w >= 0, w <= cap])
    found = decide(model, month, trading_cost=cost, constraints=Constraints(max_weight=cap)).weights
    assert found == pytest.approx(w.value, abs=2e-5)
    assert np.abs(found - ideal).max() > 1e-3
    assert found.min() >= 0


@BOTH
def test_a_singular_covariance_is_shrunk_to_measure_tracking(model):
    month = window(40, 24, drifted=np.full(40, 1 / 40))
    allocation, ideal = decide(model, month, trading_cost=0.002), decide(model, month).weights
    assert codes(allocation, "assumed") == {"shrunk_tracking"}
    assert 0 < np.abs(allocation.weights - 1 / 40).sum() < np.abs(ideal - 1 / 40).sum()


@BOTH
def test_a_constant_name_or_a_forced_short_is_refused(model):
    with pytest.raises(InvalidInput, match="of B are constant"):
        decide(model, Window(("A", "B"), np.c_[simulate(20, 1), np.zeros(20)]))
    with pytest.raises(InvalidInput, match="always long-only"):
        check_settings(
            ModelSettings(model=model, constraints=Constraints(max_weight={"A": -0.1})), 9, 120
        )


def test_a_perfect_hedge_leaves_no_risk_to_share():
    returns = simulate(30, 3)
    month = Window(tuple("ABCD"), np.c_[returns, -returns[:, 0]])
    with pytest.raises(Infeasible, match="shrinkage = true"):
        decide("risk_parity", month)
    assert decide("risk_parity", month, shrinkage=True).weights.min() > 0
