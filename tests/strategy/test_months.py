"""What a month holds, and why."""

from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from allocator import calibrate, solve
from allocator.market.securities.spells import FOREVER, Span
from allocator.model.catalog import MODELS
from allocator.strategy.decision import ONE
from allocator.strategy.targets import round_weights
from tests.installation import SMALL, SMALL_MARKET
from tests.markets import import_market, import_members, import_prices, price_table

STEADY = [name for name, span in SMALL_MARKET.spells if span == Span(date(2019, 12, 1), FOREVER)]


def weights(app, month, column="weight"):
    query = f"SELECT symbol, {column} FROM allocation_history WHERE month = :month"
    return pd.Series(dict(app.rows(query, month=f"{month}-01")), dtype=float).sort_index()


def exits(app, month):
    query = (
        "SELECT symbol, reason FROM universe_changes WHERE month = :month AND change = 'removed'"
    )
    return dict(app.rows(query, month=f"{month}-01"))


def notes(app, code):
    return app.column("SELECT message FROM rebalance_notes WHERE code = :code", code=code)


def begin(app, flags=""):
    """Publish January 2024, and return names that it holds and that stay in the index."""
    app(f"strategy add core {SMALL} {flags}")
    app("backfill core --from 2024-01 --to 2024-01")
    return sorted(app.held("core", "2024-01") & {*STEADY})


def test_a_month_is_the_model_on_the_window_before_it(market):
    begin(market)
    stored = weights(market, "2024-01")
    window = price_table().loc["2020-12":"2023-12", stored.index].pct_change().iloc[1:]
    expected = calibrate(window, target_return=1.1 ** (1 / 12) - 1)
    assert stored.to_numpy() == pytest.approx(
        solve(window, expected.delta, expected.alpha_bar).weights, abs=1e-10
    )
    [row] = market.rows("SELECT observations, assets, delta, alpha_bar FROM calibration_history")
    assert row == pytest.approx((36, 12, expected.delta, expected.alpha_bar))
    assert market.rows("SELECT trade_date, turnover FROM rebalance_history") == [
        (date(2024, 1, 2), None)
    ]


def test_three_kinds_of_exit_and_what_they_do_to_drift_and_turnover(app):
    table = price_table()
    import_market(app, table.loc[:"2023-12"])
    left, delisted, unpriced, *_ = begin(app)
    table.loc["2024-01":, unpriced] = np.nan
    import_prices(app, table)
    app.load("constituents", f"symbol,start,end\n{left},2019-12-01,2024-02-01\n", "--index sim")
    app.load("delistings", f"symbol,date,delisting_return\n{delisted},2024-01-31,-40%\n")
    app("backfill core --from 2024-01 --to 2024-02")

    assert exits(app, "2024-02") == {
        left: "left_index",
        delisted: "delisted",
        unpriced: "missing_price",
    }
    assert len(app.held("core", "2024-02")) == 12
    before, after = weights(app, "2024-01"), weights(app, "2024-02")
    growth = (table.loc["2024-01-31"] / table.loc["2023-12-29"])[before.index].fillna(1)
    growth[delisted] *= 0.6
    drifted = (before * growth / (before @ growth)).reindex(after.index, fill_value=0)
    assert weights(app, "2024-02", "drifted_weight").to_numpy() == pytest.approx(drifted, abs=1e-11)
    assert float(app.value("SELECT max(turnover) FROM rebalance_history")) == pytest.approx(
        (after - drifted).abs().sum()
    )
    assert app.rows(
        "SELECT realized_return, wealth, missing_returns FROM performance_history ORDER BY month"
    )[0] == pytest.approx((before @ growth - 1, before @ growth, 1))
    assert unpriced in notes(app, "missing_return")[0]


def test_a_suspect_value_keeps_a_name_out_until_it_is_accepted(make_app):
    table = price_table()
    for verdict, reason in (None, "suspect_price"), ("reject", "missing_price"), ("accept", None):
        app = make_app()
        import_market(app, table.loc[:"2023-12"])
        name = begin(app)[0]
        jumped = table.copy()
        jumped.loc["2024-01":, name] *= 6
        import_prices(app, jumped)
        if verdict:
            app(f"data {verdict} {name} --month 2024-01")
        app("backfill core --from 2024-02 --to 2024-02")
        assert exits(app, "2024-02").get(name) == reason


