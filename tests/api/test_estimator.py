"""DRMV among skfolio's tools. tests/test_deployment.py runs this where the extra is installed."""

import pickle

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("skfolio", reason="the extra skfolio is tested in an environment of its own")

from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import BaseOptimization, EqualWeighted, MeanRisk
from skfolio.pre_selection import SelectKExtremes
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from allocator import (
    DRMV,
    Constraints,
    Infeasible,
    InvalidInput,
    backtest,
    calibrate,
    simulated_market,
    solve,
)

PRICES = simulated_market().prices.dropna(axis=1).iloc[:, :10].loc["2018-12":"2021-12"]
RETURNS = PRICES.pct_change().loc["2019":]
DAILY = 1.1 ** (1 / 252) - 1
FOLDS = WalkForward(test_size=63, train_size=252)


def by_hand(window, target=DAILY, radius="corrected", half_life=None, **more):
    c = calibrate(window, target, radius, half_life=half_life)
    return np.asarray(solve(window, c.delta, c.alpha_bar, half_life=half_life, **more).weights)


@pytest.mark.parametrize("settings", [{}, {"radius": "mean", "half_life": 126}])
def test_a_walk_forward_is_calibrate_and_solve_on_each_window(settings):
    path = cross_val_predict(DRMV(**settings), RETURNS, cv=FOLDS)
    assert len(path.portfolios) == 8
    for portfolio, (train, test) in zip(path.portfolios, FOLDS.split(RETURNS), strict=True):
        weights = by_hand(RETURNS.iloc[train], **settings)
        np.testing.assert_array_equal(portfolio.weights, weights)
        np.testing.assert_allclose(portfolio.returns, RETURNS.iloc[test] @ weights, atol=1e-15)


@pytest.mark.parametrize(
    "trading", [{"trading_cost": 0.0005}, {"constraints": {"max_turnover": 0.02}}]
)
@pytest.mark.parametrize("returns", [RETURNS, RETURNS.to_numpy()], ids=["frame", "array"])
def test_costs_and_caps_are_measured_from_the_fold_before(trading, returns):
    path, held = cross_val_predict(DRMV(radius="mean", **trading), returns, cv=FOLDS), None
    for portfolio, (train, _) in zip(path.portfolios, FOLDS.split(RETURNS), strict=True):
        free = by_hand(RETURNS.iloc[train], radius="mean")
        more = {} if held is None else {"drifted": held, **trading}
        held = by_hand(RETURNS.iloc[train], radius="mean", **more)
        np.testing.assert_allclose(portfolio.weights, held, atol=1e-9)
    assert np.abs(held - free).sum() > 0.01


@pytest.mark.parametrize("trading_cost", [0, 0.0005])
@pytest.mark.parametrize("costs", [1e-4, dict(zip(RETURNS, np.arange(10) / 1e4, strict=True))])
def test_transaction_costs_are_charged_as_for_skfolios_own_optimisers(costs, trading_cost):
    ours = DRMV(radius="mean", trading_cost=trading_cost, transaction_costs=costs)
    for model in MeanRisk(transaction_costs=costs), ours:
        path, held = cross_val_predict(model, RETURNS, cv=FOLDS), 0
        for portfolio, (_, test) in zip(path.portfolios, FOLDS.split(RETURNS), strict=True):
            charge = (pd.Series(costs, RETURNS.columns) * abs(portfolio.weights - held)).sum()
            held = portfolio.weights
            assert charge > 0
            np.testing.assert_allclose(portfolio.returns, RETURNS.iloc[test] @ held - charge)
    gross = cross_val_predict(ours.set_params(transaction_costs=0), RETURNS, cv=FOLDS)
    np.testing.assert_array_equal(gross.portfolios[-1].weights, held)


