"""A real account: recorded, started from, and traded."""

import json
import random
import re
from collections import Counter

import pandas as pd
import pytest

from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from tests.installation import SMALL
from tests.markets import daily_table, import_prices, price_table
from tests.store.test_performance import report
from tests.strategy.test_months import STEADY, exits, notes, weights

CLOSES = price_table()
LONG = f"{SMALL} --set constraints.long_only=true"


def record(app, shares, cash, flags="", prices=None, status=0):
    rows = "".join(f"{name},{n},{(prices or {}).get(name, '')}\n" for name, n in shares.items())
    file = app.file(f"symbol,quantity,price\n{rows}")
    return app(f"holdings core --cash {cash} {flags} --positions", file, status=status)


def drifted(app, month):
    found = weights(app, month, "drifted_weight")
    return found[found != 0].to_dict()


def shares_of(values, cash=0):
    return {name: value / (sum(values.values()) + cash) for name, value in values.items()}


def test_a_first_month_starts_from_the_account_under_its_turnover_cap(market):
    market(f"strategy add core {LONG} --set constraints.max_turnover=0.3")
    shares = dict.fromkeys(STEADY[:10], 100) | {"ACME": 10, "TBILL": 5}
    record(market, shares, 1000, "--as-of 2025-09-30 --keep TBILL", {"ACME": 40})
    market("rebalance")
    values = (100 * CLOSES.loc["2025-09-30", STEADY[:10]]).to_dict() | {"ACME": 400}
    assert drifted(market, "2025-10") == pytest.approx(shares_of(values, 1000))
    assert exits(market, "2025-10") == {"ACME": "outside_strategy"}
    assert market.value("SELECT count(*) FROM universe_changes WHERE change = 'added'") == 2
    assert float(market.value("SELECT turnover FROM rebalance_history")) == pytest.approx(0.3)
    assert "holdings of 2025-09-30" in notes(market, "from_holdings")[0]
    kept = "SELECT symbol, quantity, weight FROM holding_history WHERE kept_aside"
    assert market.rows(kept) == [("TBILL", 5, None)]
    orders = json.loads(market("orders core --format json").out)
    assert {"symbol": "ACME", "side": "sell", "quantity": 10, "price": 40, "value": 400} in orders
    assert "TBILL" not in {order["symbol"] for order in orders}


def test_an_account_with_too_many_names_keeps_its_largest(market):
    market(f"strategy add core {LONG}")
    prices = CLOSES.loc["2025-09-30"]
    shares = {name: round(1000 * (n + 1) / prices[name]) for n, name in enumerate(STEADY[:15])}
    record(market, shares, 0, "--as-of 2025-09-30")
    market("rebalance")
    assert exits(market, "2025-10") == dict.fromkeys(STEADY[:3], "size_reduced")


def test_holdings_are_versioned_and_undone_and_months_still_verify(market):
    market(f"strategy add core {LONG}")
    market("backfill core --from 2025-07 --to 2025-07")
    first, second = sorted(market.held("core", "2025-07"))[:2]
    record(market, {first: 1}, 0, "--as-of 2025-07-02")
    record(market, {first: 10}, 0, "--as-of 2025-07-31")
    record(market, {second: 10}, 0, "--as-of 2025-07-31")
    market("backfill core --from 2025-08 --to 2025-09")
    assert drifted(market, "2025-08") == {second: 1}
    assert "drifted targets" in notes(market, "from_targets")[0]
    market("data undo --reason typo", market.value("SELECT max(data_version) FROM holding_history"))
    assert market.column("SELECT symbol FROM holding_history") == [first, first]
    assert "3 of 3" in market("verify core").out
    assert "2025-08" in market("verify core --today").out


@pytest.mark.parametrize("has_closes", [True, False])
def test_positions_are_valued_at_the_close_through_splits_delistings_and_new_tickers(
    app, has_closes
):
    table = daily_table().loc[:"2025-09"]
    raw = table.copy()
    raw.loc[:"2025-09-19", "D0"] *= 4
    columns = {"adj_close": table.stack()} | ({"close": raw.stack()} if has_closes else {})
    app.load("prices", pd.DataFrame(columns).rename_axis(["date", "symbol"]).to_csv())
    app("strategy add core --set window_years=3 --set", f"symbols={list(table)}")
    names = ["D0", "D1", "D2", "D3"]
    prices = raw.loc["2025-09-10", names].to_dict()
    record(app, dict.fromkeys(names, 100), 500, "--as-of 2025-09-10", prices)
    app.load("delistings", "symbol,date,delisting_return\nD1,2025-09-30,-50%\n")
    app.load("symbols", "old,new,date\nD2,NEW,2025-09-20\n")
    app("rebalance")
    values = (100 * table.loc["2025-09-30", names] * [4, 0.5, 1, 1]).rename({"D2": "NEW"})
    assert drifted(app, "2025-10") == pytest.approx(shares_of(values.to_dict(), 500))
    assert notes(app, "estimated_value") == []
    quotes = app.file(
        raw.iloc[-1].rename({"D2": "NEW"}).rename_axis("symbol").rename("price").to_csv()
    )
    assert re.search("D0 .* split", app("orders core --prices", quotes, status=1).err)


