"""A live month waits for its data, and then goes on."""

import json
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pandas as pd
import pytest

from tests.installation import SMALL
from tests.markets import import_market, import_members, import_prices, price_table
from tests.strategy.test_months import STEADY, begin, exits, notes

EIGHT = STEADY[:8]


def add_list(app, *settings):
    flags = [part for setting in (f"symbols={EIGHT}", *settings) for part in ("--set", setting)]
    app("strategy add core --set window_years=3", *flags)


@pytest.fixture
def tiingo(app, web, monkeypatch):
    """A feed that answers `quota` requests from `table`."""
    service = SimpleNamespace(quota=1000, table=price_table(), seen=web.seen)

    def answer(path):
        service.quota -= 1
        if service.quota < 0:
            return 200, "You have run over your allocation."
        parts = urlsplit(path)
        symbol, since = parts.path.split("/")[-2].upper(), parse_qs(parts.query)["startDate"][0]
        if symbol not in service.table:
            return 404, "{}"
        prices = service.table.loc[since:, symbol].dropna().items()
        return 200, json.dumps([{"date": f"{d:%F}", "adjClose": p, "close": p} for d, p in prices])

    web.answer = answer
    monkeypatch.setenv("TIINGO_API_KEY", "a-test-key")
    app(f"feed add prices --tiingo --url http://{web.address}")
    return service


@pytest.mark.parametrize("quota", [3, 7])
def test_a_first_month_waits_for_a_feed_however_late_in_the_month(app, tiingo, quota):
    add_list(app)
    tiingo.quota = quota
    assert "a feed has yet to fetch" in app("rebalance", status=1).err
    assert "a feed has yet" in app("backfill core --from 2024-01 --to 2024-02", status=1).err
    tiingo.quota = 8 - quota
    app("rebalance")
    assert app.held("core", "2025-10") == {*EIGHT}


def test_a_draw_waits_for_every_member_that_a_feed_owes(app, tiingo, make_market):
    import_members(app)
    app(f"strategy add core {SMALL}")
    tiingo.quota = 14
    app("rebalance", status=1)
    tiingo.quota = 1000
    app("rebalance")
    whole = make_market()
    whole(f"strategy add core {SMALL}")
    whole("rebalance")
    assert app.held("core", "2025-10") == whole.held("core", "2025-10")


def test_a_symbol_that_the_service_does_not_know_is_not_waited_for(app, tiingo):
    add_list(app)
    del tiingo.table[EIGHT[0]]
    app("rebalance")
    assert f"{EIGHT[0]} has no data: check its spelling" in notes(app, "too_few_candidates")[0]


def test_a_feed_that_is_behind_is_pulled_though_nothing_is_due(app, tiingo):
    add_list(app)
    app("rebalance")
    tiingo.quota = 5
    app("feed pull", status=1)
    tiingo.quota = 1000
    for requests in 3, 0:
        tiingo.seen.clear()
        app("rebalance")
        assert len(tiingo.seen) == requests


def test_no_grace_period_sells_names_that_a_feed_never_got_to(app, tiingo):
    add_list(app)
    app.set_clock("2025-09-15T15:00")
    app("rebalance")
    app.set_clock("2025-10-20T15:00")
    tiingo.quota = 7
    assert "a feed has yet to fetch" in app("rebalance", status=1).err


def test_a_first_month_waits_for_files_too(app):
    import_prices(app, price_table()[EIGHT[:3]])
    add_list(app)
    assert "5 of the 8 names have no close" in app("rebalance", status=1).err
    import_prices(app, price_table()[EIGHT[:7]])
    app.set_clock("2025-10-01T15:00")
    assert f"Waiting for {EIGHT[7]}" in app("rebalance", status=1).err
    app.set_clock("2025-10-06T15:00")
    app("rebalance")
    assert app.held("core", "2025-10") == {*EIGHT[:7]}


def cut_short():
    table = price_table().loc[:"2025-08"]
    return table.rename(index={pd.Timestamp("2025-08-29"): pd.Timestamp("2025-08-25")})


def test_a_download_that_stops_early_is_waited_out_and_noted(app):
    import_market(app, cut_short())
    app(f"strategy add core {SMALL}")
    app("backfill core --from 2025-08 --to 2025-08")
    app.set_clock("2025-09-04T15:00")
    assert "no price for 2025-08-29" in app("rebalance", status=1).err
    app.set_clock("2025-09-05T15:00")
    app("rebalance")
    assert "earlier prices close that month" in notes(app, "early_close")[0]


def test_a_feed_asks_again_for_a_month_that_stopped_early(app, tiingo):
    add_list(app)
    app.set_clock("2025-09-02T15:00")
    tiingo.table = cut_short() * np.where(cut_short().index == "2025-08-25", 0.95, 1)[:, None]
    app("rebalance", status=1)
    tiingo.table = price_table()
    app("rebalance")
    true = price_table()[EIGHT[0]].pct_change()["2025-08-29"]
    assert app.returns(EIGHT[0])["2025-08"] == pytest.approx(true, abs=1e-8)
    assert notes(app, "early_close") == []


