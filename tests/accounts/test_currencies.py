"""Accounts in several currencies, against books that are kept here."""

import csv
import json
import re
from collections import Counter
from datetime import date
from decimal import Decimal
from typing import ClassVar

import pandas as pd
import pytest

from allocator.market.currencies.money import Converter, Money, by_currency
from tests.accounts.test_carrying import closes, load
from tests.accounts.test_holdings import drifted, shares_of
from tests.store.test_performance import report
from tests.strategy.test_currencies import store_rates
from tests.strategy.test_known_moves import on_own_days
from tests.strategy.test_months import notes
from tests.test_docs import blocks, page

EXCHANGES = {"": "NYSE", "L": "LSE", "PA": "XPAR", "T": "JPX", "DE": "XETR"}
UNITS = {"A": "USD", "C.L": "GBX", "D.PA": "EUR", "E.T": "JPY"}
CLOSES = {"A": 100, "C.L": 2500, "D.PA": 100, "E.T": 4000}
PER_EURO = {"USD": 1.25, "GBP": 0.8, "JPY": 160}
SHARES = {"A": 300, "C.L": 800, "D.PA": 200, "E.T": 1000}
VALUES = {"A": 24_000, "C.L": 25_000, "D.PA": 20_000, "E.T": 25_000}  # in euros
SEPTEMBER = "--as-of 2025-09-30"


def load_closes(app, levels, units=None):
    """Each name closes at its level from the end of August to that of September."""
    table = closes(len(levels)).loc["2024-07":]
    table.columns = list(levels)
    for symbol, level in levels.items():
        own = on_own_days(table[symbol], EXCHANGES[symbol.partition(".")[2]]).to_frame(symbol)
        own.loc["2025-08-29":] = 100.0
        own = own.dropna() * level / 100
        load(app, own, own, f"--currency {units[symbol]}" if units else "")


def load_rates(app, first="2024-06-03", last="2025-10-15", **per_euro):
    rates = {f"EUR{code}": float(rate) for code, rate in (per_euro or PER_EURO).items()}
    store_rates(app, pd.DataFrame(rates, pd.bdate_range(first, last)))


def listing(app, symbols, *settings):
    flags = "".join(f" --set {setting}" for setting in ("window_years=1", *settings))
    app(f"strategy add core{flags} --set", f"symbols={list(symbols)}")


@pytest.fixture
def world(app):
    load_closes(app, CLOSES, UNITS)
    load_rates(app)
    listing(app, CLOSES, "model=equal_weight", "base_currency=EUR")
    return app


def statement(app, shares=SHARES, **columns):
    rows = ([s, n, *(own.get(s, "") for own in columns.values())] for s, n in shares.items())
    lines = [["symbol", "quantity", *columns], *rows]
    return app.file("".join(",".join(map(str, line)) + "\n" for line in lines))


def hold(app, file, flags=f"--cash 0 {SEPTEMBER}", status=0):
    return app(f"holdings core {flags} --positions", file, status=status)


def orders(app, flags=""):
    result = app(f"orders core --format json {flags}")
    worth = re.search(r"Net asset value ([\d,.]+);", result.err)[1]
    return {o["symbol"]: o for o in json.loads(result.out)}, float(worth.replace(",", "")), result


def starting_worth(app):
    return re.search(r"worth ([\d,.]+) at", notes(app, "from_holdings")[0])[1]


def test_money_of_two_currencies_cannot_be_added():
    dollars, euros = Money(Decimal(5), "USD"), Money(Decimal(1), "EUR")
    for other in euros, Money(Decimal(1)), Decimal(1):
        with pytest.raises(TypeError):
            dollars + other
    assert by_currency([dollars, euros, dollars]) == (euros, dollars * 2)
    assert Converter("EUR", date(2025, 1, 2)).total([euros, Money(Decimal(2))]) == euros * 3