@pytest.mark.parametrize("learned_late", [False, True])
def test_a_ticker_change_causes_no_trade(make_app, learned_late):
    plain, renamed, table = make_app(), make_app(), price_table()
    import_market(plain)
    name = begin(plain)[0]
    plain("backfill core --from 2024-01 --to 2024-04")
    import_market(renamed, table.loc[:"2023-12"])
    begin(renamed)
    steps = [
        lambda: renamed.load("symbols", f"old,new,date\n{name},ZZZ,2024-01-10\n"),
        lambda: import_prices(renamed, table.rename(columns={name: "ZZZ"})),
        lambda: renamed.load(
            "constituents", "date,add,remove\n" + f"2024-01-10,ZZZ,{name}\n", "--index sim"
        ),
    ]
    for step in steps[:: -1 if learned_late else 1]:
        step()
    renamed("backfill core --from 2024-01 --to 2024-04")
    for month in "2024-02", "2024-04":
        assert (
            weights(renamed, month, "trade")
            .rename({"ZZZ": name})
            .sort_index()
            .equals(weights(plain, month, "trade"))
        )
    assert "4 of 4" in renamed("verify core").out


def test_holdings_follow_their_history_to_a_permanent_id(market):
    name = begin(market)[0]
    earned = market.value("SELECT realized_return FROM performance_history")
    market.load("symbols", f"id,symbol,start,end\nacme,{name},1990-01-01,\n")
    market("backfill core --from 2024-02 --to 2024-02")
    assert name not in market.column(
        "SELECT symbol FROM universe_changes WHERE month = '2024-02-01'"
    )
    assert market.value(
        "SELECT realized_return FROM performance_history ORDER BY month"
    ) == pytest.approx(earned)
    assert "2 of 2" in market("verify core").out


def test_a_symbol_in_the_settings_means_one_company_in_every_month(app):
    first, second, *others = STEADY[:6]
    table = price_table()
    import_market(app, table.loc[:"2023-12"])
    app.set_clock("2024-01-05")
    app("strategy add listed --set window_years=3 --set", f"symbols={[first, *others]}")
    app("strategy update listed --set", f"constraints.max_weight={{ {first} = 0.01 }}")
    app(f"strategy add wide {SMALL} --set size=all --set", f"constraints.exclude={[first]}")
    app.set_clock("2024-06-05")
    app.load("symbols", f"old,new,date\n{first},ZZZ,2024-01-10\n{second},{first},2024-01-10\n")
    import_prices(app, table.loc["2024-01":"2024-05"].rename(columns={first: "ZZZ", second: first}))
    app("strategy update wide --set seed=1")
    for name in "listed", "wide":
        app(f"backfill {name} --from 2024-01 --to 2024-04")
    for month in "2024-02", "2024-03", "2024-04":
        assert app.held("listed", month) == {"ZZZ", *others}
        assert app.held("wide", month) & {"ZZZ", first} == {first}
    assert app.column("SELECT weight FROM current_targets WHERE symbol = 'ZZZ'") == [
        Decimal("0.01")
    ]


def test_a_doubted_crash_before_a_delisting_is_on_record(market):
    name = begin(market)[0]
    table = price_table().loc[:"2024-01", [name]]
    table.iloc[-1] = table.iloc[-2] * 0.05
    import_prices(market, table)
    market.load("delistings", f"symbol,date,delisting_return\n{name},2024-01-31,-30%\n")
    market.set_clock("2024-02-01T15:00")
    assert f"Waiting for {name}" in market("rebalance", status=1).err
    market.set_clock("2024-02-08T15:00")
    market("rebalance")
    assert name in notes(market, "missing_return")[0]
    assert market.value("SELECT missing_returns FROM performance_history ORDER BY month") == 1


def test_a_delisting_just_before_a_trade_date_is_the_old_months_loss(market):
    market(f"strategy add core {SMALL} --set size=all")
    market.load("delistings", f"symbol,date,delisting_return\n{STEADY[0]},2024-06-01,-100%\n")
    market("backfill core --from 2024-05 --to 2024-06")
    assert exits(market, "2024-06")[STEADY[0]] == "delisted"
    assert weights(market, "2024-06", "drifted_weight")[STEADY[0]] == 0


@pytest.mark.parametrize(("absent", "status"), [(2, 0), (3, 1)])
def test_more_than_a_tenth_without_a_close_blocks_the_month(app, absent, status):
    table = price_table()[STEADY[:20]]
    table.loc["2024-02":, STEADY[:absent]] = np.nan
    import_market(app, table)
    app(f"strategy add core {SMALL}")
    result = app("backfill core --from 2024-01 --to 2024-04", status=status)
    assert app.value("SELECT count(*) FROM rebalance_history") == (2 if status else 4)
    if status:
        assert "2024-03 blocked: The data is stale: 3 of the 20" in result.err
        assert "stale" in app.value("SELECT reason FROM run_history WHERE outcome = 'blocked'")


def test_missing_data_blocks_with_the_remedy(app):
    app(f"strategy add core {SMALL}")
    assert "import constituents" in app("rebalance", status=1).err
    import_members(app)
    assert "stale" in app("rebalance", status=1).err
    import_prices(app, price_table().loc["2024":])
    assert "window_years" in app("rebalance", status=1).err
    assert app.value("SELECT count(*) FROM portfolios") == 0