@pytest.mark.parametrize("old_ticker_has_its_close", [False, True])
def test_a_new_ticker_in_a_member_list_is_not_a_sale(app, old_ticker_has_its_close):
    table = price_table().loc[:"2024-01"]
    import_market(app, table.loc[:"2023-12"])
    name = begin(app)[0]
    import_prices(app, table.rename(columns={name: "ZZZ"}))
    if old_ticker_has_its_close:
        import_prices(app, table[[name]])
    app.load("constituents", f"date,add,remove\n2024-02-01,ZZZ,{name}\n", "--index sim")
    app.set_clock("2024-02-01T15:00")
    reason = "same past returns" if old_ticker_has_its_close else f"Waiting for {name}"
    assert reason in app("rebalance", status=1).err
    app.load("symbols", f"old,new,date\n{name},ZZZ,2024-02-01\n")
    app("rebalance")
    assert "ZZZ" in app.held("core", "2024-02")
    assert not exits(app, "2024-02").keys() & {name, "ZZZ"}


def halted(app, names):
    table = price_table()
    table.loc["2024-01":, names] = np.nan
    import_prices(app, table)
    add_list(app)
    app("backfill core --from 2024-01 --to 2024-01")


def test_one_halted_name_in_a_short_list_is_sold_after_the_grace_period(app):
    halted(app, EIGHT[:1])
    app.set_clock("2024-02-01T15:00")
    assert f"Waiting for {EIGHT[0]}" in app("rebalance", status=1).err
    app.set_clock("2024-02-06T15:00")
    app("rebalance")
    assert exits(app, "2024-02") == {EIGHT[0]: "missing_price"}


def test_several_halted_names_block_until_they_are_excluded(app):
    halted(app, EIGHT[:2])
    app.set_clock("2024-02-20T15:00")
    assert "constraints.exclude" in app("rebalance", status=1).err
    app("strategy update core --set", f"constraints.exclude={EIGHT[:2]}")
    app("rebalance")
    assert app.held("core", "2024-02") == {*EIGHT[2:]}


@pytest.mark.parametrize(("setting", "bound"), [("min_weight", 0.2), ("max_weight", -0.1)])
def test_a_bound_on_a_name_that_cannot_be_held_is_a_conflict(app, setting, bound):
    table, young = price_table(), EIGHT[0]
    table.loc[:"2024-06", young] = np.nan
    import_prices(app, table)
    add_list(app, f"constraints.{setting}.{young}={bound}", "on_infeasible=block")
    error = app("rebalance", status=1).err
    assert f"{setting}.{young} = {bound} cannot be met. {young} has 14 of the 36" in error
    app("strategy update core --set on_infeasible=relax")
    app("rebalance")
    query = "SELECT kind, requested, applied FROM rebalance_notes WHERE code = :setting"
    assert app.rows(query, setting=setting) == [("relaxed", bound, 0)]


def test_a_month_that_an_earlier_release_let_through_still_verifies(app):
    import_prices(app, price_table()[EIGHT[1:]])
    add_list(app, f"constraints.min_weight.{EIGHT[0]}=0.2")
    app("rebalance")
    app.session.run(
        """ALTER TABLE portfolios DISABLE TRIGGER permanent;
           UPDATE portfolios SET settings = jsonb_set(settings, '{on_infeasible}', '"block"')"""
    )
    assert "1 of 1" in app("verify core").out


def test_each_listed_name_that_is_left_out_has_its_reason(app):
    table = price_table()
    table.loc["2025-03":, EIGHT[0]] *= 9
    table.loc["2025-08":, EIGHT[1:3]] = np.nan
    import_prices(app, table)
    app.load("delistings", f"symbol,date\n{EIGHT[2]},2025-07-31\n")
    add_list(app)
    app("rebalance")
    [message] = notes(app, "too_few_candidates")
    assert f"{EIGHT[0]} has a suspect return: review it" in message
    assert f"{EIGHT[1]} has no usable return for 2025-09" in message
    assert f"{EIGHT[2]} was delisted on 2025-07-31" in message


def test_sizes_and_sets_have_stated_limits(market):
    assert "at most 1,000,000" in market("strategy add x --set size=1000000000", status=1).err
    study = f"study x {SMALL} --from 2024-01 --to 2024-02"
    assert "at most" in market(f"{study} --set size=1000000000", status=1).err
    assert "100000" in market(f"{study} --sets 1000000000", status=2).err


@pytest.mark.parametrize(("early", "status"), [(2, 0), (4, 1)])
def test_a_download_that_stops_early_for_some_names_is_noted_or_waited_for(app, early, status):
    import_prices(app, cut_short()[EIGHT[:early]])
    import_prices(app, price_table().loc[:"2025-08", EIGHT[early:]])
    add_list(app)
    app.set_clock("2025-09-02T15:00")
    said = app("rebalance", status=status).err
    assert f"{early} of 8 names have no price" in (said if status else notes(app, "early_close")[0])


def test_a_dry_run_of_next_month_says_that_this_one_is_not_over(market):
    add_list(market)
    market("rebalance")
    error = market("rebalance core --month 2025-11 --dry-run", status=1).err
    assert "2025-10 is not over" in error
    assert "2025-10-31" in error
    assert "stale" not in error


def test_a_name_whose_prices_have_ended_gets_remedies_that_apply(app):
    table = price_table()
    table.loc["2025-09":, EIGHT[0]] = np.nan
    import_prices(app, table)
    add_list(app)
    app("backfill core --from 2025-09 --to 2025-09")
    app.set_clock("2025-10-01T16:00")
    error = app("rebalance", status=1).err
    assert "allocator import delistings" in error
    assert "data check" not in error
    assert f"{EIGHT[0]}    2025-08  no later price" in app("data check").out
    app.load("delistings", f"symbol,date\n{EIGHT[0]},2025-08-29\n")
    app("rebalance")
