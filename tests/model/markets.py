"""Seeded returns and windows, and the robust problem written out plainly in cvxpy."""

import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np
from hypothesis import settings

from allocator.model.interface import Market, Window
from allocator.model.settings import ModelSettings

SECTORS = ("Energy", "Health Care", "Utilities")


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


def simulate(n, d, seed=0):
    """Monthly returns with a market factor, fat tails, and unequal means and risks."""
    rng = np.random.default_rng(seed)
    market = 0.04 * rng.standard_normal((n, 1)) * rng.uniform(0.5, 1.5, d)
    own = rng.uniform(0.02, 0.07, d) * rng.standard_t(8, (n, d))
    return rng.uniform(0.002, 0.02, d) + market + own


def window(d=12, n=120, seed=0, **changes):
    """A window with everything that any model can ask for. The market has five more members."""
    rng = np.random.default_rng([seed, 1])
    members = simulate(n, d + 5, seed)
    held = np.arange(d)[::-1] + 2
    names = tuple(f"N{i}" for i in range(d))
    index = members.mean(axis=1)
    whole = Window(
        names=names,
        monthly=members[:, held],
        attributes={"sector": {name: SECTORS[i % 3] for i, name in enumerate(names)}},
        factors={"MKT-RF": index, "SMB": rng.normal(0, 0.03, n), "HML": rng.normal(0, 0.03, n)},
        benchmarks={b: index + rng.normal(0, 0.02, n) for b in ("DJA", "NDX", "SPC", "RUT", "TYX")},
        market=Market(members, rng.lognormal(size=d + 5), held),
    )
    return replace(whole, **changes)


def daily_window(d=12, n=250, seed=0, young=3, **changes):
    """The same with days. The first names are young, and the last misses a day and a month."""
    month = window(d, 60, seed)
    members, held = month.market.monthly.copy(), month.market.chosen
    days = (simulate(n, d + 5, seed + 1) - 0.009) / 21**0.5
    for rows in members, days:
        for place, column in enumerate(held[:young]):
            rows[: len(rows) * 3 // (4 + place), column] = np.nan
        rows[-7, held[-1]] = np.nan
    market = replace(month.market, monthly=members, daily=days)
    return replace(month, monthly=members[:, held], daily=days[:, held], market=market, **changes)


def preset(**changes):
    daily = {"return_horizon": "daily", "half_life_months": 12, "trading_cost": 0.002}
    return ModelSettings(**daily | {"radius": "mean", "transport": "inverse_variance"} | changes)


def codes(result, kind):
    return {note.code for note in result.notes if note.kind == kind}


def note(result, kind, code):
    (found,) = (note for note in result.notes if (note.kind, note.code) == (kind, code))
    return found


def optimum(objective, limits=None):
    """Of a problem, or of an objective under limits."""
    problem = objective if limits is None else cp.Problem(objective, limits)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        except cp.SolverError:  # a few degenerate problems stall short of that accuracy
            problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-8, tol_gap_rel=1e-8, tol_feas=1e-8)
    return problem.value


def robust_terms(returns, delta, p=2, transport=None):
    """A weight variable, with its worst-case volatility and worst-case return."""
    w = cp.Variable(returns.shape[1])
    if transport is None:
        size = cp.norm(w, p)
    else:
        size = cp.norm2(np.linalg.cholesky(np.linalg.inv(transport)).T @ w)
    mean = returns.mean(axis=0)
    volatility = cp.norm2((returns - mean) @ w) / np.sqrt(len(returns))
    return w, volatility + np.sqrt(delta) * size, mean @ w - np.sqrt(delta) * size
