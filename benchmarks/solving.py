"""How fast `solve` and `calibrate` are, beside what a user would write instead."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np

from allocator import Constraints, calibrate, solve
from allocator.model.catalog import allocate
from allocator.model.interface import Array, Window
from allocator.model.settings import ModelSettings
from benchmarks.skfolio_process import beside_skfolio
from benchmarks.timing import Ratio, medians

Solver = Callable[[Array, float, float], Array]  # returns, δ and ᾱ to weights

TARGET = 1.1 ** (1 / 12) - 1
CAP = 0.03
BASELINE = "cvxpy with Clarabel"
GROUPS = 10
PRESET = ModelSettings(
    return_horizon="daily",
    half_life_months=12,
    radius="mean",
    transport="inverse_variance",
    trading_cost=0.002,
)

# Reads the returns, then answers each further line of input with one fit.
SKFOLIO = """
import json, sys
import numpy as np
from skfolio.optimization import MeanRisk
returns = np.array(json.loads(input()))
for _ in sys.stdin:
    print(MeanRisk().fit(returns).weights_.sum(), flush=True)
"""


def measure(returns_100: Array, returns_440: Array) -> list[Ratio]:
    ratios = [
        _against_baseline("solve, d = 100", returns_100, "corrected", None, target=30),
        _against_baseline("solve, d = 440", returns_440, "mean", None, target=50),
        _against_baseline("solve, long-only with a cap", returns_100, "corrected", CAP, target=10),
    ]

    def decide() -> object:
        calibration = calibrate(returns_100, TARGET)
        return solve(returns_100, calibration.delta, calibration.alpha_bar)

    covariance = np.cov(returns_100, rowvar=False)
    ours, eigh = medians(decide, partial(np.linalg.eigh, covariance), rounds=101)
    ratios.append(Ratio("calibrate and solve", ours, eigh, "numpy.linalg.eigh", 0.25))
    return ratios + _against_skfolio(decide, returns_100) + measure_daily() + measure_few_names()


def measure_daily() -> list[Ratio]:
    """On 1,260 simulated days, a month after the last trades."""
    bounds = Constraints(long_only=True, max_weight=CAP)
    groups = Constraints(sectors={str(group): (0.08, 0.12) for group in range(GROUPS)})
    ratios = []
    for d, target in (100, 8), (400, 15):
        month = daily_month(d)
        ratios += [
            _with_trading("a trading cost", month, Constraints(), target),
            _with_trading("a cost and bounds", month, bounds, target),
            _with_trading("a cost and a turnover cap", month, Constraints(max_turnover=0.04), 5),
            _with_trading("a cost and groups", month, groups, 5),
        ]
    return [*ratios, _whole_month(100, within=4, rounds=51), _whole_month(3000, within=3, rounds=1)]


def measure_few_names() -> list[Ratio]:
    """The preset's whole model on 500 names, a month after its first portfolio."""
    groups = {str(group): (0.05, 0.15) for group in range(GROUPS)}
    few = {"long_only": True, "max_names": 25}
    mandates = {
        "25 long": few,
        "25 long or short": {"max_names": 25},
        "positions of 1%": {"long_only": True, "min_position": 0.01},
        "25 under every limit": few
        | {"min_position": 0.02, "max_turnover": 0.1, "sectors": groups, "min_return": 0.15},
    }
    month, ratios = daily_month(500), []
    for work, limits in mandates.items():
        settings = replace(PRESET, constraints=Constraints(**limits))
        first = partial(allocate, replace(month, daily=month.daily[:-21], drifted=None), settings)
        grown = first().weights * np.prod(1 + month.daily[-21:], axis=0)
        later = partial(
            allocate, replace(month, drifted=grown / grown.sum(), forced_sales=0), settings
        )
        seconds = max(medians(first, later, rounds=3))
        ratios.append(Ratio(f"500 names, {work}", seconds, 1, "one second", 1))
    return ratios


def daily_month(d: int) -> Window:
    rng, days, names = np.random.default_rng(0), 1260 + 21, tuple(map(str, range(d)))
    market = rng.standard_t(5, (days, 1)) * rng.uniform(0.003, 0.012, d)
    groups = 0.006 * rng.standard_normal((days, GROUPS))[:, np.arange(d) % GROUPS]
    returns = 0.0004 + market + groups + rng.standard_t(5, (days, d)) * rng.uniform(0.006, 0.02, d)
    sectors = {name: str(column % GROUPS) for column, name in enumerate(names)}
    before = Window(names, np.empty((0, d)), attributes={"sector": sectors}, daily=returns[:-21])
    grown = allocate(before, PRESET).weights * np.prod(1 + returns[-21:], axis=0)
    grown[0] = 0  # a new name, in place of one that is sold
    return replace(
        before, daily=returns[21:], drifted=grown / grown.sum() * 0.99, forced_sales=0.01
    )