def test_a_statement_is_worth_the_same_however_the_broker_writes_it(world):
    in_euros = {symbol: VALUES[symbol] / SHARES[symbol] for symbol in SHARES}
    local_values = {"A": 30_000, "C.L": 20_000, "D.PA": 20_000, "E.T": 4_000_000}
    world("rebalance")
    for flags, columns in [
        ("", {}),
        ("", {"value": VALUES}),
        ("", {"price": CLOSES, "value": VALUES}),
        ("", {"price": CLOSES | {"C.L": 25}, "value": local_values}),
        ("", {"price": CLOSES, "currency": UNITS, "value": VALUES}),
        ("", {"price": CLOSES, "currency": UNITS, "Value (EUR)": VALUES}),
        ("", {"price": in_euros, "currency": dict.fromkeys(SHARES, "EUR"), "value": VALUES}),
        ("--currency EUR", {"price": in_euros}),
        ("--currency GBX", {"price": CLOSES, "value": VALUES}),
    ]:
        file = statement(world, **columns)
        result = hold(world, file, f"--cash 0 {SEPTEMBER} {flags}")
        assert "Net asset value 94,000.00" in result.out, columns
        assert not re.search("unit|currency|size", result.err), columns
        found, worth, _ = orders(world, f"--cash 0 --positions {file} {flags}")
        assert (worth, found["A"]["price"], found["C.L"]["price"]) == (94_000, 100, 25), columns


def test_what_fits_no_reading_or_the_other_one_is_refused(world):
    def refusal(flags="", **columns):
        return hold(world, statement(world, **columns), f"--cash 0 {SEPTEMBER} {flags}", 1).err

    assert "E.T is worth" in refusal(price=CLOSES, value=VALUES | {"E.T": 50_000})
    assert "E.T is priced at" in refusal(value=VALUES | {"E.T": 12_500})
    assert re.search("A is priced at 80 USD.*only if in EUR", refusal(price={"A": 80}))
    assert "only if in USD" in refusal("--currency EUR", price={"A": 100})
    assert "X is priced at 5 by" in refusal(shares=SHARES | {"X": 1}, price={"X": 5})
    assert world.rows("TABLE holding_history") == []
    mislabelled = statement(world, price={"A": 100}, currency={"A": "EUR"})
    assert "only if in USD. Check the currency" in hold(world, mislabelled).err


def test_another_listing_of_a_ticker_is_never_added_to_it(world):
    file = world.file("symbol,quantity,price,currency\nA,300,100,USD\nA,10,30,EUR\n")
    assert "--keep A:EUR" in hold(world, file, status=1).err
    assert "value 24,000.00" in hold(world, file, f"--cash 0 {SEPTEMBER} --keep A:EUR").out
    world("rebalance")
    prices = world.file("symbol,price,currency\nA,30,CAD\nA,105,USD\n")
    assert orders(world, f"--prices {prices}")[1] == 25_200


def test_a_converted_price_is_of_its_own_days_rate_with_or_without_market_data(world):
    load_rates(world, "2025-09-20", USD=1.0, JPY=200)
    rows = "20250910,A,300,80,EUR\n", "20250910,X.T,100,3200,\n"
    converted, local = (world.file(f"ReportDate,Symbol,Quantity,Price,Currency\n{r}") for r in rows)
    assert "value 2,000.00" in hold(world, local, "--cash 0").out
    world("rebalance")
    found, worth, _ = orders(world, "--cash 8400")
    assert (worth, found["X.T"]["price"], found["X.T"]["value"]) == (10_000, 3200, 1600)
    assert starting_worth(world) == "1,600.00"
    assert orders(world, f"--cash 0 --positions {converted}")[1] == 30_000


