"""Metrics and the bootstrap, against other routes to the same numbers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from allocator.strategy import metrics
from allocator.study import bootstrap

RETURNS = np.random.default_rng(1).standard_t(5, 120) * 0.04 + 0.008


def test_performance_agrees_with_pandas_and_a_search_of_every_fall():
    rates = np.linspace(0, 0.004, 120)
    series, excess = pd.Series(RETURNS), pd.Series(RETURNS - rates)
    path = [1, *(1 + series).cumprod()]
    assert metrics.performance(RETURNS, rates) == pytest.approx(
        {
            "final_wealth": path[-1],
            "annual_return": series.sum() / 10,
            "volatility": (12 * series.var()) ** 0.5,
            "sharpe": 12 * excess.mean() / (12 * excess.var()) ** 0.5,
            "max_drawdown": max(1 - b / a for i, a in enumerate(path) for b in path[i:]),
        }
    )


def test_kurtosis_is_plain():
    assert metrics.kurtosis(RETURNS) == pytest.approx(stats.kurtosis(RETURNS, fisher=False))


def test_a_fall_in_the_first_month_is_a_drawdown():
    assert metrics.drawdowns(np.array([-0.2, 0.5])) == pytest.approx([0.2, 0])


def test_one_month_has_no_spread():
    figures = metrics.performance(np.array([0.1]), np.zeros(1))
    assert figures["volatility"] is figures["sharpe"] is metrics.kurtosis(np.array([0.1])) is None


def test_costs_are_paid_before_the_month_earns():
    net = metrics.after_costs(np.array([0.1, 0.1]), np.array([0, 0.5]), 0.02)
    assert net == pytest.approx([0.1, 0.99 * 1.1 - 1])


def test_costs_alone_can_end_a_path():
    net = metrics.after_costs(np.full(3, 0.1), np.array([0, 200, 0]), 0.01)
    assert net == pytest.approx([0.1, -1])


def test_resampled_sharpe_ratios_are_those_of_the_months_drawn():
    counts = bootstrap.resamples(120, seed=3)[:5]
    drawn = [np.repeat(RETURNS, row.astype(int)) for row in counts]
    assert [len(months) for months in drawn] == [120] * 5
    expected = [12**0.5 * months.mean() / months.std(ddof=1) for months in drawn]
    assert bootstrap.sharpe(RETURNS, counts.T / 120) == pytest.approx(expected)


def interval(gaps, seed=0):
    gaps = np.atleast_2d(gaps)
    return bootstrap.difference(bootstrap.annual_return, gaps, np.zeros_like(gaps), seed)


def test_independent_months_give_the_textbook_interval():
    gaps = np.random.default_rng(2).normal(0.001, 0.01, 1200)
    found = interval(gaps)
    assert found.value == pytest.approx(12 * gaps.mean())
    assert found.high - found.low == pytest.approx(2 * 1.96 * 12 * stats.sem(gaps), rel=0.12)


def test_spells_widen_the_interval():
    spells = np.repeat(RETURNS, 6)
    together, shuffled = interval(spells), interval(np.random.default_rng(0).permutation(spells))
    assert together.high - together.low > 1.6 * (shuffled.high - shuffled.low)


def test_more_sets_of_one_history_do_not_narrow_it():
    assert interval(np.tile(RETURNS, (50, 1))) == pytest.approx(interval(RETURNS))


def test_the_seed_fixes_the_interval():
    assert interval(RETURNS, seed=1) == interval(RETURNS, seed=1) != interval(RETURNS, seed=2)


def test_a_short_history_gets_no_interval():
    assert interval(RETURNS[:23]) is None


def test_the_interval_for_volatility_covers_the_true_difference():
    covered = 0
    for seed in range(200):
        market, own = np.random.default_rng(seed).normal(0, 1, (2, 1, 204))
        ours, theirs = 0.008 + 0.024 * market + 0.018 * own, 0.01 + 0.045 * market
        found = bootstrap.difference(bootstrap.volatility, ours, theirs, 0)
        assert found.value == pytest.approx(12**0.5 * (ours.std(ddof=1) - theirs.std(ddof=1)))
        covered += found.low < 12**0.5 * (0.03 - 0.045) < found.high
    assert 178 <= covered <= 198