def test_too_few_candidates_are_all_held_and_that_is_recorded(market):
    begin(market, "--set size=30")
    assert len(market.held("core", "2024-01")) == 25
    assert market.rows(
        "SELECT requested, applied FROM rebalance_notes WHERE code = 'too_few_candidates'"
    ) == [(30, 25)]


def test_changed_settings_apply_from_the_next_month(market):
    name = begin(market)[0]
    january = market.history()
    market("strategy update core --set size=8 --set", f"constraints.exclude=['{name.lower()}']")
    market("backfill core --from 2024-01 --to 2024-02")
    assert market.history("2024-01") == january
    assert market.held("core", "2024-02") < market.held("core", "2024-01")
    assert sorted(exits(market, "2024-02").values()) == ["excluded", *["size_reduced"] * 3]
    assert "2 of 2" in market("verify core").out


def test_a_move_to_other_names_sells_the_old_ones(market):
    begin(market)
    others = SMALL_MARKET.symbols[-3:]
    market("strategy update core --set", f"symbols={others}")
    market("backfill core --from 2024-02 --to 2024-02")
    assert market.held("core", "2024-02") == {*others}
    assert market.value("SELECT sum(drifted_weight) FROM current_targets") == pytest.approx(
        Decimal(1)
    )


def test_a_month_after_a_gap_is_an_inception_and_says_so(market):
    begin(market)
    market("rebalance core --month 2024-03")
    market("backfill core --from 2024-01 --to 2024-04")
    query = (
        "SELECT turnover IS NULL, flags @> '{chain_broken}' FROM rebalance_history ORDER BY month"
    )
    assert market.rows(query) == [(True, False), (False, False), (True, True), (False, False)]
    assert "4 of 4" in market("verify core").out


def test_bankruptcy_is_recorded_and_wealth_stays_at_zero(market):
    names = STEADY[:3]
    lever = f"constraints.min_weight={{ {names[0]} = 3.0 }}"
    market("strategy add core --set window_years=3 --set", f"symbols={names}", "--set", lever)
    table = price_table()[names[:1]]
    table.loc["2024-01":] *= 0.2
    import_prices(market, table)
    market("backfill core --from 2024-01 --to 2024-03")
    assert len(notes(market, "bankrupt")) == 1
    assert market.column("SELECT wealth FROM performance_history") == [0, 0, 0]


def test_a_comparator_with_no_solution_holds_unless_told_to_block(market):
    name = begin(market, "--set model=min_variance")[0]
    logs = np.log(price_table().dropna(axis=1))
    # With no name's mean clearly above another's, no worst case reaches a high target.
    import_prices(market, np.exp(logs - np.outer(range(len(logs)), logs.diff().iloc[2:50].mean())))
    market.load("constituents", f"symbol,start,end\n{name},2019-12-01,2024-01-20\n", "--index sim")
    unreachable = "--set model=goldfarb_iyengar --set target_return=1.0 --set window_years=4"
    market(f"strategy update core {unreachable} --set on_infeasible=block")
    assert "blocked" in market("backfill core --from 2024-02 --to 2024-02", status=1).err
    market("strategy update core --set on_infeasible=relax")
    market("backfill core --from 2024-02 --to 2024-02")
    trades = weights(market, "2024-02", "trade")
    assert sorted(trades[trades.abs() > 1e-10].abs().round(9)) == [round(abs(trades[name]), 9)] * 2
    assert "drifted weights are kept" in notes(market, "no_solution")[0]


@pytest.mark.parametrize("model", sorted(MODELS))
def test_every_model_can_be_scheduled_and_verified(market, model):
    chance = np.random.default_rng(0)
    rows = (
        f"{day:%Y%m}," + ",".join(f"{x:.2f}" for x in chance.normal(0.5, 3, 4))
        for day in SMALL_MARKET.days
    )
    market.load("factors", "date,Mkt-RF,SMB,HML,RF\n" + "\n".join(rows), "--units percent")
    market(f"strategy add core {SMALL} --set model={model}")
    market("backfill core --from 2024-11 --to 2024-12")
    market("backfill core --from 2025-01 --to 2025-02")
    assert market.column("SELECT sum(weight) FROM allocation_history GROUP BY month") == [1] * 4
    assert "4 of 4" in market("verify core").out


def test_a_model_names_the_import_that_it_lacks(market):
    market(f"strategy add core {SMALL} --set model=fama_french")
    assert "import factors" in market("rebalance", status=1).err


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(-2, 2) | st.sampled_from([0.0, 0.03]), min_size=1, max_size=300))
def test_rounding_sums_to_one_and_moves_no_weight_far(some):
    exact = np.array([*some, 1 - sum(some)])
    rounded = np.array(round_weights(exact))
    assert rounded.sum() == ONE
    assert np.abs(rounded / ONE - exact).max() < 3e-12
    assert not rounded[exact == 0].any()