def test_the_month_starts_at_the_closing_rates_with_dividends_and_foreign_cash(world):
    load_rates(world, "2025-09-20", USD=1.0, GBP=0.8, JPY=200)
    days = pd.bdate_range("2025-09-19", "2025-09-30")
    paid = pd.DataFrame({"A": [100.0] + [90.0] * 7}, days)
    load(world, paid * 0 + 90, paid, "--currency USD")
    world.load("actions", "symbol,date,dividend\nA,2025-09-22,10\n")
    cash = "--cash 1000 --cash USD=5000 --cash jpy=-160000"
    said = hold(world, statement(world, price=CLOSES), f"{cash} --as-of 2025-09-10").out
    assert "value 98,000.00" in said
    query = """SELECT price, round(weight, 6), cash, base_currency, currency, local_price,
                   cash_by_currency FROM holding_history WHERE symbol = 'C.L'"""
    balances = {"EUR": 1000, "USD": 5000, "JPY": -160_000}
    weight = round(Decimal(25) / 98, 6)
    assert world.rows(query) == [(Decimal("31.25"), weight, 4000, "EUR", "GBP", 25, balances)]

    world("rebalance")
    values = {"A": 300 * 90, "C.L": 25_000, "D.PA": 20_000, "E.T": 1000 * 4000 / 200}
    in_cash = 1000 + (5000 + 300 * 10) - 160_000 / 200
    assert drifted(world, "2025-10") == pytest.approx(shares_of(values, in_cash))
    assert starting_worth(world) == "100,200.00"
    assert orders(world)[1] == 100_200
    assert orders(world, "--cash GBp=80000")[1] == 93_000
    distance = sum(abs(value / 98_000 - 0.25) for value in VALUES.values())
    assert json.loads(world("status --format json").out)[0]["distance"] == pytest.approx(distance)
    assert f"Distance from target {distance:.1%}" in report(world)

    load_rates(world, "2025-09-25", USD=1.1)
    assert "1 of 1" in world("verify core").out
    world("data undo --reason typo", world.value("SELECT max(data_version) FROM holding_history"))
    assert world.value("SELECT count(*) FROM cash_balances WHERE retired_in IS NULL") == 0
    assert "1 of 1" in world("verify core").out


def test_orders_settle_in_each_currency_and_in_each_securitys_lots(world):
    world("rebalance")
    world.load("attributes", "symbol,date,Lot Size\nE.T,2020-01-06,1000\nE.T,2024-01-04,100\n")
    shares = SHARES | {"A": 700, "E.T": 300}
    flags = f"--positions {statement(world, shares)} --cash 5000 --cash USD=500 --lot-size 10"
    found, worth, result = orders(world, f"{flags} --fee 2 --fee-rate 0.001 --min-trade 1000")
    prices = {"A": 100, "C.L": 25, "D.PA": 100, "E.T": 4000}
    per_euro, cash = PER_EURO | {"EUR": 1}, Counter(EUR=5000, USD=500)
    assert worth == 5400 + 56_000 + 25_000 + 20_000 + 7500
    assert found.keys() == prices.keys()
    for symbol, order in found.items():
        code, bought = UNITS[symbol].replace("GBX", "GBP"), order["side"] == "buy"
        local = order["quantity"] * prices[symbol]
        assert order["quantity"] % (100 if symbol == "E.T" else 10) == 0
        assert list(order)[3:] == ["price", "value", "fee", "currency", "local_value"]
        value, fee = local / per_euro[code], 2 + 0.001 * local / per_euro[code]
        expected = [prices[symbol], value, pytest.approx(fee, abs=0.005), code, local]
        assert list(order.values())[3:] == expected
        cash[code] += -local if bought else local
        cash["EUR"] -= fee
        after = (shares[symbol] + order["quantity"] * (1 if bought else -1)) * value
        assert after / order["quantity"] == pytest.approx(worth / 4, abs=2500)
    for code, amount in cash.items():
        assert f"{'need' if amount < 0 else 'surplus'} {abs(amount):,.2f} {code}" in result.err
    left = sum(amount / per_euro[code] for code, amount in cash.items())
    assert left >= 0
    assert f"cash left {left:,.2f}" in result.err
    assert orders(world, f"{flags} --buy-only")[0]["E.T"]["quantity"] == 200
    header = next(csv.reader(world(f"orders core --format csv {flags}").out.splitlines()))
    assert header == ["symbol", "side", "quantity", "price", "value", "currency", "local_value"]

    world.load("attributes", "symbol,date,lot_size\nA,2025-01-02,0\n")
    assert "lot_size of A is '0'" in world(f"orders core {flags}", status=1).err


