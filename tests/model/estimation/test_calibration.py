import math

import numpy as np
import pytest
from scipy import optimize, stats

from allocator import calibrate, solve
from allocator.model.estimation.quantile import chi_square_sum_quantile
from tests.model.markets import codes, simulate

RHO = 0.008


def plug_in(mean, second_moment, rho):
    """φ and λ₁ from the Lagrange system 2Σφ = λ₁μ + λ₂1."""
    d = len(mean)
    sides = np.column_stack([mean, np.ones(d)])
    system = np.block([[2 * second_moment, -sides], [sides.T, np.zeros((2, 2))]])
    solution = np.linalg.solve(system, np.r_[np.zeros(d), rho, 1])
    return solution[:d], solution[d]


def newey_west(rows, lags):
    centred = rows - rows.mean(axis=0)
    total = centred.T @ centred
    for lag in range(1, lags + 1):
        cross = centred[lag:].T @ centred[:-lag]
        total += (1 - lag / (lags + 1)) * (cross + cross.T)
    return total / len(rows)


@pytest.mark.parametrize("lags", [0, 3])
@pytest.mark.parametrize("p", [1, 2, 4, math.inf])
@pytest.mark.parametrize(("radius", "sign", "divisor"), [("corrected", -1, 1), ("published", 1, 4)])
def test_the_profile_rules_follow_their_formulas(radius, sign, divisor, p, lags):
    n, d = 60, 7
    returns = simulate(n, d)
    mean, second = returns.mean(axis=0), returns.T @ returns / n
    phi, lambda1 = plug_in(mean, second, RHO)
    y = (returns @ phi)[:, None]
    g = returns + sign * 2 * (y * returns - y**2) / lambda1
    q = chi_square_sum_quantile(np.linalg.eigvalsh(newey_west(g, lags)), 0.9)
    delta = q / (divisor * n * (1 - mean @ np.linalg.solve(second, mean)))
    delta *= d ** (1 - 2 / p) if p > 2 else 1
    size = np.linalg.norm(phi, p)
    v0 = 1 + stats.norm.ppf(0.8) * np.sqrt(newey_west(y / size, lags).item() / (n * delta))

    c = calibrate(returns, RHO, radius, lags, confidence=0.9, floor_confidence=0.8, norm=p)
    expected = delta, v0, lambda1, RHO - np.sqrt(delta) * size * v0
    assert (c.delta, c.v0, c.lambda1, c.alpha_bar) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("d", [5, 90])
def test_the_mean_rule_is_the_quantile_of_the_transport_cost_of_the_means_error(d):
    returns, cost = simulate(40, d), np.diag(np.linspace(0.2, 5, d)) + 0.1
    rng = np.random.default_rng(0)
    errors = rng.standard_normal((50_000, 40)) @ (returns - returns.mean(axis=0)) / 40
    delta = calibrate(returns, RHO, "mean", transport=cost).delta
    assert np.mean(np.sum(errors @ cost * errors, axis=1) <= delta) == pytest.approx(0.95, abs=4e-3)


def test_the_scale_of_a_transport_cost_changes_the_radius_and_not_the_portfolio():
    returns = simulate(60, 6)
    plain, scaled = calibrate(returns, RHO), calibrate(returns, RHO, transport=9 * np.eye(6))
    assert (scaled.delta, scaled.alpha_bar) == pytest.approx((9 * plain.delta, plain.alpha_bar))
    solution = solve(returns, scaled.delta, scaled.alpha_bar, transport=9 * np.eye(6))
    assert solution.weights == pytest.approx(solve(returns, plain.delta, plain.alpha_bar).weights)


def test_a_fixed_radius_is_kept_and_zero_is_its_limit():
    returns = simulate(30, 50)
    fixed = calibrate(returns, RHO, radius=0.02, norm=4)
    assert (fixed.delta, fixed.radius) == (0.02, "fixed")
    zero, tiny = calibrate(returns, RHO, radius=0), calibrate(returns, RHO, radius=1e-24)
    assert (zero.delta, zero.v0) == (0, math.inf)
    assert zero.alpha_bar == pytest.approx(tiny.alpha_bar, abs=1e-10)


@pytest.mark.filterwarnings("ignore:target_return")  # the search starts from 10% a month
@pytest.mark.parametrize("offset", [0, 1e-12, -1e-6])
def test_lambda1_near_zero_is_flagged_and_gives_equal_weight(offset):
    returns = simulate(120, 10)
    rho = optimize.brentq(lambda rho: calibrate(returns, rho).lambda1, -0.1, 0.1, xtol=1e-18)
    c = calibrate(returns, rho + offset)
    assert codes(c, "warning") == {"lambda1_near_zero"}
    assert np.isfinite([c.delta, c.alpha_bar, c.v0]).all()
    assert solve(returns, c.delta, c.alpha_bar).weights == pytest.approx(0.1, abs=1e-3)
    assert calibrate(returns, 0.03).notes == ()


def square_root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values) @ vectors.T


def coverage(mean, covariance, rho, trials, n=20_000):
    """How often each rule's radius covers the exact profile statistic, for Gaussian returns.

    For p = 2 the statistic is the Gelbrich distance from the sample's moments to the pair that
    keeps its second moment and makes the true portfolio optimal.
    """
    rng = np.random.default_rng(0)
    phi, lambda1 = plug_in(mean, covariance + np.outer(mean, mean), rho)
    covered = []
    for _ in range(trials):
        returns = mean + rng.standard_normal((n, len(mean))) @ square_root(covariance)
        seen, second = returns.mean(axis=0), returns.T @ returns / n
        needed = rho + 2 * (second @ phi - phi @ second @ phi) / lambda1
        start, end = second - np.outer(seen, seen), second - np.outer(needed, needed)
        overlap = square_root(square_root(start) @ end @ square_root(start))
        statistic = np.sum((seen - needed) ** 2) + np.trace(start + end - 2 * overlap)
        radii = [calibrate(returns, rho, rule).delta for rule in ("corrected", "published")]
        covered.append(statistic <= np.array(radii))
    return np.mean(covered, axis=0)


@pytest.mark.filterwarnings("ignore:The returns of")  # a Gaussian draw can fall below −100%
def test_the_corrected_radius_covers_the_profile_statistic_and_the_published_does_not():
    volatilities = np.array([0.15, 0.2, 0.25, 0.3])
    covariance = np.outer(volatilities, volatilities) * (0.3 + 0.7 * np.eye(4))
    mean = np.array([0.04, 0.08, 0.1, 0.15])
    corrected, published = coverage(mean, covariance, rho=0.12, trials=800, n=4000)
    assert corrected == pytest.approx(0.95, abs=0.02)
    assert published < 0.85