def with_closes(app, adjusted, raw):
    columns = {"adj_close": adjusted.stack(), "close": raw.stack()}
    app.load("prices", pd.DataFrame(columns).rename_axis(["date", "symbol"]).to_csv())


def listing(app, table, *settings):
    flags = [
        part for setting in (f"symbols={list(table)}", *settings) for part in ("--set", setting)
    ]
    app("strategy add core --set window_years=3", *flags)


@pytest.mark.parametrize("stored_then", ["no September, in which D0 split", "a wrong close"])
def test_a_stored_close_that_priced_the_record_gives_way_to_better_data(app, stored_then):
    table = daily_table()
    raw, early = table.copy(), table.copy()
    if stored_then == "a wrong close":
        early.loc["2025-09-30", "D0"] *= 2.3
    else:
        raw.loc[:"2025-09-19", "D0"] *= 4
        early = raw.loc[:"2025-08"]
    with_closes(app, early, early)
    listing(app, table)
    record(app, dict.fromkeys(table, 100), 0, "--as-of 2025-09-30")
    with_closes(app, table.loc["2025-07":], raw.loc["2025-07":])
    app("rebalance")
    assert drifted(app, "2025-10") == pytest.approx(shares_of(table.iloc[-1].to_dict()))


def test_a_past_days_closes_price_its_statement_and_a_small_split_is_seen(app):
    table = daily_table()
    raw = table.copy()
    raw.loc[:"2025-09-19", "D0"] *= 1.25
    with_closes(app, table, raw)
    listing(app, table)
    said = record(app, dict.fromkeys(table, 100), 0, "--as-of 2025-09-10").out
    assert f"value {100 * raw.loc['2025-09-10'].sum():,.2f}" in said
    app("rebalance")
    values = table.iloc[-1] * [1.25, *[1] * 7]
    assert drifted(app, "2025-10") == pytest.approx(shares_of(values.to_dict()))
    assert "D0 has moved as in a split" in app("orders core", status=1).err


@pytest.mark.parametrize("deposit", [0, 300_000])
def test_between_rebalances_cash_fills_what_is_unfilled_and_passes_no_cap(app, deposit):
    table = daily_table()
    with_closes(app, table, table)
    listing(app, table, "rebalance_months=[9]", "constraints.max_weight=0.16")
    app("backfill core --from 2025-09 --to 2025-09")
    shares = (1e6 * weights(app, "2025-09") / table.loc["2025-08-29"]).round()
    values = shares * table.iloc[-1]
    unfilled = values.idxmin()
    record(app, shares.drop(unfilled), round(values[unfilled]) + deposit, "--as-of 2025-09-30")
    app("rebalance")
    after, bought = weights(app, "2025-10"), weights(app, "2025-10", "trade") > 1e-5
    assert after[bought].max() <= 0.16 + 1e-11
    assert after.to_numpy() == pytest.approx(values / values.sum(), abs=0.02 if deposit else 2e-4)


def test_a_value_that_is_only_estimated_is_noted(app):
    import_prices(app, CLOSES[STEADY[:4]])
    app("strategy add core --set window_years=3 --set", f"symbols={STEADY[:4]}")
    record(app, {STEADY[0]: 10}, 100, "--as-of 2025-09-15", {STEADY[0]: 50})
    app("rebalance")
    assert STEADY[0] in notes(app, "estimated_value")[0]


def test_holdings_are_checked_as_orders_check_them(market):
    market(f"strategy add core {LONG}")
    name = STEADY[0]
    pence = {name: 100 * CLOSES[name].iloc[-1]}
    assert name in record(market, {name: 10}, 0, prices=pence, status=1).err
    assert "ACME" in record(market, {"ACME": 10}, 0, status=1).err
    assert "worth -" in record(market, {name: 1}, -1000, status=1).err
    assert "after today" in record(market, {name: 1}, 0, "--as-of 2025-10-16", status=1).err
    assert market.rows("TABLE holding_history") == []
    assert "as of a day in 2025-09" in record(market, {name: 1}, 0).err


