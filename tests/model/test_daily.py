"""Daily rows and a half-life, with every setting and model that they go with."""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from allocator import Constraints, InvalidInput, calibrate, complete, solve
from allocator.errors import Blocked
from allocator.model.catalog import MODELS, allocate, check_settings, unsupported_settings
from allocator.model.estimation.quantile import chi_square_sum_quantile
from allocator.model.estimation.sample import Sample
from allocator.model.estimation.shrinkage import shrunk_covariance
from allocator.model.settings import ModelSettings
from tests.model.estimation.test_calibration import plug_in
from tests.model.markets import codes, daily_window, examples, optimum, preset, simulate, window

RHO = 1.1 ** (1 / 252) - 1


def weighted(rows, half_life):
    """The rows' weights, mean and covariance."""
    a = 0.5 ** (np.arange(len(rows))[::-1] / (half_life or math.inf))
    return a / a.sum(), np.average(rows, axis=0, weights=a), np.cov(rows.T, aweights=a, ddof=0)


def long_run(rows, half_life, lags):
    a, mean, total = weighted(rows, half_life)
    scaled = (rows - mean) * np.sqrt(a)[:, None]
    for lag in range(1, lags + 1):
        cross = scaled[lag:].T @ scaled[:-lag]
        total = total + (1 - lag / (lags + 1)) * (cross + cross.T)
    return np.atleast_2d(total)


@pytest.mark.parametrize("lags", [0, 2])
@pytest.mark.parametrize("shape", ["identity", "diagonal", "full"])
@pytest.mark.parametrize(
    ("radius", "d"), [("corrected", 6), ("published", 6), ("mean", 6), ("mean", 90), (0.003, 90)]
)
def test_a_half_life_weighs_every_moment_of_the_calibration(radius, d, shape, lags):
    returns, rho = simulate(70, d), 0.008
    cost = np.eye(d) if shape == "identity" else np.diag(np.linspace(0.5, 2, d))
    cost += 0.1 * (shape == "full")
    a, mean, covariance = weighted(returns, 20)
    n, second = 1 / (a @ a), covariance + np.outer(mean, mean)

    def quantile(rows):
        spectrum = np.linalg.eigvals(cost @ long_run(rows, 20, lags)).real
        return chi_square_sum_quantile(spectrum, 0.95)

    if radius in ("corrected", "published"):
        sign, divisor = (-1, 1) if radius == "corrected" else (1, 4)
        phi, lambda1 = plug_in(mean, second, rho)
        y = (returns @ phi)[:, None]
        delta = quantile(returns + sign * 2 * (y * returns - y**2) / lambda1)
        delta /= divisor * n * (1 - mean @ np.linalg.solve(second, mean))
    else:
        delta = quantile(returns) / n if radius == "mean" else radius
        phi, lambda1 = plug_in(mean, second + delta * np.linalg.inv(cost), rho)
    error = np.sqrt(long_run((returns @ phi)[:, None], 20, lags).item() / n)
    floor = rho - np.sqrt(delta * phi @ np.linalg.solve(cost, phi)) - stats.norm.ppf(0.95) * error

    transport = None if shape == "identity" else cost
    c = calibrate(returns, rho, radius, lags, transport=transport, half_life=20)
    assert (c.delta, c.lambda1, c.alpha_bar) == pytest.approx((delta, lambda1, floor), rel=1e-8)
    assert c.observations == 70


def test_the_mean_rule_with_a_half_life_covers_the_true_mean():
    rng, covered = np.random.default_rng(0), []
    for _ in range(600):
        returns = rng.normal(0, [0.01, 0.02, 0.03], (600, 3))
        mean = weighted(returns, 60)[1]
        covered.append(mean @ mean <= calibrate(returns, 0.0, "mean", half_life=60).delta)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)


def test_a_radius_of_zero_takes_more_names_than_rows():
    returns = simulate(20, 40)
    zero, tiny = (calibrate(returns, 0.008, radius, half_life=10) for radius in (0, 1e-9))
    assert zero.alpha_bar == pytest.approx(tiny.alpha_bar, abs=1e-4)


