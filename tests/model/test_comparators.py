"""Each comparator against a route that shares no code with it."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from pypfopt import EfficientFrontier
from pypfopt.black_litterman import market_implied_prior_returns
from scipy import linalg, optimize, stats

from allocator.errors import Infeasible, InvalidInput
from allocator.model.catalog import allocate
from allocator.model.comparators import goldfarb_iyengar
from allocator.model.comparators.continuous_markowitz import money_held
from allocator.model.estimation.frontier import Frontier
from allocator.model.estimation.sample import Sample
from allocator.model.estimation.shrinkage import shrunk_covariance
from allocator.model.limits.constraints import Constraints
from allocator.model.settings import ModelSettings
from tests.model.markets import codes, note, optimum, simulate, window

RHO = 1.1 ** (1 / 12) - 1
LONG_ONLY = Constraints(long_only=True, max_weight=0.25)


def decide(model, month, **settings):
    return allocate(month, ModelSettings(model=model, **settings))


def efficient(mean, covariance, bounds=(-100, 100)):
    frontier = EfficientFrontier(mean, 1e3 * covariance, bounds, solver="CLARABEL")
    if mean is not None:
        frontier.add_constraint(lambda w: mean @ w == RHO)
    return pytest.approx(list(frontier.min_volatility().values()), abs=2e-5)


def shrunk(returns):
    return shrunk_covariance(Sample(returns, ("",) * returns.shape[1]))


def test_equal_weight():
    assert decide("equal_weight", window(d=8)).weights.tolist() == [0.125] * 8


@pytest.mark.parametrize("model", ["markowitz", "min_variance"])
def test_the_classical_models_agree_with_pyportfolioopt(model):
    month = window(seed=3)
    mean = month.monthly.mean(axis=0) if model == "markowitz" else None
    covariance = np.cov(month.monthly.T)
    assert decide(model, month).weights == efficient(mean, covariance)
    assert decide(model, month, shrinkage=True).weights == efficient(mean, shrunk(month.monthly))
    bounded = decide(model, month, constraints=LONG_ONLY)
    assert bounded.weights == efficient(mean, covariance, (0, 0.25))


@pytest.mark.parametrize(("target", "end"), [(0.9, slice(-4, None)), (-0.5, slice(4))])
def test_markowitz_moves_an_unreachable_target_to_the_nearest_attainable(target, end):
    month = window()
    allocation = decide("markowitz", month, target_return=target, constraints=LONG_ONLY)
    nearest = np.sort(month.monthly.mean(axis=0))[end].mean()
    assert note(allocation, "relaxed", "target_return").applied == pytest.approx(nearest, abs=1e-9)
    assert month.monthly.mean(axis=0) @ allocation.weights == pytest.approx(nearest, abs=1e-8)


def test_a_trading_cost_is_set_against_volatility():
    month = window(drifted=np.full(12, 1 / 12))
    w = cp.Variable(12)
    volatility = cp.norm2(linalg.sqrtm(np.cov(month.monthly.T)) @ w)
    optimum(cp.Minimize(volatility + 0.005 * cp.norm1(w - month.drifted)), [cp.sum(w) == 1])
    weights = decide("min_variance", month, trading_cost=0.005).weights
    assert weights == pytest.approx(w.value, abs=1e-5)


def test_more_names_than_months_need_shrinkage():
    month = window(d=30, n=24)
    with pytest.raises(InvalidInput, match="shrinkage = true"):
        decide("min_variance", month)
    weights = decide("min_variance", month, shrinkage=True).weights
    assert weights == efficient(None, shrunk(month.monthly))


@pytest.mark.parametrize(("n", "d"), [(40, 6), (12, 20)])
def test_shrinkage_follows_its_formula_in_any_units(n, d):
    returns = simulate(n, d)
    centre = cp.Variable((1, d))
    optimum(cp.Minimize(cp.sum(cp.norm(returns - np.ones((n, 1)) @ centre, axis=1))), [])
    signs = sum(np.outer(x, x) / (x @ x) for x in returns - centre.value) / n
    gamma = n * d / (n - 1) * (np.trace(signs @ signs) - 1 / n)
    kappa = max(-2 / (d + 2), stats.kurtosis(returns, bias=False).mean() / 3)
    beta = (gamma - 1) / (gamma - 1 + kappa * (2 * gamma + d) / n + (gamma + d) / (n - 1))
    sample = np.cov(returns.T)
    expected = beta * sample + (1 - beta) * np.trace(sample) / d * np.eye(d)
    assert shrunk(returns) == pytest.approx(expected, rel=1e-4)
    assert shrunk(100 * returns) == pytest.approx(1e4 * shrunk(returns), rel=1e-9)


@pytest.mark.parametrize(("n", "d", "floored"), [(120, 12, False), (24, 30, True)])
def test_fama_french_follows_its_formulas(n, d, floored):
    month = window(d, n)
    x, y = np.array(list(month.factors.values())), month.monthly.T
    loadings = y @ x.T @ np.linalg.inv(x @ x.T)
    u = y - loadings @ x
    residual, u = np.cov(u), u - u.mean(axis=1, keepdims=True)
    for i, j in np.ndindex(d, d):
        threshold = 0.03 * np.sqrt(np.log(d) / n) * np.std(u[i] * u[j])
        if i != j and abs(np.mean(u[i] * u[j])) < threshold:
            residual[i, j] = 0
    values, vectors = linalg.eigh(loadings @ np.cov(x) @ loadings.T + residual)
    covariance = vectors @ np.diag(values.clip(0.001 * values.mean())) @ vectors.T

    allocation = decide("fama_french", month)
    assert allocation.weights == efficient(loadings @ x.mean(axis=1), covariance)
    assert ("eigenvalue_floor" in codes(allocation, "assumed")) == floored


@pytest.mark.filterwarnings("ignore:If cov_matrix is not a dataframe")
@pytest.mark.parametrize("shrinkage", [False, True])
@pytest.mark.parametrize(
    ("unknown", "assumed"), [(0, set()), (4, {"median_caps"}), (17, {"equal_caps"})]
)
def test_black_litterman_agrees_with_pyportfolioopt(unknown, assumed, shrinkage):
    month = window()
    market = month.market
    known = market.caps[unknown:]
    filled = np.r_[np.full(unknown, np.median(known) if len(known) else 1), known]
    estimate = shrunk if shrinkage else lambda returns: np.cov(returns.T)
    implied = market_implied_prior_returns(filled, 3.07, estimate(market.monthly), 0)

    market = replace(market, caps=np.r_[np.full(unknown, np.nan), known])
    allocation = decide("black_litterman", replace(month, market=market), shrinkage=shrinkage)
    assert allocation.weights == efficient(implied[market.chosen], estimate(month.monthly))
    assert codes(allocation, "assumed") == assumed


def goldfarb_iyengar_program(month, rho, cap=None):
    """The optimal weights, from the regression written out with its intercept."""
    returns, (n, d) = month.monthly, month.monthly.shape
    scores = np.linalg.svd(returns - returns.mean(axis=0), full_matrices=False)[0][:, :5]
    factors = np.column_stack([scores, *month.benchmarks.values()])
    factors, m = factors - factors.mean(axis=0), factors.shape[1]
    fit, squares, *_ = np.linalg.lstsq(np.column_stack([np.ones(n), factors]), returns)
    s2 = squares / (n - m - 1)
    gamma = np.sqrt(stats.f.ppf(0.95, 1, n - m - 1) * s2 / n)
    radii = np.sqrt(m * stats.f.ppf(0.95, m, n - m - 1) * s2)
    w = cp.Variable(d)
    exposure = cp.norm2(linalg.sqrtm(np.cov(factors.T)) @ fit[1:] @ w)
    variance = cp.square(exposure + radii @ cp.abs(w) / np.sqrt(n - 1)) + s2 @ cp.square(w)
    limits = [cp.sum(w) == 1, fit[0] @ w - gamma @ cp.abs(w) >= rho]
    optimum(cp.Minimize(1e3 * variance), limits + ([] if cap is None else [w <= cap]))
    return w.value


@pytest.mark.parametrize("target", [-0.2, 0.05, 0.15, 0.4])
@pytest.mark.parametrize(("d", "seed"), [(8, 0), (15, 1), (15, 2), (40, 3), (40, 4)])
def test_goldfarb_iyengar_agrees_with_its_cone_program(d, seed, target, monkeypatch):
    monkeypatch.setattr(goldfarb_iyengar, "optimise", lambda *_: pytest.fail("Too slow."))
    month, recipe = (
        window(d, seed=seed),
        ModelSettings(model="goldfarb_iyengar", target_return=target),
    )
    expected = goldfarb_iyengar_program(month, recipe.rho)
    if expected is None:
        with pytest.raises(Infeasible, match="lower target_return"):
            allocate(month, recipe)
    else:
        assert allocate(month, recipe).weights == pytest.approx(expected, abs=5e-5)


def test_goldfarb_iyengar_under_a_cap_and_with_fewer_benchmarks():
    month = window(20)
    month = replace(month, benchmarks={"SPC": month.benchmarks["SPC"]})
    limits = Constraints(max_weight=0.1)
    allocation = decide("goldfarb_iyengar", month, target_return=0, constraints=limits)
    assert allocation.weights == pytest.approx(goldfarb_iyengar_program(month, 0, 0.1), abs=5e-5)
    assert "DJA, NDX, RUT, TYX" in note(allocation, "assumed", "missing_benchmarks").message
    with pytest.raises(InvalidInput, match="more than 5 names"):
        decide("goldfarb_iyengar", window(5))


def with_quadratic_cost(returns, start, volume, cap=None):
    """Minimise variance plus κ times the variance of the trade, with κ set by the volume."""
    covariance, w = 1e3 * np.cov(returns.T), cp.Variable(len(start))
    safest = np.linalg.inv(covariance).sum(axis=1) / np.linalg.inv(covariance).sum()
    kappa = max(np.abs(safest - start).sum() / volume - 1, 0)
    if cap is None:
        return (safest + kappa * start) / (1 + kappa)
    objective = cp.quad_form(w, covariance) + kappa * cp.quad_form(w - start, covariance)
    optimum(cp.Minimize(objective), [cp.sum(w) == 1, w <= cap])
    return w.value


def test_olivares_nadal_demiguel_trades_the_cross_validated_volume():
    model, month = "olivares_nadal_demiguel", window()
    returns, safest = month.monthly, decide("min_variance", month).weights
    assert decide(model, month).weights == pytest.approx(safest)

    def held_out_variance(start, volume):
        portfolios = [
            with_quadratic_cost(np.r_[returns[:k], returns[k + 12 :]], start, volume)
            for k in range(0, 120, 12)
        ]
        return np.var(np.sum(np.repeat(portfolios, 12, axis=0) * returns, axis=1))

    chosen = set()
    for start in np.full(12, 1 / 12), safest, 0.8 * safest + 0.2 / 12:
        volume = min(
            [1e-15, 0.005, 0.01, 0.025, 0.05, 0.1], key=lambda v: held_out_variance(start, v)
        )
        held = replace(month, drifted=start)
        expected = with_quadratic_cost(returns, start, volume)
        assert decide(model, held).weights == pytest.approx(expected)
        chosen.add(volume)
    assert {1e-15, 0.1} <= chosen

    start = np.full(12, 1 / 12)
    capped = decide(model, replace(month, drifted=start), constraints=Constraints(max_weight=0.09))
    assert capped.weights == pytest.approx(with_quadratic_cost(returns, start, 0.1, 0.09), abs=1e-5)


def test_olivares_nadal_demiguel_gives_a_leavers_weight_to_its_replacement():
    start = np.r_[0.12, np.full(11, 0.08)]
    replaced = window(drifted=np.r_[0, start[1:]], forced_sales=0.12)
    expected = decide("olivares_nadal_demiguel", window(drifted=start)).weights
    assert decide("olivares_nadal_demiguel", replaced).weights == pytest.approx(expected)


DRIFT = np.array([0.04, 0.09, 0.14])
DIFFUSION = np.array([[0.15, 0, 0], [0.08, 0.2, 0], [0.05, 0.1, 0.3]])


def test_continuous_markowitz_meets_its_target_in_simulation():
    frontier, steps = Frontier.of(DRIFT, DIFFUSION @ DIFFUSION.T), 100
    rng, wealth = np.random.default_rng(0), np.ones((20_000, 1))
    for step in range(steps):
        moves = DRIFT / steps + rng.standard_normal((len(wealth), 3)) @ DIFFUSION.T / steps**0.5
        money = money_held(frontier, 1.1, wealth, 1 - step / steps)
        wealth = wealth + np.sum(money * moves, axis=1, keepdims=True)
    assert wealth.mean() == pytest.approx(1.1, abs=3 * wealth.std() / len(wealth) ** 0.5)


def test_continuous_markowitz_is_the_limit_of_dynamic_programming():
    """Backward induction on E(X − γ)² = P·X² − 2γQ·X + …, over many short periods."""
    month = window(d=4, months_into_year=5, growth_this_year=0.9)
    steps = 12_000
    mean = 12 * month.monthly.mean(axis=0) / steps
    second = 12 * np.cov(month.monthly.T) / steps + np.outer(mean, mean)
    system = np.block([[second, np.ones((4, 1))], [np.ones(4), 0]])
    own, chase = np.linalg.solve(system, np.array([[*-mean, 1], [*mean, 0]]).T)[:4].T
    growth = 1 + mean @ own  # money = X·own + γ(Q/P)·chase
    ratio = (growth / (1 + 2 * mean @ own + own @ second @ own)) ** np.arange(steps)

    def final_mean(gamma):
        return growth**steps + gamma * (mean @ chase) * ratio @ growth ** np.arange(steps)

    gamma = optimize.brentq(lambda gamma: final_mean(gamma) - 1.1, -100, 100)
    expected = own + gamma * ratio[7000] * chase / 0.9
    assert decide("continuous_markowitz", month).weights == pytest.approx(expected, abs=1e-3)
    with pytest.raises(Infeasible, match="lost all its wealth"):
        decide("continuous_markowitz", replace(month, growth_this_year=0))
