"""A limit that is declared as one small class reaches every check, note and solver."""

import cvxpy as cp
import numpy as np
import pytest

from allocator import Constraints, Infeasible
from allocator.model.catalog import allocate, violations
from allocator.model.limits import kinds
from allocator.model.limits.forms import Linear
from allocator.model.settings import ModelSettings
from allocator.model.solvers import active_set
from tests.model.markets import note, optimum, window
from tests.model.solvers.test_active_set import stall, without_cone

BETAS = np.linspace(0.5, 1.6, 12)
LONG_ONLY = ModelSettings(model="min_variance", constraints=Constraints(long_only=True))


@pytest.fixture
def declare(monkeypatch):
    def with_a_floor(least, place=0):
        class MinBeta(Linear):
            gives_way = place

            @classmethod
            def of(cls, month):
                yield cls("min_beta", "Beta", least, coefficients=BETAS)

        monkeypatch.setattr(kinds, "KINDS", (*kinds.KINDS, MinBeta))

    return with_a_floor


@pytest.mark.parametrize("solver", ["active set", "cone"])
def test_each_solver_meets_it_and_notes_that_it_binds(declare, monkeypatch, solver):
    declare(1.4)
    if solver == "cone":
        monkeypatch.setattr(active_set.ActiveSet, "minimise", stall)
    else:
        without_cone(monkeypatch)
    w, root = cp.Variable(12), np.linalg.cholesky(np.cov(window().monthly.T)).T
    optimum(cp.Minimize(cp.norm2(root @ w)), [cp.sum(w) == 1, w >= 0, BETAS @ w >= 1.4])
    allocation = allocate(window(), LONG_ONLY)
    assert allocation.weights == pytest.approx(w.value, abs=1e-5)
    assert note(allocation, "binding", "min_beta").message == "Beta is at its limit of 1.4."


def test_the_search_for_few_names_and_the_check_see_it(declare):
    declare(1.4)
    few = Constraints(long_only=True, max_names=2)
    weights = allocate(window(), ModelSettings(constraints=few)).weights
    assert np.count_nonzero(weights) <= 2
    assert BETAS @ weights >= 1.4 - 1e-8
    assert violations(np.eye(12)[0], window(), few) == ["Beta is 0.5, below 1.4."]


def test_a_conflict_names_it(declare):
    declare(1.7)
    with pytest.raises(Infeasible, match=r"meets all of: long_only, beta from 1\.7 to inf\."):
        allocate(window(), LONG_ONLY)


def test_it_gives_way_after_the_turnover_cap_if_that_is_its_place(declare):
    declare(1.7, place=3)
    capped = ModelSettings(constraints=Constraints(long_only=True, max_turnover=0.1))
    allocation = allocate(window(drifted=np.full(12, 1 / 12)), capped)
    best = BETAS.mean() + 0.05 * (BETAS[-1] - BETAS[0])
    eased = note(allocation, "relaxed", "min_beta")
    assert (eased.requested, eased.applied) == pytest.approx((1.7, best))