@examples(60)
@given(
    seed=st.integers(0, 10_000),
    radius=st.sampled_from(["corrected", "published", "mean", 1e-5]),
    ball=st.sampled_from([1, 2, 3, math.inf, "inverse_variance", "inverse_covariance"]),
    half_life=st.sampled_from([None, 3]),
    cost=st.sampled_from([0, 0.002]),
    limited=st.booleans(),
)
def test_weighted_and_completed_days_agree_with_cvxpy(seed, radius, ball, half_life, cost, limited):
    drifted = np.random.default_rng(seed).dirichlet(np.full(12, 30))
    month = daily_window(seed=seed, drifted=drifted)
    p, transport = (2, ball) if isinstance(ball, str) else (ball, "identity")
    limits = Constraints(long_only=True, max_turnover=0.4, sectors={"Energy": (0.35, 1)})
    recipe = preset(radius=radius, norm=p, transport=transport, half_life_months=half_life)
    recipe = replace(recipe, trading_cost=cost, constraints=limits if limited else Constraints())
    allocation = allocate(month, recipe)

    returns, rows = complete(month.daily), half_life and 21 * half_life
    _, mean, covariance = weighted(returns, rows)
    inverse = {
        "identity": np.eye(12),
        "inverse_variance": np.diag(covariance.diagonal()),
        "inverse_covariance": shrunk_covariance(Sample(returns, month.names, rows)),
    }[transport]
    inverse = inverse / inverse.diagonal().mean()
    matrix = None if transport == "identity" else np.linalg.inv(inverse)
    c = calibrate(returns, RHO, radius, norm=p, transport=matrix, half_life=rows)
    assert allocation.calibration.delta == pytest.approx(c.delta)

    w = cp.Variable(12)
    penalty = np.sqrt(c.delta) * cp.norm(linalg.cholesky(inverse) @ w, p)
    volatility, turnover = (
        cp.norm2(linalg.cholesky(covariance) @ w) + penalty,
        cp.norm1(w - drifted),
    )
    rules = [cp.sum(w) == 1, mean @ w - penalty >= c.alpha_bar]
    rules += [w >= 0, turnover <= 0.4, cp.sum(w[::3]) >= 0.35] if limited else []
    objective = np.sqrt(21) * volatility + cost * turnover
    least = optimum(cp.Minimize(objective), rules)
    w.value = allocation.weights
    assert objective.value == pytest.approx(least, rel=1e-6)
    assert max(np.max(rule.violation()) for rule in rules) <= 1e-8
    assert allocation.worst_case_volatility == pytest.approx(volatility.value)


def test_python_gives_what_a_strategy_does():
    month = daily_window(drifted=np.full(12, 1 / 12))
    returns = complete(month.daily)
    c = calibrate(returns, RHO, "mean", half_life=252)
    trading = {"drifted": month.drifted, "trading_cost": 0.002 / 21**0.5}
    solution = solve(returns, c.delta, c.alpha_bar, half_life=252, **trading)
    assert solution.weights == pytest.approx(allocate(month, preset(transport="identity")).weights)


@pytest.mark.parametrize("model", ["markowitz", "min_variance", "black_litterman"])
def test_a_comparator_sets_its_cost_against_a_months_volatility(model):
    month = daily_window(drifted=np.full(12, 1 / 12))
    _, mean, covariance = weighted(complete(month.daily), 252)
    a, _, members = weighted(complete(month.market.daily), 252)
    if model == "black_litterman":
        caps = month.market.caps / month.market.caps.sum()
        mean = (3.07 * members @ caps / (1 - a @ a))[month.market.chosen]
    w = cp.Variable(12)
    volatility = cp.norm2(linalg.cholesky(21 * covariance / (1 - a @ a)) @ w)
    rules = [cp.sum(w) == 1] + ([] if model == "min_variance" else [1e3 * (mean @ w - RHO) == 0])
    optimum(cp.Minimize(volatility + 0.002 * cp.norm1(w - month.drifted)), rules)
    assert allocate(month, preset(model=model)).weights == pytest.approx(w.value, abs=5e-5)


def test_fama_french_weighs_its_regression():
    month = window(d=2)
    x, (a, _, _) = np.column_stack(list(month.factors.values())), weighted(month.monthly, 24)
    mean = a @ x @ np.linalg.solve(x.T * a @ x, x.T * a @ month.monthly)
    recipe = ModelSettings(model="fama_french", half_life_months=24)
    assert mean @ allocate(month, recipe).weights == pytest.approx(recipe.rho)


