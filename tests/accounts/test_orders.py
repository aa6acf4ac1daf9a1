import csv
import re
from decimal import Decimal

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from allocator import InvalidInput
from allocator.accounts.book import Book
from allocator.accounts.orders import Rules, orders_for, plan_orders
from tests.installation import SMALL
from tests.markets import import_market, price_table

NAMES = list("ABCDEFG")


def amounts(**values):
    return {name: Decimal(str(value)) for name, value in values.items()}


def filled(positions, cash, orders):
    positions = dict(positions)
    for order in orders:
        sign = 1 if order.side == "buy" else -1
        positions[order.symbol] = positions.get(order.symbol, 0) + sign * order.quantity
        cash -= sign * order.quantity * order.price
    return positions, cash


def test_a_worked_example():
    # Worth 1,000 + 10 × 50 + 25 × 20 = 2,000. A wants 24 shares, B 40 and the short C −5.
    ticket = plan_orders(
        amounts(A=0.6, B=0.6, C=-0.2),
        amounts(A=10, OLD=25, MINE=7),
        Decimal(1000),
        amounts(A=50, B=30, C=80, OLD=20),
        Rules(keep=frozenset({"MINE"})),
    )
    assert ticket.orders == [
        ("OLD", "sell", 25, 20, 500),
        ("C", "sell", 5, 80, 400),
        ("B", "buy", 40, 30, 1200),
        ("A", "buy", 14, 50, 700),
    ]
    assert (ticket.net_asset_value, ticket.cash_left, ticket.distance) == (2000, 0, 0)


def test_a_skipped_sale_does_not_pay_for_a_purchase():
    ticket = plan_orders(
        amounts(A=0.2, B=0.2, C=0.6),
        amounts(A=24, B=24),
        Decimal(52),
        amounts(A=1, B=1, C=1),
        Rules(min_trade=Decimal(5)),
    )
    assert ticket.orders == [("C", "buy", 52, 1, 52)]


@pytest.mark.parametrize(
    ("cash", "rules", "sales"),
    [
        # Each of ten names is 200 over its target, which is too little to sell.
        (-2000, Rules(min_trade=Decimal(500)), [500] * 4),
        (0, Rules(min_trade=Decimal(500), cash_buffer=Decimal("0.012")), [500] * 3),
        (-2000, Rules(lot_size=30, min_trade=Decimal(500)), [600] * 4),
        (-2000, Rules(min_trade=Decimal(9000)), [9000]),
    ],
)
def test_cash_is_raised_by_sales_of_the_least_size(cash, rules, sales):
    targets, positions, prices = (
        amounts(**dict.fromkeys("ABCDEFGHIJ", n)) for n in (0.1, 1000, 10)
    )
    ticket = plan_orders(targets, positions, Decimal(cash), prices, rules)
    assert [(order.side, order.value) for order in ticket.orders] == [("sell", n) for n in sales]
    after, cash_left = filled(positions, cash, ticket.orders)
    assert plan_orders(targets, after, cash_left, prices, rules).orders == []


def test_a_large_position_pays_when_the_overweight_ones_are_too_small_to_sell():
    targets, positions = amounts(A=0.01, B=0.99), amounts(A=300, B=9900)
    rules = Rules(min_trade=Decimal(500))
    ticket = plan_orders(targets, positions, Decimal(-200), amounts(A=1, B=1), rules)
    assert ticket.orders == [("B", "sell", 500, 1, 500)]


@pytest.mark.parametrize(
    ("cash", "rules"),
    [
        (-100, Rules(min_trade=Decimal(500))),
        (-100, Rules(lot_size=1000)),
        (0, Rules(min_trade=Decimal(500), cash_buffer=Decimal("0.1"))),
    ],
)
def test_cash_that_cannot_be_raised_is_said(cash, rules):
    book = Book(
        amounts(A=400, B=400), Decimal(cash), amounts(A=1, B=1), amounts(A=0.5, B=0.5), {}, {}
    )
    with pytest.raises(InvalidInput, match=f"cannot be raised from {cash}.00.*--min-trade"):
        orders_for(book, rules)


