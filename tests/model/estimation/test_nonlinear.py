"""Nonlinear shrinkage, by simulation from a known covariance."""

import numpy as np
import pytest

from allocator.model.estimation.nonlinear import nonlinear_covariance
from allocator.model.estimation.sample import Sample
from allocator.model.estimation.shrinkage import shrinkage_weight, shrunk_covariance
from tests.model.markets import simulate


def sample_of(returns, half_life=None):
    return Sample(returns, ("",) * returns.shape[1], half_life)


def trials(n, d, half_life=None):
    """Mean squared errors, and the true variance of minimum variance over the least possible."""
    rng, errors, variances = np.random.default_rng(0), [], []
    truth = np.resize([1.0, 3, 3, 10, 10], d)
    for _ in range(6):
        sample = sample_of(rng.standard_normal((n, d)) * np.sqrt(truth), half_life)
        axes = np.linalg.eigh(sample.covariance)[1]
        estimates = {
            "sample": sample.covariance * sample.unbiased,
            "linear": shrunk_covariance(sample),
            "nonlinear": nonlinear_covariance(sample),
            "best": axes * (truth @ axes**2) @ axes.T,  # that the sample's eigenvectors allow
        }
        errors.append([np.sum((e - np.diag(truth)) ** 2) / d for e in estimates.values()])
        safest = np.linalg.solve(estimates["nonlinear"], np.ones(d))
        variances.append(truth @ (safest / safest.sum()) ** 2 * np.sum(1 / truth))
    return dict(zip(estimates, np.mean(errors, axis=0), strict=True)), np.mean(variances)


def test_it_comes_near_the_best_that_the_samples_eigenvectors_allow():
    errors, _ = trials(300, 100)
    assert errors["best"] < errors["nonlinear"] < 1.1 * errors["best"] < 0.8 * errors["linear"]


@pytest.mark.parametrize("d", [40, 98, 99, 100, 102, 200])
@pytest.mark.parametrize(("n", "half_life"), [(100, None), (180, 36.7)])  # 99 rows in effect
def test_it_holds_up_where_names_and_rows_are_about_as_many(n, half_life, d):
    errors, variance = trials(n, d, half_life)
    assert errors["nonlinear"] < min(1.5 * errors["best"], 0.5 * errors["sample"])
    assert variance < 2.3


@pytest.mark.parametrize(("n", "d", "half_life"), [(60, 8, None), (20, 45, None), (200, 30, 50)])
def test_it_follows_its_formula(n, d, half_life):
    returns = simulate(n, d)
    a = 0.5 ** (np.arange(n)[::-1] / (half_life or np.inf))
    values, vectors = np.linalg.eigh(np.cov(returns.T, aweights=a))
    freedom = a.sum() ** 2 / (a @ a) - 1
    c, xs = d / freedom, 1 / values[-min(d, n - 1) :]
    h = min(c**2, 1 / c**2) ** 0.35 / d**0.35
    new = [1 / ((c - 1) * xs.mean())] * (d - len(xs))
    for x in xs:
        theta = np.mean(xs * (xs - x) / ((xs - x) ** 2 + h**2 * xs**2))
        square = theta**2 + np.mean(h * xs**2 / ((xs - x) ** 2 + h**2 * xs**2)) ** 2
        tall = (1 - c) ** 2 * x + 2 * c * (1 - c) * x * theta + c**2 * x * square
        new.append(1 / (tall if c <= 1 else x * square))
    expected = vectors * new @ vectors.T * values.sum() / sum(new)
    assert nonlinear_covariance(sample_of(returns, half_life)) == pytest.approx(expected, rel=1e-7)


def test_a_duplicate_or_a_constant_still_gives_an_inverse():
    returns = simulate(60, 8)
    returns[:, 0], returns[:, 1] = returns[:, 2], 0.001
    assert np.linalg.cond(nonlinear_covariance(sample_of(returns))) < 100


def test_linear_shrinkage_with_a_half_life_is_near_the_best_weight():
    rng, truth = np.random.default_rng(0), np.diag(np.resize([1.0, 3, 10], 30))
    samples = [sample_of(rng.standard_normal((400, 30)) @ truth**0.5, 20) for _ in range(30)]
    spread = np.sum((truth - np.trace(truth) / 30 * np.eye(30)) ** 2)
    noise = np.mean([np.sum((s.covariance * s.unbiased - truth) ** 2) for s in samples])
    found = np.mean([shrinkage_weight(sample) for sample in samples])
    assert found == pytest.approx(spread / (spread + noise), abs=0.04)