def test_a_missing_rate_names_the_pair_the_day_and_the_command(world):
    file = statement(world)
    said = hold(world, file, f"--cash CHF=5 {SEPTEMBER}", status=1).err
    assert re.search("CHFEUR on 2025-09-30.*allocator import rates", said)
    load_rates(world, "2025-09-10", "2025-09-10", CHF=0.5)
    hold(world, file, "--cash CHF=500 --cash SEK=0 --as-of 2025-09-10")
    result = world("rebalance", status=1)
    assert re.search("CHFEUR on 2025-09-30.*allocator import rates", result.out + result.err)
    load_rates(world, "2025-09-30", "2025-09-30", CHF=1)
    world("rebalance")
    assert starting_worth(world) == "94,500.00"
    assert "CHFEUR on 2025-10-15" in world("orders core", status=1).err

    for cash in "XYZ=5", "=5", "USD=", "USD=1 --cash USD=2", "1 --cash EUR=2":
        hold(world, file, f"--cash {cash}", status=2)
    assert "value 94,002.00" in hold(world, file, f"--cash 1 --cash 2 {SEPTEMBER}").out


class TestAEuroStatementWithNewYorkNames:
    """All six close at 100, and a dollar is 0.90 euros."""

    NAMES = ("A", "B", "C", "D.PA", "E.PA", "F.PA")
    PRICES: ClassVar = dict(zip(NAMES, [90] * 3 + [100] * 3, strict=True))

    def start(self, app, calendar="NYSE", units=None):
        load_closes(app, dict.fromkeys(self.NAMES, 100), units)
        listing(app, self.NAMES, "model=equal_weight", f"calendar={calendar}")
        euros = dict.fromkeys(self.NAMES, "EUR")
        return statement(app, dict.fromkeys(self.NAMES, 1000), price=self.PRICES, currency=euros)

    def follow_the_advice(self, app, said):
        command = re.search("`allocator (strategy update .*?)`.*allocator import rates", said)[1]
        app(command.replace("NAME", "core").replace("CODE", "EUR"))
        load_rates(app, USD=1 / 0.9)

    def assert_true_start(self, app):
        app("rebalance")
        assert starting_worth(app) == "570,000.00"
        assert drifted(app, "2025-10") == pytest.approx(shares_of(self.PRICES))
        assert orders(app)[1] == 570_000

    @pytest.mark.parametrize("calendar", ["NYSE", "XPAR"])
    @pytest.mark.parametrize(
        "units", [None, dict(zip(NAMES, ["USD"] * 3 + ["EUR"] * 3, strict=True))]
    )
    def test_it_is_refused_until_the_advice_is_followed(self, app, calendar, units):
        file = self.start(app, calendar, units)
        self.follow_the_advice(app, hold(app, file, status=1).err)
        assert "value 570,000.00" in hold(app, file).out
        self.assert_true_start(app)

    def test_values_in_euros_show_it_too(self, app):
        self.start(app, "XPAR")
        shares, values = dict.fromkeys(self.NAMES, 1), self.PRICES
        for prices in {}, dict.fromkeys(self.NAMES, 100):
            file = statement(app, shares, price=prices, value=values)
            assert "0.9 times its stored close" in hold(app, file, status=1).err

    def record_as_released(self, app, monkeypatch):
        file = self.start(app)
        with monkeypatch.context() as earlier:
            earlier.setattr("allocator.accounts.gathering._only_currency", lambda *_: "EUR")
            hold(app, file)

    def test_an_earlier_record_waits_for_a_base_currency(self, app, monkeypatch):
        self.record_as_released(app, monkeypatch)
        result = app("rebalance", status=1)
        self.follow_the_advice(app, result.out + result.err)
        self.assert_true_start(app)
        assert "taken to be in EUR" in notes(app, "holdings_currency")[0]

    def test_only_an_earlier_releases_month_of_600_000_verifies(self, app, monkeypatch):
        self.record_as_released(app, monkeypatch)
        with monkeypatch.context() as earlier:
            earlier.setattr("allocator.store.holdings.load_currencies", lambda *_: {})
            app("rebalance")
        assert starting_worth(app) == "600,000.00"
        app("verify core", status=1)
        app.session.run(
            """ALTER TABLE portfolios DISABLE TRIGGER permanent;
               UPDATE portfolios
               SET software = software || jsonb_build_object('allocator', '0.2.0')"""
        )
        assert "need a base currency" in app("verify core").out