def test_every_name_without_a_price_is_named():
    with pytest.raises(InvalidInput, match="B, OLD"):
        plan_orders(amounts(A=0.5, B=0.5), amounts(OLD=1), Decimal(100), amounts(A=1), Rules())


@settings(derandomize=True, deadline=None, max_examples=500)
@given(
    shares=st.dictionaries(st.sampled_from(NAMES), st.integers(-30, 100), min_size=1),
    positions=st.dictionaries(
        st.sampled_from(NAMES), st.decimals(-50, 900, places=1) | st.integers(0, 900).map(Decimal)
    ),
    prices=st.fixed_dictionaries(dict.fromkeys(NAMES, st.decimals("0.5", 900, places=2))),
    cash=st.decimals(0, 10**6, places=2) | st.decimals(-20000, 2000, places=2),
    rules=st.builds(
        Rules,
        st.sampled_from([1, 10, 100]),
        st.sampled_from([0, 100, 5000]).map(Decimal),
        st.sampled_from(["0", "0.02"]).map(Decimal),
    ),
    long_only=st.booleans(),
)
def test_orders_conserve_value_fit_the_cash_and_leave_nothing_to_do(
    shares, positions, prices, cash, rules, long_only
):
    if long_only:
        shares, positions = ({name: abs(x) for name, x in d.items()} for d in (shares, positions))
    worth = cash + sum(quantity * prices[name] for name, quantity in positions.items())
    assume(sum(shares.values()) > 0 and worth > 0)
    targets = {name: Decimal(share) / sum(shares.values()) for name, share in shares.items()}
    ticket = plan_orders(targets, positions, cash, prices, rules)
    after, cash_left = filled(positions, cash, ticket.orders)

    assert ticket.cash_left == cash_left
    assert ticket.net_asset_value == worth
    assert plan_orders(targets, after, cash_left, prices, rules).orders == []
    assert [order.side for order in ticket.orders] == sorted(
        (o.side for o in ticket.orders), reverse=True
    )
    assert not any(quantity for name, quantity in after.items() if not targets.get(name))
    for order in ticket.orders:
        assert not targets.get(order.symbol) or (
            order.quantity % rules.lot_size == 0 and order.value >= rules.min_trade
        )
    if long_only:
        reserve = worth * rules.cash_buffer
        sellable = {
            name: q // rules.lot_size * rules.lot_size * prices[name] for name, q in after.items()
        }
        could_raise = sum(value for value in sellable.values() if value >= rules.min_trade)
        assert cash_left >= reserve or cash_left + could_raise < reserve
        assert cash < 0 or cash_left >= 0
        assert min(after.values(), default=0) >= 0
    slack = sum(rules.lot_size * prices[name] + rules.min_trade for name in targets)
    gross = sum(map(abs, targets.values()))
    assert ticket.distance * worth <= 2 * slack + worth * rules.cash_buffer * gross