@pytest.mark.parametrize("previous", [0.1, [0.1] * 10, dict.fromkeys(RETURNS, 0.1)])
def test_previous_weights_are_read_as_skfolio_reads_them(previous):
    model = DRMV(radius="mean", constraints={"max_turnover": 0.05})
    weights = model.set_params(previous_weights=previous).fit(RETURNS).weights_
    assert np.abs(weights - 0.1).sum() == pytest.approx(0.05)
    from_cash = model.set_params(previous_weights=0).fit(RETURNS).weights_
    np.testing.assert_array_equal(from_cash, by_hand(RETURNS, radius="mean"))


@pytest.mark.parametrize("transport", ["inverse_variance", "inverse_covariance", "identity"])
def test_it_can_repeat_a_month_of_the_preset(transport):
    month = backtest(PRICES, "2022-01", preset="daily", window_years=3, transport=transport)
    model = DRMV(radius="mean", half_life=252, transport=transport).fit(RETURNS)
    np.testing.assert_allclose(model.weights_, month.weights.iloc[0], atol=1e-9)
    assert [model.delta_, model.alpha_bar_] == pytest.approx(month.calibration.iloc[0, :2].tolist())


def test_it_clones_pickles_and_keeps_a_mandate():
    sectors = dict(zip(RETURNS, "AAAAABBBBB", strict=True))
    limits = Constraints(long_only=True, exclude=[RETURNS.columns[0]], sectors={"A": (0.7, 1)})
    model = DRMV(constraints=limits, sectors=sectors)
    assert isinstance(model, BaseOptimization)
    assert clone(model).get_params() == model.get_params()
    fitted = pickle.loads(pickle.dumps(clone(model).fit(RETURNS)))
    assert [fitted.weights_[0], fitted.weights_[:5].sum()] == pytest.approx([0, 0.7], abs=1e-9)
    assert list(fitted.feature_names_in_) == list(RETURNS)
    assert "binding" in {note.kind for note in fitted.notes_}


def test_it_takes_every_limit_that_solve_does():
    table = pd.DataFrame({"esg": range(10), "region": [*"EEEUUUUUUU"]}, RETURNS.columns)
    limits = {"scores": {"esg": (6, np.inf)}, "groups": {"region": {"E": (0.2, 1)}}, "max_names": 6}
    weights = clone(DRMV(constraints=limits, attributes=table)).fit(RETURNS).weights_
    np.testing.assert_array_equal(weights, by_hand(RETURNS, constraints=limits, attributes=table))
    assert (weights @ table["esg"], np.count_nonzero(weights)) == pytest.approx((6, 6))


def test_it_is_searched_at_the_end_of_a_pipeline():
    steps = [("some", SelectKExtremes(k=6)), ("model", DRMV(trading_cost=1e-4))]
    pipeline, radii = Pipeline(steps).set_output(transform="pandas"), ["mean", 1e-6, 1e-2]
    search = GridSearchCV(pipeline, {"model__radius": radii}, cv=FOLDS, error_score="raise")
    best = search.fit(RETURNS).best_estimator_
    assert len({*search.cv_results_["mean_test_score"]}) == 3
    expected = by_hand(best["some"].transform(RETURNS), radius=best["model"].radius)
    np.testing.assert_array_equal(best.predict(RETURNS).weights, expected)
    assert len(cross_val_predict(best, RETURNS, cv=FOLDS).portfolios) == 8


def test_limits_on_names_that_a_selection_drops_are_left_out():
    some = SelectKExtremes(k=6).set_output(transform="pandas")
    floored, excluded = RETURNS.columns[:5], list(RETURNS.columns[7:])
    limits = {
        "min_weight": dict.fromkeys(floored, 0.05),
        "max_weight": {"default": 0.6, **dict.fromkeys(floored, 0.4)},
        "exclude": excluded,
    }
    pipeline = Pipeline([("some", some), ("model", DRMV(constraints=limits))])
    path = cross_val_predict(pipeline, RETURNS, cv=FOLDS)
    weights = pd.DataFrame([portfolio.weights_dict for portfolio in path.portfolios])
    weights = weights.reindex(columns=RETURNS.columns)
    assert all(weights[names].isna().any(axis=None) for names in (floored, excluded))
    assert weights[excluded].abs().max(axis=None) == 0
    assert weights[floored].min(axis=None) >= 0.05 - 1e-9
    assert weights[floored].max(axis=None) <= 0.4 + 1e-9
    assert weights.max(axis=None) <= 0.6 + 1e-9
    note = DRMV(constraints={"exclude": ["GONE"]}).fit(RETURNS).notes_[0]
    assert (note.code, "GONE" in note.message) == ("absent_names", True)