def test_holdings_that_the_month_at_hand_will_not_start_from_are_pointed_out(market):
    def said(day):
        return record(market, {"ACME": 1}, 0, f"--as-of {day}", {"ACME": 9}).err

    market(f"strategy add core {LONG}")
    assert "2024-04 will start from these" in said("2024-03-28")
    market("rebalance")
    assert "of 2024-04, but 2025-10 is published already" in said("2024-04-30")
    assert not said("2025-10-15")
    assert "the later holdings of 2025-10-15" in said("2025-10-14")


def test_orders_refuse_a_record_that_is_missing_or_old(market):
    market(f"strategy add core {LONG}")
    market("rebalance")
    assert "no holdings on record" in market("orders core", status=1).err
    record(market, {STEADY[0]: 10}, 0, "--as-of 2025-08-29")
    assert "predate" in market("orders core", status=1).err
    assert "--cash" in market("orders core --positions", market.file("symbol,qty\n"), status=2).err


def test_a_year_of_partial_fills_agrees_with_independent_books(market):
    chance, shares, cash = random.Random(0), Counter(dict.fromkeys(STEADY[:5], 500)), 20_000.0
    market(f"strategy add core {LONG} --set trading_cost=0.002")
    record(market, shares, cash, "--as-of 2024-09-30")
    for month in Month.parse("2024-10").through(Month.parse("2025-09")):
        day = trading_calendar("NYSE").first_session(month)
        market.set_clock(f"{day}T15:00")
        market("rebalance")
        prices = CLOSES.loc[str(month - 1)].iloc[0]
        values = {name: n * prices[name] for name, n in shares.items() if n}
        assert drifted(market, str(month)) == pytest.approx(shares_of(values, cash))

        command = "orders core --format json --lot-size 0.001 --fee 1 --fee-rate 0.001"
        for order in json.loads(market(command).out):
            name, sign = order["symbol"], 1 if order["side"] == "buy" else -1
            assert order["fee"] == pytest.approx(1 + 0.001 * order["quantity"] * prices[name])
            # Every sale is filled, and half of the purchases only in part.
            filled = round(order["quantity"] * (chance.choice([1, 0.8]) if sign > 0 else 1), 3)
            shares[name] = round(shares[name] + sign * filled, 3)
            cash -= sign * filled * prices[name] + 1 + 0.001 * filled * prices[name]
        cash = round(cash, 2)
        assert cash >= 0
        record(market, shares, cash)

        values = {name: n * prices[name] for name, n in shares.items()}
        gaps = pd.Series(shares_of(values, cash)).sub(weights(market, str(month)), fill_value=0)
        [status] = json.loads(market("status --format json").out)
        assert status["distance"] == pytest.approx(gaps.abs().sum())
        assert status["distance"] < 0.2
    assert "12 of 12" in market("verify core").out


@pytest.mark.parametrize(
    "text",
    [
        "Positions as of 04:00 PM ET, 09/30/2025\n\nSymbol,Quantity\n{name},10\n",
        "ReportDate,Symbol,Quantity\n20250930,{name},10\n",
    ],
)
def test_a_statement_is_of_its_own_date_and_the_report_shows_its_distance(market, text):
    market(f"strategy add core {LONG}")
    market("holdings core --cash 0 --positions", market.file(text.format(name=STEADY[0])))
    market("rebalance")
    assert drifted(market, "2025-10") == {STEADY[0]: 1}
    distance = 2 * (1 - weights(market, "2025-10")[STEADY[0]])
    assert f"Distance from target {distance:.1%} the account on 2025-09-30" in report(market)


@pytest.mark.parametrize("name", ["US0000000010", "{target}.L"])
def test_a_target_under_another_name_is_not_sold_and_bought_back(market, name):
    market(f"strategy add core {LONG}")
    market("rebalance")
    name = name.format(target=weights(market, "2025-10").idxmax())
    positions = market.file(f"symbol,quantity,price\n{name},10,50\n")
    refusal = market("orders core --cash 1000 --positions", positions, status=1).err
    assert re.search(f"{name} .*no market data", refusal)
    market(f"orders core --cash 1000 --keep {name} --positions", positions)
