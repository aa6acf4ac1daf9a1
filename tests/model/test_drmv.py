import math
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocator import Constraints, Infeasible, calibrate, solve
from allocator.model import drmv
from tests.model.markets import codes, examples, note, optimum, robust_terms, simulate

seeds = st.integers(0, 10_000)


@pytest.fixture(scope="class")
def fast_path_only():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(drmv, "_general_path", lambda *_: pytest.fail("The fast path gave up."))
        yield


def check_against_cvxpy(returns, delta, pull, p=2, transport=None):
    """Set the floor `pull` of the way from the free optimum's return towards the best return."""
    w, volatility, worst = robust_terms(returns, delta, p, transport)
    free = solve(returns, delta, -math.inf, norm=p, transport=transport).worst_case_return
    best = optimum(cp.Maximize(cp.minimum(worst, free + 0.02)), [cp.sum(w) == 1])
    binds = pull > 0 and best - free > 1e-6
    floor = free + pull * (best - free) if binds else free - 0.01
    solution = solve(returns, delta, floor, norm=p, transport=transport)
    least = optimum(cp.Minimize(volatility), [cp.sum(w) == 1, worst >= floor])

    w.value = solution.weights
    assert solution.weights.sum() == pytest.approx(1, abs=1e-12)
    assert solution.worst_case_volatility == pytest.approx(volatility.value, abs=1e-12)
    assert solution.worst_case_volatility == pytest.approx(least, rel=1e-6, abs=1e-8)
    assert solution.worst_case_return == pytest.approx(worst.value, abs=1e-12)
    assert solution.worst_case_return >= floor - 1e-8
    if delta:  # otherwise there can be many optima, some of them above the floor
        assert ("alpha_bar" in codes(solution, "binding")) == binds


@pytest.mark.usefixtures("fast_path_only")
class TestFastPath:
    @examples(150)
    @given(
        seed=seeds,
        n=st.sampled_from([3, 12, 30, 60]),
        d=st.sampled_from([2, 5, 12, 29, 31, 55]),
        delta=st.sampled_from([0, 1e-8, 1e-5, 1e-3, 0.1, 400]),
        pull=st.sampled_from([0, 0.1, 0.6, 0.99]),
        quadratic=st.booleans(),
    )
    def test_agrees_with_cvxpy(self, seed, n, d, delta, pull, quadratic):
        cost = np.eye(d) + 50 * np.cov(simulate(9, d, seed + 1).T) if quadratic else None
        check_against_cvxpy(simulate(n, d, seed), delta, pull, transport=cost)

    @examples(25)
    @given(seed=seeds, delta=st.floats(0.003, 1), cap=st.sampled_from([0.03, 0.04, 0.1]))
    def test_long_only_with_a_cap_agrees_with_cvxpy(self, seed, delta, cap):
        returns = simulate(60, 40, seed)
        w, volatility, _ = robust_terms(returns, delta)
        optimum(cp.Minimize(volatility), [cp.sum(w) == 1, w >= 0, w <= cap])
        limits = Constraints(long_only=True, max_weight=cap)
        weights = solve(returns, delta, -1, constraints=limits).weights
        assert weights == pytest.approx(w.value, abs=1e-5)
        assert 0 <= weights.min() <= weights.max() <= cap

    def test_no_radius_is_markowitz_and_a_vast_one_is_equal_weight(self):
        returns = simulate(60, 8)
        safest = np.linalg.solve(np.cov(returns.T), np.ones(8))
        assert solve(returns, 0, -1).weights == pytest.approx(safest / safest.sum(), abs=1e-10)
        assert solve(returns, 1e16, -math.inf).weights == pytest.approx(1 / 8, abs=1e-8)

    def test_one_asset_and_riskless_assets(self):
        assert solve(simulate(10, 1), 0.01, -1).weights == pytest.approx([1])
        assert solve(np.zeros((10, 4)), 0.01, -1).weights == pytest.approx(0.25)


