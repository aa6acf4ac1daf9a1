"""The band, no_buy, no_sell and withdrawals, on seeded random accounts."""

import random
from decimal import Decimal

import pytest

from allocator.accounts.orders import plan_orders
from allocator.accounts.rules import Rules

NAMES = [f"N{n}" for n in range(24)]


def account(chance, moved=5, noise=0.001):
    """A million, near its targets but for the few names that the model has traded."""
    weights = [chance.uniform(1, 3) for _ in NAMES]
    targets = {s: Decimal(f"{w / sum(weights):.12f}") for s, w in zip(NAMES, weights, strict=True)}
    gaps = [chance.uniform(-noise, noise) for _ in NAMES]
    gaps[:moved] = [0.012 * (-1) ** n / (1 if n % 2 else 1.5) for n in range(moved)]
    prices = {s: Decimal(chance.randrange(500, 9000)) / 100 for s in NAMES}
    held = {
        s: int((targets[s] + Decimal(g)) * 10**6 / prices[s])
        for s, g in zip(NAMES, gaps, strict=True)
    }
    return targets, {s: Decimal(n) for s, n in held.items()}, prices


def planned(targets, held, cash, prices, rules, aim="rebalance"):
    ticket = plan_orders(targets, held, Decimal(cash), prices, rules, aim=aim)
    trades = {o.symbol: o.quantity * (1 if o.side == "buy" else -1) for o in ticket.orders}
    worth = ticket.net_asset_value
    gaps = {s: (held[s] + trades.get(s, 0)) * prices[s] / worth - targets[s] for s in NAMES}
    return ticket, trades, gaps


@pytest.mark.parametrize("seed", range(25))
def test_a_band_leaves_small_differences_and_keeps_the_cash_right(seed):
    chance, band = random.Random(seed), Decimal("0.002")
    targets, held, prices = account(chance)
    rules, cash = Rules(band=band, fee=Decimal(seed % 3)), chance.choice([0, 0, 0, 30_000, -9000])
    ticket, trades, gaps = planned(targets, held, cash, prices, rules)
    assert 0 <= ticket.cash_left <= band * ticket.net_asset_value + 500
    assert max(map(abs, gaps.values())) <= band + Decimal("0.0001")
    assert cash or (set(NAMES[:5]) <= trades.keys() and len(trades) <= 7)
    after = {s: held[s] + trades.get(s, 0) for s in NAMES}
    assert len(planned(targets, after, ticket.cash_left, prices, rules)[1]) <= 2


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("aim", ["rebalance", "sell"])
def test_a_withdrawal_sells_only_what_it_must_from_the_most_overweight(seed, aim):
    chance = random.Random(seed)
    targets, held, prices = account(chance, moved=0)
    amount, rules = chance.choice([2000, 9000, 200_000]), Rules(band=Decimal("0.002"))
    ticket, trades, _ = planned(targets, held, -amount, prices, rules, aim)
    assert all(shares < 0 for shares in trades.values())
    assert 0 <= ticket.cash_left < 90 * len(trades)
    excess = {s: held[s] * prices[s] - targets[s] * ticket.net_asset_value for s in NAMES}
    untouched = [excess[s] for s in NAMES if s not in trades]
    assert min(excess[s] for s in trades) >= max(untouched, default=0) - 90


@pytest.mark.parametrize("seed", range(100))
def test_no_mix_of_rules_trades_what_is_barred_or_overdraws(seed):
    chance = random.Random(seed)
    targets, held, prices = account(chance, noise=0.015)
    held |= {"OLD": Decimal(300), "SHORT": Decimal(-100)}
    prices |= {"OLD": Decimal(40), "SHORT": Decimal(20)}
    rules = Rules(
        lot_size=Decimal(chance.choice(["1", "0.01", "10"])),
        min_trade=Decimal(chance.choice([0, 1000])),
        fee_rate=Decimal(chance.choice(["0", "0.002"])),
        band=Decimal(chance.choice(["0", "0.005"])),
        no_buy=frozenset(chance.sample(sorted(held), 6)),
        no_sell=frozenset(chance.sample(sorted(held), 6)),
    )
    aim = chance.choice(["rebalance", "rebalance", "sell", "buy"])
    cash = 50_000 if aim == "buy" else chance.choice([0, 50_000, -50_000, -400_000])
    ticket, trades, _ = planned(targets, held, cash, prices, rules, aim)
    assert ticket.cash_left >= 0
    for symbol, shares in trades.items():
        assert symbol not in (rules.no_buy if shares > 0 else rules.no_sell)
        assert aim == "rebalance" or (shares > 0) == (aim == "buy")
        assert symbol == "SHORT" or held[symbol] + shares >= 0
