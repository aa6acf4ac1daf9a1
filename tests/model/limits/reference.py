"""Random small problems with every kind of limit, and their answers by plain cvxpy."""

import itertools
import math
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from allocator import Infeasible, solve
from tests.model.markets import optimum, robust_terms, simulate


@dataclass
class Case:
    returns: np.ndarray
    delta: float
    limits: dict
    attributes: dict
    drifted: np.ndarray | None
    cost: float
    norm: float = 2
    floor: float = -math.inf

    @classmethod
    def drawn(cls, seed, d, names_held=None):
        """The groups and scores surround some portfolio, so they never conflict by themselves."""
        rng = np.random.default_rng(seed)

        def pick(*choices):
            return choices[rng.integers(len(choices))]

        returns, inside = simulate(60, d, seed), rng.dirichlet(np.full(d, 3))
        region, style = rng.permutation(d) % 3, rng.permutation(d) % 2
        esg = rng.uniform(20, 90, d) * pick(1, 1e9)
        first, second, score = inside @ (region == 0), inside @ (style == 1), inside @ esg
        by_region = {"region": {0: (first - 0.1, first + 0.1), 1: (-math.inf, 0.6)}}
        by_style = {"style": {1: pick((second, second), (second - 0.05, math.inf))}}
        means = returns.mean(axis=0)
        limits = {
            "long_only": pick(True, True, False),
            "max_weight": pick(None, None, 0.45),
            "max_gross": pick(None, 1.3),
            "groups": pick({}, by_region, by_region | by_style),
            "scores": pick({}, {"esg": (score, math.inf)}, {"esg": (0.9 * score, score)}),
            "min_return": pick(None, np.quantile(means, 0.6), np.quantile(means, 0.9)),
        }
        drifted, cost = None, 0
        if pick(False, True, True):
            drifted = rng.dirichlet(np.full(d, 2)) * (rng.permutation(d) < (names_held or d))
            drifted *= pick(1, 0.95) / drifted.sum()
            limits["max_turnover"], cost = pick(None, None, 0.05, 0.6), pick(0, 0.002)
        attributes = {"region": region, "style": style, "esg": esg}
        return cls(returns, pick(0, 1e-4, 1e-2), limits, attributes, drifted, cost)

    def solved(self, on_infeasible="relax", **more):
        held = None if self.drifted is None else dict(enumerate(self.drifted)) | {"": self.sold}
        return solve(
            self.returns,
            self.delta,
            self.floor,
            norm=self.norm,
            constraints=self.limits | more,
            attributes=self.attributes,
            drifted=held,
            trading_cost=self.cost,
            on_infeasible=on_infeasible,
        )

    @property
    def sold(self):
        return max(1 - self.drifted.sum(), 0)

    def written_out(self):
        """The weights, the objective, the limits that never give way, turnover and the mean."""
        w, volatility, worst = robust_terms(self.returns, self.delta, self.norm)
        limits, rules = self.limits, [cp.sum(w) == 1]
        rules += [w >= 0] if limits["long_only"] else []
        rules += [w <= limits["max_weight"]] if limits["max_weight"] else []
        rules += [cp.norm1(w) <= limits["max_gross"]] if limits["max_gross"] else []
        rules += [worst >= self.floor] if self.floor > -math.inf else []
        rows = [(self.attributes[name], band) for name, band in limits["scores"].items()]
        for name, bands in limits["groups"].items():
            rows += [(1.0 * (self.attributes[name] == x), band) for x, band in bands.items()]
        for row, (least, most) in rows:
            rules += [row / row.max() @ w >= least / row.max()] if least > -math.inf else []
            rules += [row / row.max() @ w <= most / row.max()] if most < math.inf else []
        turnover = (
            cp.Constant(0) if self.drifted is None else cp.norm1(w - self.drifted) + self.sold
        )
        return w, volatility + self.cost * turnover, rules, turnover, self.returns.mean(0) @ w

    def as_applied(self, solution):
        """The weights, the objective and every convex limit, eased as the notes say."""
        w, objective, rules, turnover, mean = self.written_out()
        limits = self.limits | relaxed(solution)
        if limits.get("max_turnover") is not None:
            rules.append(turnover <= limits["max_turnover"] + 1e-9)
        if limits["min_return"] is not None:
            rules.append(mean >= limits["min_return"] - 1e-10)
        return w, objective, rules

    def brute_force(self, solution, max_names, min_position):
        """The least objective over every choice of names and sides."""
        w, objective, rules = self.as_applied(solution)
        d = w.size
        low, high = cp.Parameter(d), cp.Parameter(d)
        problem = cp.Problem(cp.Minimize(objective), [*rules, low <= w, w <= high])
        ranges = [(-20, 20)]
        if min_position:
            ranges = [(min_position, 20), (-20, -min_position)][: 2 - self.limits["long_only"]]
        best = math.inf
        for count in range(1, max_names + 1) if min_position else [max_names]:
            for names in itertools.combinations(range(d), count):
                for sides in itertools.product(ranges, repeat=count):
                    ends = np.zeros((d, 2))
                    ends[list(names)] = sides
                    low.value, high.value = ends.T
                    best = min(best, _value(problem))
        return best


def relaxed(solution):
    return {note.code: note.applied for note in solution.notes if note.kind == "relaxed"}


def _value(problem):
    try:
        return optimum(problem)
    except cp.SolverError:  # on the very edge of having no solution
        return math.inf


def gaps_to_brute_force(seeds, shapes):
    """A shape is the names, max_names and min_position. A refusal must be borne out, too."""
    gaps = []
    for seed, (d, most, least) in zip(seeds, itertools.cycle(shapes)):
        case = Case.drawn(seed, d, most + 2 * (seed % 5 == 4))
        try:
            solution = case.solved(max_names=most, min_position=least)
        except Infeasible:
            case.limits |= {"min_return": None, "max_turnover": None}
            assert case.brute_force(case.solved(), most, least) == math.inf
            continue
        w, objective, _ = case.as_applied(solution)
        w.value = solution.weights
        gaps.append(objective.value / case.brute_force(solution, most, least) - 1)
    return gaps
