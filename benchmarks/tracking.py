"""How fast the limits and the objective against a tracked portfolio are, in CPU time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import process_time

import cvxpy as cp
import numpy as np

from allocator import Constraints, calibrate, solve
from allocator.model.catalog import allocate
from allocator.model.interface import Array, Window
from benchmarks.skfolio_process import beside_skfolio
from benchmarks.solving import BASELINE, PRESET, daily_month
from benchmarks.timing import Ratio, medians

CAP = 0.03 / 252**0.5
COST = PRESET.cost_per_row

# Answers each line with the CPU time of one fit. Its model is minimum variance, with no penalty.
SKFOLIO = """
import json, sys, time
import numpy as np
from skfolio.optimization import MeanRisk
returns, tracked, drifted, cap, cost = map(np.array, json.loads(input()))
trading = dict(previous_weights=drifted, transaction_costs=float(cost))
for _ in sys.stdin:
    started = time.process_time()
    MeanRisk(max_tracking_error=float(cap), **trading).fit(returns, returns @ tracked)
    print(time.process_time() - started, flush=True)
"""


def measure() -> list[Ratio]:
    """On 1,260 simulated days, with a cost and no shorts, a month after the last trades."""
    ratios = []
    for d, target in (100, 5), (400, 15):
        month = daily_month(d)
        capped = Case(month, "volatility", max_tracking_error=CAP)
        excluding = Case(month, "tracking_error", exclude=range(0, d, 5))
        ratios += [
            capped.against_cvxpy(f"a cap on tracking error, d = {d}", target),
            excluding.against_cvxpy(f"the least tracking error, d = {d}", target),
            *capped.against_skfolio(f"a cap on tracking error, d = {d}", target),
        ]
    return [*ratios, _fifty_names()]


def index_weights(d: int) -> Array:
    caps = np.random.default_rng(1).lognormal(sigma=1.1, size=d)
    return caps / caps.sum()


def drifted(weights: Array, returns: Array) -> Array:
    grown = weights * np.prod(1 + returns[-21:], axis=0)
    return grown / grown.sum()


class Case:
    def __init__(self, month: Window, objective: str, **limits: object) -> None:
        self.returns, self.tracked = month.daily, index_weights(len(month.names))
        self.limits, self.objective = Constraints(long_only=True, **limits), objective
        found = calibrate(self.returns, PRESET.rho, "mean")
        self.delta, self.floor = found.delta, found.alpha_bar
        asked = {"constraints": self.limits, "track": self.tracked, "objective": objective}
        first = solve(self.returns[:-21], self.delta, self.floor, **asked)
        self.drifted = drifted(first.weights, self.returns)
        asked |= {"drifted": self.drifted, "trading_cost": COST}
        self.ours = partial(solve, self.returns, self.delta, self.floor, **asked)

    def theirs(self) -> Array:
        """With a triangular factor of V, which is several times faster than the 1,260 rows."""
        mean, reach = self.returns.mean(axis=0), self.delta**0.5
        factor = np.linalg.cholesky(np.cov(self.returns, rowvar=False, bias=True)).T
        weights = cp.Variable(len(mean))
        active, rules = weights - self.tracked, [cp.sum(weights) == 1, weights >= 0]
        if self.objective == "volatility":
            penalty = reach * cp.norm2(weights)
            risk = cp.norm2(factor @ weights) + penalty
            rules += [mean @ weights - penalty >= self.floor, cp.norm2(factor @ active) <= CAP]
        else:
            risk = cp.norm2(factor @ active) + reach * cp.norm2(active)
            rules += [weights[list(self.limits.exclude)] == 0]
        objective = 100 * (risk + COST * cp.norm1(weights - self.drifted))
        cp.Problem(cp.Minimize(objective), rules).solve(solver=cp.CLARABEL, max_threads=1)
        return weights.value

    def against_cvxpy(self, work: str, target: float) -> Ratio:
        np.testing.assert_allclose(self.ours().weights, self.theirs(), atol=1e-4, err_msg=work)
        return Ratio(work, *self._seconds(self.ours, self.theirs), BASELINE, target)

    def against_skfolio(self, work: str, target: float) -> list[Ratio]:
        data = [x.tolist() for x in (self.returns, self.tracked, self.drifted)] + [CAP, COST / 21]
        theirs = beside_skfolio(SKFOLIO, data, lambda fit: [np.median([fit() for _ in range(3)])])
        against = "skfolio's max_tracking_error"
        return [Ratio(work, *self._seconds(self.ours), *theirs, against, target)] if theirs else []

    def _seconds(self, *jobs: Callable[[], object]) -> list[float]:
        run = 5 if len(self.tracked) < 200 else 1
        runs = (lambda job=job: [job() for _ in range(run)] for job in jobs)
        return [seconds / run for seconds in medians(*runs, rounds=5, clock=process_time)]


def _fifty_names() -> Ratio:
    """The preset's whole model with a fifth of the index barred: the slower of two months."""
    month = replace(daily_month(500), tracked=index_weights(500), barred=np.arange(500) % 5 == 0)
    limits = Constraints(long_only=True, max_names=50)
    settings = replace(PRESET, objective="tracking_error", constraints=limits)
    first = partial(allocate, replace(month, daily=month.daily[:-21], drifted=None), settings)
    held = drifted(first().weights, month.daily)
    later = partial(allocate, replace(month, drifted=held, forced_sales=0), settings)
    seconds = max(medians(first, later, rounds=3, clock=process_time))
    return Ratio("the least tracking error, 50 names of 500", seconds, 1, "one second", 1)
