"""Recorded holdings, carried through splits and dividends to the next month and its orders."""

import json
import re
from datetime import date

import pandas as pd
import pytest

from allocator.market.prices.actions import Action, carry
from allocator.strategy.account import Holding, Valued
from tests.accounts.test_holdings import drifted, listing, record
from tests.markets import daily_table
from tests.strategy.test_months import notes

EX_DAY = "2025-09-22"


def closes(names=4, last="2025-09-30"):
    """Closes that wander until August, and stay at 100 from then on."""
    table = daily_table("2022-06", "2025-10", names).loc[:last]
    table *= 100 / table.loc["2025-08-29"]
    table.loc["2025-08-29":] = 100.0
    return table


def load(app, adjusted, raw, flags="", **more):
    columns = {"adj_close": adjusted, "close": raw, **more}
    rows = pd.DataFrame({name: table.stack() for name, table in columns.items()})
    return app.load("prices", rows.rename_axis(["date", "symbol"]).to_csv(), flags)


def changed(table, days, factor):
    table = table.copy()
    table.loc[days, table.columns[0]] *= factor
    return table


def paying(amount):
    """The adjusted and unadjusted closes, and the dividends, if the first name pays so much."""
    table = closes()
    dividends = table * 0
    dividends.loc[EX_DAY, "D0"] = amount
    factor = 1 - amount / 100
    return (
        changed(table, slice(None), factor),
        changed(table, slice(EX_DAY, None), factor),
        dividends,
    )


def start(app, table, as_of="2025-09-10", shares=1000, prices=None):
    listing(app, table, "model=equal_weight")
    return record(app, dict.fromkeys(table, shares), 0, f"--as-of {as_of}", prices)


def worth_of_orders(app, flags=""):
    result = app(f"orders core --format json {flags}")
    trades = {o["symbol"]: (o["side"], o["quantity"]) for o in json.loads(result.out)}
    return re.search(r"Net asset value ([\d,.]+);", result.err)[1], trades, result.err


def test_a_position_is_carried_on_ex_dates_long_or_short():
    days = [date(2025, 9, day) for day in (10, 15, 20, 25)]
    actions = [
        Action(days[0], "dividend", 9),  # on the day of the statement, which has it already
        Action(days[1], "dividend", 1),
        Action(days[2], "dividend", 2),
        Action(days[2], "split", 1.5),
        Action(days[3], "split", 10),
    ]
    assert carry(100, actions, days[0], days[2]) == (150, 400)
    assert carry(-100, actions, days[0], days[2]) == (-150, -400)


@pytest.mark.parametrize("prices", [None, {"D0": 101}])
def test_a_special_dividend_becomes_cash(app, prices):
    adjusted, raw, dividends = paying(15)
    load(app, adjusted, raw, dividend=dividends, split=raw * 0 + 1)
    start(app, raw, prices=prices)
    app("rebalance")
    assert drifted(app, "2025-10") == pytest.approx(dict.fromkeys(raw, 0.25) | {"D0": 0.2125})
    assert (
        "worth 400,000.00 at the close of 2025-09, with 3.8% in" in notes(app, "from_holdings")[0]
    )
    assert notes(app, "missing_action") == []
    assert worth_of_orders(app)[:2] == ("400,000.00", {"D0": ("buy", 176)})


def test_a_short_owes_the_dividend(app):
    adjusted, raw, dividends = paying(15)
    load(app, adjusted, raw, dividend=dividends)
    listing(app, raw)
    record(app, {"D0": -1000}, 200_000, "--as-of 2025-09-10")
    app("rebalance")
    assert drifted(app, "2025-10") == pytest.approx({"D0": -0.85})


@pytest.mark.parametrize(("unit", "dividend"), [("GBP", "1500p"), ("GBX", "£15"), ("GBX", "1500p")])
def test_a_dividend_is_counted_in_pounds_whatever_the_units(app, unit, dividend):
    adjusted, raw, _ = paying(15)
    load(app, adjusted, raw * (100 if unit == "GBX" else 1), f"--currency {unit}")
    app.load("actions", f"symbol,date,dividend\nD0,{EX_DAY},{dividend}\n")
    start(app, raw)
    app("rebalance")
    assert drifted(app, "2025-10")["D0"] == pytest.approx(0.2125)


def test_a_missing_dividend_keeps_the_worth_and_is_asked_for(app):
    adjusted, raw, _ = paying(15)
    load(app, adjusted, raw)
    start(app, raw)
    app("rebalance")
    assert drifted(app, "2025-10") == pytest.approx(dict.fromkeys(raw, 0.25))
    for said in notes(app, "missing_action")[0], worth_of_orders(app)[2]:
        assert re.search(r"D0 \(a dividend of about 15.*allocator import actions", said)
    app.load("actions", f"symbol,date,dividend\nD0,{EX_DAY},15\n")
    worth, _, said = worth_of_orders(app)
    assert (worth, "missing" in said) == ("400,000.00", False)
    assert "1 of 1" in app("verify core").out