def _with_trading(work: str, month: Window, limits: Constraints, target: float) -> Ratio:
    returns, d, cost = month.daily, len(month.names), PRESET.cost_per_row
    c = calibrate(returns, PRESET.rho, "mean")
    drifted = dict(zip(month.names, month.drifted, strict=True)) | {"sold": month.forced_sales}
    trading = {"attributes": month.attributes, "drifted": drifted, "trading_cost": cost}
    ours = partial(solve, returns, c.delta, c.alpha_bar, constraints=limits, **trading)

    def theirs() -> Array:
        """With a triangular factor of V, which is several times faster than the 1,260 rows."""
        risk, mean, reach, floor = _inputs(returns, c.delta, c.alpha_bar)
        factor = np.linalg.cholesky(risk.T @ risk).T
        plain, weights = _program(factor, mean, reach, floor, limits.max_weight)
        turnover, rules = cp.norm1(weights - month.drifted) + month.forced_sales, plain.constraints
        rules += [turnover <= limits.max_turnover] if limits.max_turnover else []
        for group, (least, most) in limits.sectors.items():
            held = cp.sum(weights[int(group) :: GROUPS])
            rules += [held >= least, held <= most]
        program = cp.Problem(cp.Minimize(100 * (plain.objective.expr + cost * turnover)), rules)
        program.solve(solver=cp.CLARABEL, max_threads=1)
        return weights.value

    np.testing.assert_allclose(ours().weights, theirs(), rtol=0, atol=1e-4, err_msg=work)
    seconds = _seconds_a_call(ours, theirs, run=5 if d < 200 else 1)
    return Ratio(f"daily solve with {work}, d = {d}", *seconds, BASELINE, target)


def _whole_month(d: int, within: float, rounds: int) -> Ratio:
    month = daily_month(d)
    ours = partial(allocate, month, PRESET)
    seconds = medians(ours, lambda: np.linalg.eigvalsh(month.daily.T @ month.daily), rounds=rounds)
    against = "the Gram matrix and its eigenvalues"
    return Ratio(f"the daily preset's model, d = {d:,}", *seconds, against, 1 / within)


def baseline(returns: Array, delta: float, alpha_bar: float, cap: float | None = None) -> Solver:
    """cvxpy for problems of this shape, built afresh or parametrised, whichever is faster here."""
    solvers = [partial(_afresh, cap=cap), _parametrised(returns.shape, cap)]
    seconds = medians(*(partial(s, returns, delta, alpha_bar) for s in solvers), rounds=5)
    return solvers[int(np.argmin(seconds))]


def _program(
    risk: cp.Expression,
    mean: cp.Expression,
    reach: cp.Expression,
    floor: cp.Expression,
    cap: float | None,
) -> tuple[cp.Problem, cp.Variable]:
    weights = cp.Variable(mean.size)
    penalty = reach * cp.norm2(weights)
    limits = [cp.sum(weights) == 1, mean @ weights - penalty >= floor]
    if cap is not None:
        limits += [weights >= 0, weights <= cap]
    return cp.Problem(cp.Minimize(cp.norm2(risk @ weights) + penalty), limits), weights


def _inputs(returns: Array, delta: float, alpha_bar: float) -> tuple[Array, Array, float, float]:
    mean = returns.mean(axis=0)
    return (returns - mean) / np.sqrt(len(returns)), mean, np.sqrt(delta), alpha_bar


def _afresh(returns: Array, delta: float, alpha_bar: float, cap: float | None) -> Array:
    program, weights = _program(*map(cp.Constant, _inputs(returns, delta, alpha_bar)), cap)
    program.solve(solver=cp.CLARABEL, max_threads=1)
    return weights.value


def _parametrised(shape: tuple[int, ...], cap: float | None) -> Solver:
    inputs = cp.Parameter(shape), cp.Parameter(shape[1]), cp.Parameter(nonneg=True), cp.Parameter()
    program, weights = _program(*inputs, cap)

    def resolve(returns: Array, delta: float, alpha_bar: float) -> Array:
        for parameter, value in zip(inputs, _inputs(returns, delta, alpha_bar), strict=True):
            parameter.value = value
        program.solve(solver=cp.CLARABEL, max_threads=1)
        return weights.value

    return resolve


def _against_baseline(
    work: str, returns: Array, radius: str, cap: float | None, target: float
) -> Ratio:
    calibration = calibrate(returns, TARGET, radius)
    problem = returns, calibration.delta, calibration.alpha_bar
    limits = None if cap is None else Constraints(long_only=True, max_weight=cap)
    ours = partial(solve, *problem, constraints=limits)
    theirs = partial(baseline(*problem, cap), *problem)
    np.testing.assert_allclose(ours().weights, theirs(), rtol=0, atol=2e-5, err_msg=work)
    return Ratio(work, *_seconds_a_call(ours, theirs), BASELINE, target)


def _seconds_a_call(*jobs: Callable[[], object], run: int = 5) -> list[float]:
    """Timed in short runs, as in a backfill: a lone call finds the caches emptied by its rival."""
    runs = (lambda job=job: [job() for _ in range(run)] for job in jobs)
    return [seconds / run for seconds in medians(*runs, rounds=9)]


def _against_skfolio(decide: Callable[[], object], returns: Array) -> list[Ratio]:
    seconds = beside_skfolio(SKFOLIO, returns.tolist(), partial(_seconds_a_call, decide))
    return [Ratio("calibrate and solve", *seconds, "skfolio's MeanRisk.fit", 5)] if seconds else []