@pytest.mark.parametrize("model", [m for m in MODELS if "half_life_months" in MODELS[m].honours])
def test_a_half_life_matters_unless_it_is_endless(model):
    plain, endless, short = (
        allocate(window(), ModelSettings(model=model, half_life_months=months)).weights
        for months in (None, 1e12, 24)
    )
    assert endless == pytest.approx(plain, abs=1e-7)
    assert np.abs(short - plain).max() > 1e-3


@pytest.mark.parametrize("shrinkage", [False, True, "nonlinear"])
@pytest.mark.parametrize("half_life", [None, 24])
@pytest.mark.parametrize("horizon", ["monthly", "annual", "daily"])
@pytest.mark.parametrize("model", MODELS)
def test_every_pairing_works_on_a_window_with_gaps_or_is_refused(
    model, horizon, half_life, shrinkage
):
    settings = {"return_horizon": horizon, "half_life_months": half_life, "shrinkage": shrinkage}
    recipe = ModelSettings(model=model, target_return=-0.1, **settings)
    if unsupported_settings(model, recipe):
        with pytest.raises(InvalidInput, match="or use one of"):
            check_settings(recipe, 12, 60)
        return
    assert check_settings(recipe, 12, 60) == []
    allocation = allocate(daily_window(), recipe)
    assert allocation.weights.sum() == pytest.approx(1)
    assert ("completed_history" in codes(allocation, "assumed")) == (model != "equal_weight")


@pytest.mark.parametrize(
    ("recipe", "size", "message"),
    [
        (
            ModelSettings(model="fama_french", return_horizon="daily"),
            9,
            'return_horizon = "monthly"',
        ),
        (ModelSettings(model="goldfarb_iyengar", return_horizon="daily"), 9, "months, not days"),
        (
            ModelSettings(model="continuous_markowitz", return_horizon="daily"),
            9,
            "months, not days",
        ),
        (
            ModelSettings(model="olivares_nadal_demiguel", half_life_months=12),
            9,
            "half_life_months",
        ),
        (ModelSettings(shrinkage="nonlinear"), 9, "cannot honour shrinkage"),
        (ModelSettings(return_horizon="daily"), 1260, 'has 1260 for 1260.*radius = "mean"'),
        (ModelSettings(return_horizon="daily", hac_lags=1200), 9, "hac_lags"),
        (ModelSettings(half_life_months=1), 9, "half_life_months = 1 .* not 3"),
        (ModelSettings(half_life_months=2), 55, "raise half_life_months"),
    ],
)
def test_a_pairing_that_cannot_work_is_refused(recipe, size, message):
    with pytest.raises(InvalidInput, match=message):
        check_settings(recipe, size, 60)


def test_days_are_counted_as_rows():
    assert check_settings(ModelSettings(return_horizon="daily", hac_lags=100), 1000, 60) == []
    assert check_settings(preset(), 3000, 60) == []
    assert (
        "as few as 1200 days" in check_settings(ModelSettings(return_horizon="daily"), 1250, 60)[0]
    )
    assert "in effect 675 for 800" in check_settings(preset(radius="corrected"), 800, 60)[0]


def test_a_window_without_days_names_the_import():
    with pytest.raises(Blocked, match="allocator import prices"):
        allocate(window(), preset())


@pytest.mark.parametrize("half_life", [0, -1, math.nan, math.inf, True, "12", 0.1])
def test_a_bad_half_life_is_refused(half_life):
    with pytest.raises(InvalidInput, match="half_life"):
        calibrate(simulate(30, 3), 0.008, half_life=half_life)
    with pytest.raises(InvalidInput, match="half_life_months"):
        check_settings(ModelSettings(half_life_months=half_life), 9, 60)


def test_a_half_life_refuses_rows_that_run_backwards():
    frame = pd.DataFrame(simulate(30, 3), pd.period_range("2030-01", periods=30, freq="M"))
    with pytest.raises(InvalidInput, match="sort_index"):
        solve(frame[::-1], 0.01, -1, half_life=12)
