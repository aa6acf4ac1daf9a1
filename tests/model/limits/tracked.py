"""Random problems against a tracked portfolio, and a check of their answers by plain cvxpy."""

import math
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest

from allocator import Infeasible, solve
from tests.model.limits.reference import relaxed
from tests.model.markets import optimum, simulate


def sample(kind, rng):
    d = int(rng.integers(4, 25))
    returns = simulate(d - 1 if kind == "singular" else 60, d, int(rng.integers(2**31)))
    if kind == "ill-conditioned":  # a near twin, and something like cash
        returns[:, 0] = returns[:, 1] + 1e-4 * rng.standard_normal(len(returns))
        returns[:, 2] *= 0.01
    return returns


@dataclass
class Tracked:
    returns: np.ndarray
    delta: float
    floor: float
    options: dict  # of `solve`

    @classmethod
    def drawn(cls, seed, kind="plain", returns=None):
        rng = np.random.default_rng(seed)

        def pick(*choices):
            return choices[rng.integers(len(choices))]

        returns = sample(kind, rng) if returns is None else returns
        (n, d), means, swing = returns.shape, returns.mean(axis=0), np.median(returns.std(axis=0))
        tracked = rng.dirichlet(np.full(d, pick(0.7, 3))) * (rng.permutation(d) < pick(d, d, d, 2))
        tracked /= tracked.sum()
        limits = {
            "long_only": pick(True, True, False),
            "max_weight": pick(None, None, None, 3 / d),
            "max_gross": pick(None, None, 1.3),
            "exclude": pick([], [], rng.permutation(d)[: d // 4].tolist()),
            "groups": pick({}, {}, {"region": {0: (0.2, 0.5)}}),
            "min_return": pick(None, None, np.quantile(means, 0.6), np.quantile(means, 0.9)),
            "max_tracking_error": pick(None, *(x * swing for x in (0.01, 0.05, 0.15, 0.4))),
            "max_active_weight": pick(None, None, None, 0.5 / d, 2 / d),
            "max_active_groups": pick(
                {}, {}, {"region": pick(0, 0.05)}, {"region": 0.1, "style": 0.02}
            ),
        }
        options = {
            "constraints": limits,
            "track": tracked,
            "objective": pick("volatility", "tracking_error"),
            "attributes": {"region": rng.permutation(d) % 3, "style": rng.permutation(d) % 2},
            "half_life": pick(None, n / 2),
            "norm": pick(2, 2, 2, 2, 2, 2, 1, 3, math.inf),
        }
        if options["norm"] == 2:
            options["transport"] = pick(None, np.diag(rng.uniform(0.3, 3, d)), np.eye(d) + 0.5)
        if pick(False, True, True):
            moved = pick(0, 0.1, 1) * (rng.permutation(d) < pick(d, 3))
            drifted = tracked * (1 - moved) + moved * rng.dirichlet(np.full(d, 2))
            options["drifted"] = drifted / drifted.sum() * pick(1, 1, 0.95)
            options["trading_cost"] = swing * pick(0, 0.01, 0.05, 0.2, 0.5)
            limits["max_turnover"] = pick(None, None, 0.05, 0.6)
        delta = swing**2 * pick(0, 0.03, 1)
        floor = pick(-math.inf, -math.inf, np.quantile(means, 0.6) - math.sqrt(delta * 1.5 / d))
        return cls(returns, delta, floor, options)

    def solved(self, on_infeasible="relax", **more):
        options = self.options | {"constraints": self.options["constraints"] | more}
        return solve(self.returns, self.delta, self.floor, on_infeasible=on_infeasible, **options)

    def written_out(self):
        """The weights, the objective, the firm limits, and those that give way, in their order.

        The last are a convex formula and the sign that makes its level a cap, by setting.
        """
        options, limits, (n, d) = self.options, self.options["constraints"], self.returns.shape
        w, half_life = cp.Variable(d), options["half_life"]
        shares = 0.5 ** (np.arange(n)[::-1] / half_life) if half_life else np.ones(n)
        mean = np.average(self.returns, axis=0, weights=shares)
        rows = (self.returns - mean) * np.sqrt(shares / shares.sum())[:, None]
        rows, active = np.linalg.qr(rows, mode="r"), w - options["track"]

        def penalty(x):
            if (cost := options.get("transport")) is not None:
                x = np.linalg.cholesky(np.linalg.inv(cost)).T @ x
            return math.sqrt(self.delta) * cp.norm(x, options["norm"])

        rules, held = [cp.sum(w) == 1], np.setdiff1d(range(d), limits["exclude"])
        rules += [w[limits["exclude"]] == 0] if limits["exclude"] else []
        rules += [w >= 0] if limits["long_only"] else []
        rules += [w <= limits["max_weight"]] if limits["max_weight"] else []
        rules += [cp.norm1(w) <= limits["max_gross"]] if limits["max_gross"] else []
        if cap := limits["max_active_weight"]:
            rules += [cp.abs(active[held]) <= cap]
        if limits["groups"]:
            rules += [cp.abs((options["attributes"]["region"] == 0) @ w - 0.35) <= 0.15]
        for attribute, cap in limits["max_active_groups"].items():
            labels = options["attributes"][attribute]
            rules += [cp.abs((labels == label) @ active) <= cap for label in set(labels)]
        turnover = cp.norm1(w - options.get("drifted", 0))
        yielding = {
            "max_turnover": (turnover, 1),
            "max_tracking_error": (cp.norm2(rows @ active), 1),
            "min_return": (-self.returns.mean(axis=0) @ w, -1),
        }
        risky = active if options["objective"] == "tracking_error" else w
        if risky is w and self.floor > -math.inf:
            yielding["alpha_bar"] = penalty(w) - mean @ w, -1
        cost = options.get("trading_cost", 0) * turnover
        return w, cp.norm2(rows @ risky) + penalty(risky) + cost, rules, yielding

    def check(self):
        """The limits hold, each gave way no further than it had to, and nothing does better."""
        w, objective, rules, yielding = self.written_out()
        try:
            solution = self.solved()
        except Infeasible:
            assert optimum(cp.Minimize(0), rules) == math.inf
            return None
        swing, eased = np.median(self.returns.std(axis=0)), relaxed(solution)
        asked = self.options["constraints"] | {"alpha_bar": self.floor}
        for code, (formula, sign) in yielding.items():
            if asked.get(code) is not None:
                unit = 1 if code == "max_turnover" else swing
                if code in eased:
                    least = optimum(cp.Minimize(formula / unit), rules)
                    assert sign * eased[code] / unit == pytest.approx(least, abs=2e-5), code
                    assert least > sign * asked[code] / unit - 1e-6
                rules.append(formula / unit <= sign * (asked | eased)[code] / unit + 1e-9)
        best = optimum(cp.Minimize(objective / swing), rules)
        w.value = solution.weights
        assert max(np.max(rule.violation()) for rule in rules) < 1e-7
        assert objective.value / swing <= best + (1e-3 if eased else 2e-7) * (1 + best)
        return solution
