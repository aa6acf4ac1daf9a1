from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from allocator import InvalidInput
from allocator.accounts.book import Book
from allocator.accounts.orders import Rules, orders_for, plan_orders
from tests.accounts.test_orders import NAMES, amounts, filled

THIRDS = amounts(A=0.5, B=0.3, C=0.2)
ONES = amounts(A=1, B=1, C=1, OLD=1)


def test_fractional_shares_reach_the_targets():
    prices, rules = amounts(A=300, B=70, C=4000), Rules(lot_size=Decimal("0.001"))
    ticket = plan_orders(THIRDS, {}, Decimal(1000), prices, rules)
    assert [f"{order.symbol} {order.quantity}" for order in ticket.orders] == [
        *("A 1.666", "B 4.286", "C 0.05")
    ]


def test_fees_come_out_of_the_cash():
    rules = Rules(fee=Decimal(5), fee_rate=Decimal("0.01"))
    ticket = plan_orders(THIRDS, {}, Decimal(1026), ONES, rules)
    assert [order.quantity for order in ticket.orders] == [500, 300, 200]
    assert (ticket.fees, ticket.cash_left) == (25, 1)


@pytest.mark.parametrize(
    ("cash", "min_trade", "bought"),
    [
        # With 100 more, the book is worth 1,100: A lacks 150, B 80, and C has too much.
        (100, 0, {"A": 85, "B": 15}),
        (100, 20, {"A": 100}),
        (50, 0, {"A": 50}),
        (0, 0, {}),
    ],
)
def test_new_cash_goes_to_the_most_underweight_names(cash, min_trade, bought):
    held, rules = amounts(A=400, B=250, C=300, OLD=50), Rules(min_trade=min_trade)
    ticket = plan_orders(THIRDS, held, Decimal(cash), ONES, rules, aim="buy")
    assert {order.symbol: order.quantity for order in ticket.orders} == bought


def test_buying_only_cannot_clear_an_overdraft():
    book = Book(amounts(A=100), Decimal(-10), ONES, THIRDS, {}, {})
    with pytest.raises(InvalidInput, match="--buy-only"):
        orders_for(book, Rules(), "buy")


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    shares=st.dictionaries(st.sampled_from(NAMES), st.integers(1, 100), min_size=1),
    positions=st.dictionaries(st.sampled_from(NAMES), st.integers(0, 500).map(Decimal)),
    prices=st.lists(st.decimals("0.5", 900, places=2), min_size=7, max_size=7),
    cash=st.integers(1000, 10**6).map(Decimal),
    rules=st.builds(
        Rules,
        lot_size=st.sampled_from([Decimal("0.001"), 1, 100]),
        min_trade=st.sampled_from([0, 300]).map(Decimal),
        fee=st.sampled_from([0, 5]).map(Decimal),
        fee_rate=st.sampled_from(["0", "0.002"]).map(Decimal),
    ),
    aim=st.sampled_from(["rebalance", "buy"]),
)
def test_no_order_overdraws_the_cash_with_its_fee(shares, positions, prices, cash, rules, aim):
    targets = {name: Decimal(n) / sum(shares.values()) for name, n in shares.items()}
    prices = dict(zip(NAMES, prices, strict=True))
    ticket = plan_orders(targets, positions, cash, prices, rules, aim=aim)
    _, left = filled(positions, cash, ticket.orders)
    left -= sum(rules.fee + rules.fee_rate * order.value for order in ticket.orders)
    assert left == ticket.cash_left >= 0
    for order in ticket.orders:
        assert order.side == "buy" or aim != "buy"
        if order.symbol in targets:
            assert order.quantity % rules.lot_size == 0
            assert order.value >= max(rules.min_trade, rules.fee)