@pytest.mark.parametrize("calm", [False, True])
def test_monthly_rows_without_dates_are_warned_of(calm):
    months = PRICES.resample("ME").last().pct_change().dropna().to_numpy()
    returns = months / 10 if calm else np.tile(months, (10, 1))
    with pytest.warns(UserWarning, match="no dates.*give target_return") as caught:
        DRMV(on_infeasible="relax").fit(returns)
    assert caught[0].filename == __file__
    model = DRMV(on_infeasible="relax", portfolio_params={"annualization_factor": 12})
    assert model.fit(returns).calibration_.rho == pytest.approx(1.1 ** (1 / 12) - 1)


def test_the_default_target_is_a_tenth_a_year_whatever_the_rows():
    for rule, rows in ("W", 52), ("ME", 12):
        returns = PRICES.resample(rule).last().pct_change().dropna()
        for dated in returns, returns.to_period(), returns.set_axis(returns.index.astype(str)):
            assert DRMV().fit(dated).calibration_.rho == pytest.approx(1.1 ** (1 / rows) - 1)
    bare = DRMV().fit(RETURNS.to_numpy())
    assert (bare.calibration_.rho, bare.notes_[0].code) == (DAILY, "daily_rows")
    assert DRMV(0.001).fit(RETURNS).calibration_.rho == 0.001


@pytest.mark.parametrize(
    ("model", "returns", "message"),
    [
        (DRMV(), PRICES, "look like prices.*pct_change"),
        (DRMV(), 1 + RETURNS, "look like prices"),
        (DRMV(), PRICES.pct_change(), "missing"),
        (DRMV(half_life=60), RETURNS.iloc[::-1], "oldest to newest"),
        (DRMV(half_life="long"), RETURNS, "half_life"),
        (DRMV(transport="inverse"), RETURNS, "inverse_variance"),
        (DRMV(trading_cost=-1), RETURNS, "trading_cost"),
        (DRMV(constraints={"exclude": [RETURNS.columns[0]]}), RETURNS.to_numpy(), "lacks"),
        (DRMV(constraints={"max_weight": [0.5] * 11}), RETURNS, "11 values"),
    ],
)
def test_bad_input_is_refused(model, returns, message):
    with pytest.raises(InvalidInput, match=message):
        model.fit(returns)


def test_a_failure_raises_or_falls_back():
    model = DRMV(constraints={"max_weight": 0.05})
    with pytest.raises(Infeasible):
        model.fit(RETURNS)
    assert model.set_params(fallback=EqualWeighted()).fit(RETURNS).weights_ == pytest.approx(0.1)


def test_both_libraries_can_still_use_cvxpy():
    ours = DRMV(radius=0.0, norm=3, target_return=-0.01, constraints={"long_only": True})
    weights = [pd.Series(model.fit(RETURNS).weights_) for model in (ours, MeanRisk())]
    np.testing.assert_allclose(*weights, atol=1e-3)


def test_it_tracks_a_portfolio():
    index = pd.Series(np.arange(1, 11) / 55, RETURNS.columns)
    exact = clone(DRMV(radius="mean", track=index, objective="tracking_error")).fit(RETURNS)
    assert exact.weights_.tolist() == index.tolist()
    capped = DRMV(radius="mean", track=index, constraints={"max_tracking_error": 5e-4}).fit(RETURNS)
    assert capped.tracking_error_ == pytest.approx(5e-4)
    assert np.std(RETURNS @ (capped.weights_ - index)) == pytest.approx(5e-4)