class TestCommand:
    def orders(self, app, positions, flags="--cash 1000000"):
        result = app(f"orders core --format csv {flags} --positions", app.file(positions))
        return list(csv.DictReader(result.out.splitlines())), result.err

    def test_from_stored_closes_to_a_filled_book(self, market):
        market(f"strategy add core {SMALL} --set constraints.long_only=true")
        market("rebalance")
        orders, summary = self.orders(market, "symbol,quantity\n")
        assert {o["symbol"] for o in orders} == market.held("core", "2025-10")
        assert all(float(o["price"]) == price_table()[o["symbol"]].iloc[-1] for o in orders)
        assert "as long ago as 2025-09-30" in summary
        cash = 1_000_000 - sum(Decimal(order["value"]) for order in orders)
        book = "Ticker;Shares\n" + "".join(
            f"{o['symbol'].lower()};{o['quantity']}\n" for o in orders
        )
        assert self.orders(market, book, f"--cash {cash}")[0] == []

        name = orders[0]["symbol"]
        market.load("symbols", f"old,new,date\n{name},NEW,2025-10-10\n")
        assert self.orders(market, book.replace(name.lower(), "new"), f"--cash {cash}")[0] == []
        assert self.orders(market, book, f"--cash {cash}")[0] == []

    def test_an_old_statement_and_cash_that_it_lacks_are_pointed_out(self, market):
        def said(day, stated):
            statement = (
                f'"Positions for account 1 as of 07:00 AM ET, {day}"\n\n'
                "Symbol,Quantity,Price,Market Value\nACME,10,$40.00,$400.00\n"
                f"Futures Cash,--,--,$0.00\nCash & Money Market,--,--,${stated}\n"
            )
            return self.orders(market, statement, "--cash 500")[1]

        market(f"strategy add core {SMALL}")
        market("rebalance")
        assert not re.search("is dated|shows only", said("10/14/2025", "500.00"))
        assert re.search(r"dated 2024-03-28(.|\n)*shows only 40.00", said("03/28/2024", "40.00"))
        assert "shows only 0.00" in said("10/14/2025", "0.00")

    def test_a_value_column_in_percent_is_not_taken_for_the_cash(self, market):
        market(f"strategy add core {SMALL}")
        market("rebalance")
        statement = "Symbol,Quantity,Price,Value (%)\nACME,10,40,44.4\nCash & Money Market,,,55.6\n"
        assert "shows only" not in self.orders(market, statement, "--cash 500")[1]
        in_dollars = statement.replace("%", "$").replace("44.4", "400")
        assert "shows only 55.60" in self.orders(market, in_dollars, "--cash 500")[1]

    def test_an_adjusted_close_is_never_a_price(self, app):
        import_market(app)
        app(f"strategy add core {SMALL}")
        app("rebalance")
        empty = app.file("symbol,quantity\n")
        error = app("orders core --cash 1000 --positions", empty, status=1).err
        assert all(name in error for name in app.held("core", "2025-10"))

    def test_a_delisted_target_is_left_alone_and_an_old_quote_is_pointed_out(self, market):
        market(f"strategy add core {SMALL}")
        market("rebalance")
        gone, stale, *others = sorted(market.held("core", "2025-10"))
        market.load("delistings", f"symbol,date,delisting_return\n{gone},2025-10-08,-100%\n")
        quotes = "".join(f"{name},2025-10-15,10\n" for name in others)
        prices = market.file(f"symbol,date,price\n{stale},2019-01-02,5\n{quotes}")
        orders, said = self.orders(
            market, f"symbol,quantity\n{gone},5\n", f"--cash 1e6 --prices {prices}"
        )
        assert {order["symbol"] for order in orders} == {stale, *others}
        assert f"{gone}: delisted" in said
        assert f"{stale} are from as long ago as 2019-01-02." in said

    def test_a_foreign_position_must_be_set_aside(self, market):
        market(f"strategy add core {SMALL}")
        market("rebalance")
        book = "symbol,quantity,price,currency\nOLD,5,10,USD\nT,100,3000,JPY\n"
        assert (
            "T:JPY" in market("orders core --cash 1e6 --positions", market.file(book), status=1).err
        )
        assert "value 1,000,050.00" in self.orders(market, book, "--cash 1e6 --keep=T:JPY")[1]

    def test_given_prices_come_first(self, market):
        market(f"strategy add core {SMALL}")
        market("rebalance")
        first, second, *_ = sorted(market.held("core", "2025-10"))
        prices = market.file(f"symbol,price\n{first},7\n")
        positions = (
            f"symbol,quantity,price\n{first},1,8\n{second},1,9\nGONE,2,3\nGONE,3,3\nMINE,4,\n"
        )
        orders, _ = self.orders(market, positions, f"--cash 1000000 --keep mine --prices {prices}")
        by_symbol = {order["symbol"]: order for order in orders}
        assert (by_symbol[first]["price"], by_symbol[second]["price"]) == ("7", "9")
        assert (by_symbol["GONE"]["side"], by_symbol["GONE"]["quantity"]) == ("sell", "5")
        assert "MINE" not in by_symbol
