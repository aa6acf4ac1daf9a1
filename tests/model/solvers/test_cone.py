"""Constraints, relaxations and retries."""

import math

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocator import Constraints, Infeasible, SolverFailed, solve
from allocator.model.solvers import cone
from tests.model.markets import SECTORS, codes, examples, note, optimum, robust_terms, simulate

D = 12
SECTOR_OF = {str(i): SECTORS[i % 3] for i in range(D)}

mandates = st.builds(
    Constraints,
    long_only=st.booleans(),
    min_weight=st.sampled_from([None, -0.05, {"1": 0.08}]),
    max_weight=st.sampled_from([None, 0.11, {"default": 0.3, "2": 0.01}]),
    max_gross=st.sampled_from([None, 1, 1.2]),
    max_turnover=st.sampled_from([None, 0, 0.1, 0.8]),
    exclude=st.sampled_from([(), ("3",)]),
    sectors=st.sampled_from([{}, {"energy": (0, 0.25), "Utilities": (0.32, 0.32)}]),
)


def written_out(limits, w):
    """The constraints other than turnover, stated without the package's help."""
    rules = [cp.sum(w) == 1]
    for i, name in enumerate(SECTOR_OF):
        if name in limits.exclude:
            rules.append(w[i] == 0)
            continue
        for sign, bound in (-1, limits.min_weight), (1, limits.max_weight):
            own = bound.get(name, bound.get("default")) if isinstance(bound, dict) else bound
            rules += [] if own is None else [sign * w[i] <= sign * own]
    for sector, (least, most) in limits.sectors.items():
        held = cp.sum(w[SECTORS.index(sector.title()) :: 3])
        rules += [least <= held, held <= most]
    rules += [w >= 0] if limits.long_only else []
    return rules + ([cp.norm1(w) <= limits.max_gross] if limits.max_gross else [])


@examples(80)
@given(
    seed=st.integers(0, 10_000),
    limits=mandates,
    p=st.sampled_from([2, 2, 1, 3, math.inf]),
    delta=st.sampled_from([0, 1e-4, 0.05]),
    cost=st.sampled_from([0, 0.005]),
    sold=st.sampled_from([0, 0.07]),
    above_best=st.sampled_from([-1, -2e-4, 0.01]),
)
def test_every_constraint_holds_and_the_objective_matches_cvxpy(
    seed, limits, p, delta, cost, sold, above_best
):
    returns = simulate(30, D, seed)
    drifted = (1 - sold) * (1.24 * np.random.default_rng(seed).dirichlet(np.full(D, 3)) - 0.02)
    w, volatility, worst = robust_terms(returns, delta, p)
    rules, turnover = written_out(limits, w), cp.norm1(w - drifted) + sold
    expected = {}
    if limits.max_turnover is not None:
        least = optimum(cp.Minimize(turnover), rules)
        rules.append(turnover <= max(least + 1e-9, limits.max_turnover))
        if least > limits.max_turnover + 1e-8:
            expected["max_turnover"] = least
    best = optimum(cp.Maximize(cp.minimum(worst, 0.1)), rules)
    floor = best + (above_best if best < 0.099 else -0.01)
    if floor > best:
        expected["alpha_bar"] = best

    solution = solve(
        returns,
        delta,
        floor,
        norm=p,
        constraints=limits,
        sectors=SECTOR_OF,
        drifted=dict(enumerate(drifted)) | {"leaver": sold},
        trading_cost=cost,
        on_infeasible="relax",
    )
    applied = {note.code: note.applied for note in solution.notes if note.kind == "relaxed"}
    assert applied == pytest.approx(expected, abs=2e-8)
    objective = volatility + cost * turnover
    rules.append(worst >= applied.get("alpha_bar", floor))
    least = optimum(cp.Minimize(objective), rules)

    w.value = solution.weights.round(12)
    assert max(np.max(rule.violation()) for rule in rules) <= 1e-8
    # At the peak of the worst-case return, 1e-9 of slack is worth its square root in weight.
    assert objective.value == pytest.approx(least, rel=2e-3 if floor > best else 1e-6)
    assert solution.weights.sum() == pytest.approx(1, abs=1e-12)
    assert not limits.long_only or solution.weights.min() >= 0


def test_forced_sales_raise_the_turnover_cap_or_block():
    problem = simulate(30, 4), 0.01, -1
    month = {
        "constraints": Constraints(max_turnover=0.1),
        "drifted": {0: 0.3, 1: 0.3, 2: 0.2, "leaver": 0.2},
    }
    raised = note(solve(*problem, **month, on_infeasible="relax"), "relaxed", "max_turnover")
    assert (raised.requested, raised.applied) == pytest.approx((0.1, 0.4), abs=1e-8)
    with pytest.raises(Infeasible, match=r"turnover of 0\.4, above the cap of 0\.1"):
        solve(*problem, **month)


def test_a_high_trading_cost_stops_all_trading():
    drifted = np.array([0.7, 0.1, 0.1, 0.1])
    solution = solve(simulate(30, 4), 0.01, -1, drifted=drifted, trading_cost=0.5)
    assert solution.weights == pytest.approx(drifted, abs=1e-9)


def test_bounds_that_leave_one_portfolio_give_it():
    solution = solve(simulate(30, 10), 0.001, -1, constraints=Constraints(max_weight=0.1))
    assert solution.weights == pytest.approx(0.1, abs=1e-12)
    assert solution.weights.max() <= 0.1


def test_binding_constraints_are_noted():
    limits = Constraints(long_only=True, max_weight=0.2, sectors={"Energy": (0.5, 0.6)})
    solution = solve(simulate(30, D), 1e-5, -1, constraints=limits, sectors=SECTOR_OF)
    assert codes(solution, "binding") == {"long_only", "max_weight", "sectors"}
    assert note(solution, "binding", "sectors").requested == 0.5


def test_a_failed_solver_is_retried_and_never_called_infeasible(monkeypatch):
    problem = simulate(30, 5), 0.01, -1
    expected = solve(*problem, norm=3).weights
    for name in cone.SOLVERS.keys() - {"SCS"}:
        monkeypatch.setitem(cone.SOLVERS, name, cone.SOLVERS[name] | {"max_iter": 1})
    solution = solve(*problem, norm=3)
    assert solution.weights == pytest.approx(expected, abs=1e-5)
    assert "SCS solved it" in note(solution, "retried", "solver").message

    monkeypatch.setitem(cone.SOLVERS, "SCS", cone.SOLVERS["SCS"] | {"max_iters": 2})
    with pytest.raises(SolverFailed, match=r"Clarabel: .* SCS: "):
        solve(*problem, norm=3)


def test_a_sloppy_answer_is_refused_whatever_its_status(monkeypatch):
    sloppy = {"solver": cp.SCS, "eps_abs": 1e-2, "eps_rel": 1e-2}
    monkeypatch.setattr(cone, "SOLVERS", {"Sloppy": sloppy})
    with pytest.raises(SolverFailed, match=r"Sloppy: .* (above|below) "):
        solve(simulate(30, D), 0, -1, norm=1, constraints=Constraints(max_gross=1.05))
