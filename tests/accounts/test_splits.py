"""Simulated accounts, in which it is known whether a split happened."""

from decimal import Decimal

import numpy as np
import pytest

from allocator.accounts.orders import Rules, plan_orders
from allocator.accounts.splits import Holding, outliers

SPLITS = [1.5, 2, 3, 4, 10, 1 / 2, 1 / 5, 1 / 10, 1 / 20]


def account(chance, stage, names=20, noise=0.01):
    """Shares bought at prices a little off the closes, as whole shares."""
    drifted = chance.dirichlet(np.full(names, 8))
    targets = drifted * chance.lognormal(0, 0.3, names)
    targets /= targets.sum()
    weights = {
        "before": drifted,
        "after": targets,
        "between": np.where(chance.random(names) < 0.5, drifted, targets),
        "unrelated": chance.dirichlet(np.full(names, 2)),
    }[stage]
    prices = chance.uniform(10, 200, names)
    shares = np.floor(1e6 * weights / prices * chance.lognormal(0, noise, names))
    return shares, prices, drifted, targets


def found(shares, prices, drifted, targets):
    rows = zip(shares * prices, drifted, targets, prices, strict=True)
    return outliers([Holding(str(n), *row) for n, row in enumerate(rows)])


@pytest.mark.parametrize("stage", ["before", "after", "between", "unrelated"])
@pytest.mark.parametrize("names", [8, 20, 100])
def test_a_sound_account_is_not_refused(stage, names):
    chance = np.random.default_rng(names)
    for _ in range(100):
        assert not any(outlier.is_split for outlier in found(*account(chance, stage, names)))


@pytest.mark.parametrize(
    ("stage", "names"),
    [("before", 4), ("before", 8), ("before", 100), ("after", 8), ("between", 20)],
)
def test_a_split_is_found_unless_it_lands_on_the_other_weight(stage, names):
    chance = np.random.default_rng(names)
    caught = []
    for ratio in SPLITS * 20:
        shares, *rest = account(chance, stage, names)
        shares[0] = np.floor(shares[0] * ratio)
        caught.append([outlier.symbol for outlier in found(shares, *rest) if outlier.is_split])
    assert caught.count(["0"]) >= 0.93 * len(caught)


def test_two_splits_on_one_day_are_both_found():
    shares, *rest = account(np.random.default_rng(0), "before", 8)
    shares[:2] = np.floor(shares[:2] * [4, 0.1])
    assert [(o.symbol, o.is_split) for o in found(shares, *rest)] == [("0", True), ("1", True)]


def test_another_ratio_stands_out_but_is_no_split():
    shares, *rest = account(np.random.default_rng(0), "before", noise=0)
    shares[0] *= 3.5
    assert [(o.symbol, o.is_split) for o in found(shares, *rest)] == [("0", False)]


@pytest.mark.parametrize(
    ("cash", "lot", "least"), [(30_000, 1, 500), (300_000, 100, 2000), (150_000, 100, 0)]
)
def test_an_account_that_fills_our_own_orders_is_never_refused(cash, lot, least):
    chance, rules = np.random.default_rng(0), Rules(lot, Decimal(least), Decimal("0.01"))
    shares, prices, targets = np.zeros(15), chance.uniform(10, 100, 15), np.full(15, 1 / 15)
    for _ in range(150):
        growth = chance.lognormal(-0.003, 0.08, 15)
        prices, drifted = (prices * growth).round(2), targets * growth / (targets @ growth)
        targets = chance.dirichlet(5 + 200 * targets)
        exact = [
            {str(n): Decimal(f"{x:.9f}") for n, x in enumerate(v)}
            for v in (targets, shares, prices)
        ]
        ticket = plan_orders(*exact[:2], Decimal(cash), exact[2], rules)
        for orders in ([], ticket.orders):
            for order in orders:
                shares[int(order.symbol)] += int(order.quantity) * (
                    1 if order.side == "buy" else -1
                )
            rows = zip(shares * prices, drifted, targets, lot * prices, strict=True)
            holdings = [Holding(str(n), *row) for n, row in enumerate(rows)]
            assert not any(outlier.is_split for outlier in outliers(holdings, least))
        cash = ticket.cash_left