@pytest.mark.parametrize("pull", [0, 0.5])
@pytest.mark.parametrize("delta", [0, 1e-6, 0.01])
@pytest.mark.parametrize("odd", ["constant", "duplicate", "nearly duplicate"])
def test_singular_covariances(odd, delta, pull):
    returns = simulate(40, 6)
    returns[:, 5] = {
        "constant": 0.003,
        "duplicate": returns[:, 0],
        "nearly duplicate": returns[:, 0] + 1e-4 * returns[:, 5],
    }[odd]
    check_against_cvxpy(returns, delta, pull)


@examples(50)
@given(
    seed=seeds,
    d=st.sampled_from([3, 10, 25]),
    p=st.sampled_from([1, 1.25, 1.5, 3, 8, math.inf]),
    delta=st.sampled_from([1e-4, 0.01, 1]),
    pull=st.sampled_from([0, 0.5]),
)
def test_other_norms_agree_with_cvxpy(seed, d, p, delta, pull):
    check_against_cvxpy(simulate(20, d, seed), delta, pull, p)


@pytest.mark.parametrize("p", [1.5, 2, math.pi])
def test_explicit_distributions_attain_the_worst_case_and_random_ones_fall_short(p):
    returns = simulate(80, 6)
    c = calibrate(returns, 0.01, norm=p)
    solution = solve(returns, c.delta, c.alpha_bar, norm=p)
    w, q = solution.weights, p / (p - 1)

    def cost(moves):
        return np.mean(np.linalg.norm(moves, q, axis=1) ** 2)

    steepest = np.sign(w) * np.abs(w / np.linalg.norm(w, p)) ** (p - 1)
    outcomes = returns @ w
    stretch = np.sqrt(c.delta) * np.outer((outcomes - outcomes.mean()) / outcomes.std(), steepest)
    shift = -np.sqrt(c.delta) * np.tile(steepest, (80, 1))
    assert (cost(stretch), cost(shift)) == pytest.approx((c.delta, c.delta))
    assert np.std((returns + stretch) @ w) == pytest.approx(solution.worst_case_volatility, 1e-12)
    assert np.mean((returns + shift) @ w) == pytest.approx(solution.worst_case_return, 1e-12)
    for noise in np.random.default_rng(0).normal(0, 0.1 * np.sqrt(c.delta), (50, 80, 6)):
        moves = (stretch + noise) * np.sqrt(c.delta / cost(stretch + noise))
        assert np.std((returns + moves) @ w) < solution.worst_case_volatility


def test_an_unreachable_floor_is_refused_or_lowered_to_the_best_attainable():
    returns, delta = simulate(60, 5), 0.01
    mean = returns.mean(axis=0)
    best = mean.mean() - np.sqrt((delta - 5 * mean.var()) / 5)
    with pytest.raises(Infeasible, match=f"out of reach.*{best:.4f}"[:-1]):
        solve(returns, delta, best + 1e-6)
    relaxed = solve(returns, delta, 0.5, on_infeasible="relax")
    lowered = note(relaxed, "relaxed", "alpha_bar")
    assert (lowered.requested, lowered.applied) == pytest.approx((0.5, best), abs=1e-8)
    assert relaxed.worst_case_return >= lowered.applied
    assert solve(returns, delta, best).weights == pytest.approx(relaxed.weights, abs=1e-4)


def test_the_usual_month_loads_no_heavy_library():
    script = """
import sys
import numpy as np
from allocator import calibrate
from allocator import solve
from allocator.model.catalog import ModelSettings, Window, allocate
returns = np.random.default_rng(0).normal(0.01, 0.07, (120, 100))
allocate(Window(tuple(map(str, range(100))), returns), ModelSettings())
c = calibrate(returns, 0.008)
solve(returns, c.delta, c.alpha_bar)
print(*{"cvxpy", "pandas", "scipy", "sqlalchemy"} & set(sys.modules), end="")
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == ""
