"""Strategies on daily returns, and names of any age."""

import json
import tomllib
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pandas as pd
import pytest

from allocator import calibrate, complete, solve
from allocator.store.market import snapshots
from tests.markets import daily_table, import_prices
from tests.strategy.test_months import exits, notes, weights

TABLE = daily_table()
NAMES = list(TABLE)


def add(app, flags="--preset daily", name="core"):
    return app(f"strategy add {name} {flags} --set window_years=3 --set", f"symbols={NAMES}")


def month_ends(table):
    return table.groupby(table.index.to_period("M")).tail(1)


def test_a_month_is_the_model_on_the_sessions_before_it(app):
    table = TABLE.copy()
    table.loc[:"2023-02-14", "D0"] = np.nan
    table.loc["2023-05-10", "D1"] = np.nan
    table.loc["2023-07-31", "D2"] = np.nan  # the month closes a day early
    window = table.ffill().pct_change(fill_method=None).loc["2021-06":"2024-05"]
    table.loc[pd.Timestamp("2023-07-04")] = table.loc["2023-07-03"] * 1.1  # no session: ignored
    import_prices(app, table.sort_index())
    add(app, "--preset daily --set transport=identity")
    app("backfill core --from 2024-06 --to 2024-06")
    whole = complete(window)
    expected = calibrate(whole, 1.1 ** (1 / 252) - 1, radius="mean", half_life=252)
    solution = solve(whole, expected.delta, expected.alpha_bar, half_life=252)
    assert weights(app, "2024-06").to_numpy() == pytest.approx(solution.weights, abs=1e-9)
    assert app.value("SELECT observations FROM calibration_history") == len(window)
    [message] = notes(app, "completed_history")
    assert [name for name in NAMES if name in message] == ["D0"]


@pytest.mark.parametrize("flags", ["--preset daily", "--set min_history_months=12"])
def test_a_young_name_enters_at_its_age_and_one_missing_month_bars_no_one_for_long(app, flags):
    table = TABLE.copy()
    table.loc[:"2023-04", "D0"] = np.nan
    table.loc["2024-02", "D1"] = np.nan
    import_prices(app, table)
    add(app, flags)
    app("backfill core --from 2024-03 --to 2024-06")
    out = {month: {*NAMES} - app.held("core", f"2024-0{month}") for month in (3, 4, 5, 6)}
    young = set() if "daily" in flags else {"D0"}  # its first month has days, but no return
    assert out == {3: {"D0", "D1"}, 4: {"D0", "D1"}, 5: young, 6: set()}
    assert "min_history_months = 9 brings it in" in notes(app, "too_few_candidates")[0]
    assert "4 of 4" in app("verify core").out


def test_an_unreviewed_suspect_bars_a_name_and_a_rejected_month_is_a_gap(app):
    table = TABLE.copy()
    table.loc["2024-02-14":, "D0"] *= 6
    import_prices(app, table)
    add(app)
    app("backfill core --from 2024-02 --to 2024-02")
    assert "suspect price: D0." in app("rebalance core --month 2024-03").out
    app("backfill core --from 2024-04 --to 2024-04")
    assert exits(app, "2024-03") == {"D0": "suspect_price"}
    app("data reject D0")
    app("backfill core --from 2024-05 --to 2024-05")
    assert "D0" in app.held("core", "2024-05")
    assert "D0" in notes(app, "completed_history")[0]


def test_no_month_sees_a_later_day_or_depends_on_where_its_run_began(make_app):
    whole, stepwise = make_app(), make_app()
    import_prices(whole, TABLE)
    add(whole)
    whole("backfill core --from 2024-03 --to 2024-06")
    import_prices(stepwise, TABLE.loc[:"2024-05"])
    add(stepwise)
    for month in "2024-03", "2024-04", "2024-05", "2024-06":
        stepwise(f"backfill core --from {month} --to {month}")
    assert stepwise.history() == whole.history()


def test_months_verify_through_a_restatement_of_single_days(app):
    import_prices(app, TABLE)
    add(app)
    app("backfill core --from 2024-03 --to 2024-05")
    import_prices(app, TABLE.loc[["2023-11-15", "2024-01-17"], ["D3"]] * 1.2)
    assert "3 of 3" in app("verify core").out
    assert "0 of 3" in app("verify core --today").out
    app("data undo 2 --reason test")
    assert "3 of 3" in app("verify core --today").out


def test_a_monthly_strategy_reads_no_days(app, monkeypatch):
    import_prices(app, TABLE)
    monkeypatch.setattr(
        snapshots, "read_unbroken_chains", lambda *_: pytest.fail("Days were read.")
    )
    add(app, "")
    app("rebalance")


def test_a_strategy_that_lacks_days_names_the_import(app):
    import_prices(app, month_ends(TABLE))
    assert "No daily prices" in add(app).err
    assert "daily files from 2022-09 to 2025-09" in app("rebalance", status=1).err
    import_prices(app, TABLE.loc["2024-01":, NAMES[1:]])
    app("rebalance")
    assert "D0 has monthly returns but too few days" in notes(app, "too_few_candidates")[0]
    assert "D1" in notes(app, "missing_days")[0]


def test_a_feed_fetches_the_days_that_a_daily_strategy_lacks(app, web, monkeypatch):
    def tiingo(path):
        parts = urlsplit(path)
        symbol, since = parts.path.split("/")[-2].upper(), parse_qs(parts.query)["startDate"][0]
        prices = TABLE.loc[since:, symbol].items()
        return 200, json.dumps([{"date": f"{d:%F}", "adjClose": p, "close": p} for d, p in prices])

    web.answer = tiingo
    monkeypatch.setenv("TIINGO_API_KEY", "a-test-key")
    import_prices(app, month_ends(TABLE))
    months = app.rows("TABLE return_history")
    app(f"feed add prices --tiingo --url http://{web.address}")
    add(app, "")
    app("rebalance")
    assert web.seen == []
    add(app, name="days")
    app("rebalance")
    assert app.held("days", "2025-10") == {*NAMES}
    assert (notes(app, "missing_days"), app.rows("TABLE return_history")) == ([], months)


def test_a_held_name_whose_price_seldom_moves_is_noted(app):
    table = TABLE.copy()
    table["D4"] = table["D4"].iloc[::2].reindex(table.index).ffill()
    import_prices(app, table)
    add(app)
    app("rebalance")
    assert "The price of D4 did not move" in notes(app, "stale_prices")[0]


def test_the_file_and_set_change_the_preset(app):
    def shown():
        settings = tomllib.loads(app("strategy show core").out)
        return [settings.get(key) for key in ("radius", "window_years", "half_life_months", "size")]

    file = app.file("window_years = 4\nhalf_life_months = 6\nsize = 30\n", "core.toml")
    app("strategy add core --preset daily --set half_life_months=none --file", file)
    assert shown() == ["mean", 4, None, 30]
    app("strategy update core --preset daily")
    assert shown() == ["mean", 5, 12, 30]


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--set min_history_months=121", "2 to the window's 120 months"),
        ("--set min_history_months=0", "min_history_months"),
        ("--preset daily --set model=fama_french", "works on months"),
    ],
)
def test_settings_that_make_no_sense_are_refused(app, flags, reason):
    assert reason in app(f"strategy add core {flags}", status=1).err