def test_an_ordinary_dividend_that_is_not_on_record_is_counted_without_a_word(app):
    adjusted, raw, _ = paying(1.5)
    load(app, adjusted, raw)
    start(app, raw)
    assert "action" not in app("rebalance").err + worth_of_orders(app)[2]
    assert "worth 400,000.00" in notes(app, "from_holdings")[0]
    assert notes(app, "missing_action") == []


@pytest.mark.parametrize(("price_then", "status"), [(98.5, 0), (97, 1)])
def test_a_month_that_dropped_a_dividend_verifies_only_as_an_earlier_release_had_it(
    app, monkeypatch, price_then, status
):
    adjusted, raw, _ = paying(1.5)
    load(app, adjusted, raw)
    start(app, raw)
    prices = dict.fromkeys(raw, 100) | {"D0": price_then}
    with monkeypatch.context() as earlier:
        earlier.setattr(Holding, "valued", lambda own, *_: Valued(prices[own.symbol], 0, True))
        app("rebalance")
    app("verify core", status=1)
    app.session.run(
        """ALTER TABLE portfolios DISABLE TRIGGER permanent;
           UPDATE portfolios SET software = software || jsonb_build_object('allocator', '0.2.0')"""
    )
    assert ("keep their dividends" in app("verify core", status=status).out) == (status == 0)


@pytest.mark.parametrize("ratio", [1.25, 2, 1 / 4])
@pytest.mark.parametrize("day", [EX_DAY, "2025-10-01", "2025-10-15"])
def test_orders_carry_a_record_or_a_dated_statement_through_a_split(app, ratio, day):
    table = closes(last="2025-10-14")
    raw = table.where((table.index < day)[:, None] | (table.columns != "D0"), table / ratio)
    load(app, changed(table, slice(None), 1 / ratio if day < "2025-10-15" else 1), raw)
    start(app, table)
    app("rebalance")
    today = app.file(f"symbol,price\nD0,{100 / ratio}\n")
    assert "import actions" in app(f"orders core --prices {today}", status=1).err
    app.load("actions", f"symbol,date,split\nD0,{day},{ratio}\n")
    rows = "".join(f"20250910,{name},1000\n" for name in table)
    statement = app.file(f"ReportDate,Symbol,Quantity\n{rows}")
    for flags in "", f"--prices {today}", f"--cash 0 --positions {statement}":
        assert worth_of_orders(app, flags)[:2] == ("400,000.00", {})


def test_a_statement_that_has_a_split_before_its_ex_date_is_not_split_twice(app):
    table = closes()
    load(app, table, table)
    listing(app, table)
    app("rebalance")
    app.load("actions", "symbol,date,split\nD0,2025-10-01,2\n")
    for row, status in ("1000,100", 0), ("2000,50", 1):
        statement = app.file(f"ReportDate,Symbol,Quantity,Price\n20250930,D0,{row}\n")
        said = app("orders core --cash 0 --format csv --positions", statement, status=status).err
        assert ("allow for the split already" if status else "value 100,000.00") in said


class TestACloseAdjustedForALaterSplit:
    """Six positions of 100,000. D0 splits 2 for 1 on 1 October, and the vendor halves its past."""

    TRUE = closes(6, "2025-10-02")
    HALVED = changed(TRUE, slice(None), 0.5)

    def assert_whole(self, app):
        app("rebalance")
        assert "worth 600,000.00" in notes(app, "from_holdings")[0]
        assert drifted(app, "2025-10") == pytest.approx(dict.fromkeys(self.TRUE, 1 / 6))

    def split(self, app):
        app.load("actions", "symbol,date,split\nD0,2025-10-01,2\n")

    def test_with_the_split_in_the_file(self, app):
        splits = self.TRUE * 0
        splits.loc["2025-10-01", "D0"] = 2
        load(app, self.HALVED, self.HALVED, split=splits)
        assert "value 600,000.00" in start(app, self.TRUE, "2025-09-30").out
        self.assert_whole(app)
        assert worth_of_orders(app)[:2] == ("600,000.00", {})

    def test_with_the_split_given_after_the_record(self, app):
        load(app, self.HALVED, self.HALVED)
        start(app, self.TRUE, "2025-09-30")
        self.split(app)
        self.assert_whole(app)

    @pytest.mark.parametrize("as_of", ["2025-09-10", "2025-09-30"])
    @pytest.mark.parametrize("record_first", [True, False])
    def test_with_no_split_on_record_but_the_earlier_closes_stored(self, app, as_of, record_first):
        load(app, self.TRUE[:as_of], self.TRUE[:as_of])
        download = self.HALVED["2025-08":"2025-09"]
        steps = [lambda: start(app, self.TRUE, as_of), lambda: load(app, download, download)]
        for step in steps if record_first else steps[::-1]:
            step()
        self.assert_whole(app)
        assert "import actions" in app("orders core", status=1).err
        self.split(app)
        assert worth_of_orders(app)[:2] == ("600,000.00", {})

    def test_with_monthly_closes(self, app):
        ends = self.TRUE[:"2025-09"].groupby(self.TRUE[:"2025-09"].index.to_period("M")).tail(1)
        load(app, ends, ends)
        start(app, ends, "2025-09-30")
        download = self.HALVED.loc[ends.index[-2:]]
        load(app, download, download)
        self.assert_whole(app)