class TestWithNoBaseCurrency:
    @pytest.mark.parametrize(
        ("names", "calendar"), [("A B C", "NYSE"), ("A B C", "XETR"), ("A B C.DE", "XETR")]
    )
    def test_tickers_only_assumed_to_be_in_dollars_may_be_in_euros(self, app, names, calendar):
        levels = dict.fromkeys(names.split(), 100)
        load_closes(app, levels)
        listing(app, levels, "model=equal_weight", f"calendar={calendar}")
        held = dict.fromkeys(list(levels)[1:], 10)
        file = statement(app, held, price=levels, currency=dict.fromkeys(held, "EUR"))
        assert not hold(app, file, f"--cash 1000 {SEPTEMBER}").err
        app("rebalance")
        assert starting_worth(app) == "3,000.00"
        for flags in "", f"--cash 1000 --positions {file}":
            bought = {"symbol": "A", "side": "buy", "quantity": 10, "price": 100, "value": 1000}
            assert orders(app, flags)[0] == {"A": bought}

    def test_a_foreign_position_or_foreign_cash_is_refused(self, app):
        load_closes(app, {"A": 100, "B": 100, "E.T": 4000})
        listing(app, "AB", "model=equal_weight")
        app("rebalance")
        file = statement(app, {"A": 10, "E.T": 100}, price=CLOSES)
        said = app(f"orders core --cash 0 --positions {file}", status=1).err
        keep = re.search("--keep .*", said)[0]
        assert orders(app, f"--cash USD=5 --positions {file} {keep}")[1] == 1005
        assert "EUR (cash), USD (A)" in hold(app, file, f"--cash EUR=5 {keep}", status=1).err
        hold(app, file, f"--cash 5 --cash USD=5 {keep}", status=2)

    def test_dollar_holdings_stay_dollars_when_a_base_is_set(self, app):
        load_closes(app, {"A": 100, "B": 100})
        listing(app, "AB", "model=equal_weight")
        hold(app, statement(app, {"A": 10}, price=CLOSES), f"--cash 1000 {SEPTEMBER}")
        app("strategy update core --set base_currency=EUR")
        load_rates(app)
        app("rebalance")
        assert (starting_worth(app), orders(app)[1]) == ("1,600.00", 1600)

    def test_closes_that_were_said_to_be_in_pence_stay_so(self, app):
        load_closes(app, {"A.L": 250, "B.L": 250})
        listing(app, ["A.L", "B.L"], "model=equal_weight", "calendar=LSE")
        hold(app, statement(app, {"A.L": 400}), f"--cash 1000 --currency GBX {SEPTEMBER}")
        app("rebalance")
        assert (starting_worth(app), orders(app)[1]) == ("2,000.00", 2000)


def test_the_manual_shows_what_its_commands_print(world, monkeypatch):
    text = page("how-to/trade-an-existing-account.md").partition("## In several currencies")[2]
    monkeypatch.chdir(world.folder)
    for block, name in zip(blocks(text, "csv"), ["september.csv", "lots.csv"], strict=True):
        world.file(block, name)
    for step in blocks(text, "console")[0].split("$ allocator ")[1:]:
        command, shown = step.split("\n", 1)
        assert shown in ("...\n", world(command).out)
