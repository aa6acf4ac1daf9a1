"""What the pages say, read without a browser."""

import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from allocator.market.calendars.months import Month
from allocator.report.charts import line, wealth_over_time
from allocator.report.history import EXTRAS, Performance, Record, StrategyHistory
from allocator.report.strategy import write_strategy_report
from allocator.store.market.snapshots import data_version, load_snapshot
from allocator.strategy.decide import decide_in_turn
from allocator.strategy.earnings import earnings
from allocator.strategy.settings import Settings
from allocator.strategy.window import scope_of
from tests.installation import SMALL
from tests.markets import daily_table, import_prices
from tests.study.studying import STUDY, load_factors


@pytest.fixture(autouse=True)
def _in_a_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


class Page:
    def __init__(self, app, name, flags=""):
        if name:
            app(f"report {name} --output page.html {flags}")
        html = (app.folder / "page.html").read_text(encoding="utf-8").partition("</main>")[0]
        figures = re.findall(r"<figcaption><h3>(.*?)</h3>.*?json\">(.*?)</script>", html, re.DOTALL)
        self.charts = {title: json.loads(figure)["data"] for title, figure in figures}
        self.text = " ".join(re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", html).split())

    def series(self, title):
        return {trace["name"]: trace["y"] for trace in self.charts[title]}


def backfill(app, name, first="2024-01", last="2025-10", flags=""):
    app(f"strategy add {name} {SMALL} {flags}")
    app(f"backfill {name} --from {first} --to {last}")


def close(values):
    return [None if value is None else pytest.approx(float(value), rel=1e-5) for value in values]


def test_a_strategy_page_agrees_with_the_views(market):
    backfill(market, "s", flags="--set size=22")
    backfill(market, "equal", flags="--set size=22 --set model=equal_weight")
    page = Page(market, "s")

    def column(what, view, name="s"):
        return market.column(f"SELECT {what} FROM {view} WHERE strategy = '{name}' ORDER BY month")

    index = market.column(
        """SELECT exp(sum(ln(1 + total_return)) OVER (ORDER BY month)) FROM return_history
           WHERE symbol = '^SPC' AND month >= '2024-01-01' ORDER BY month"""
    )
    assert page.series("Wealth") == {
        "s": close([1, *column("wealth", "performance_history")]),
        "Equal weight": close([1, *column("wealth", "performance_history", "equal")]),
        "SPC": close([1, *index]),
    }
    assert page.series("Turnover")["Turnover"] == close(column("turnover", "rebalance_history"))
    assert page.series("Radius δ")["δ"] == close(column("delta", "calibration_history"))
    assert page.series("Floor ᾱ")["Floor ᾱ"] == close(column("alpha_bar", "calibration_history"))
    trailing = "sqrt(12) * stddev(realized_return) OVER (ORDER BY month ROWS 11 PRECEDING)"
    assert page.series("Volatility") == {
        "Realised": close([*[None] * 11, *column(trailing, "performance_history")[11:], None]),
        "Worst case": close(column("sqrt(12) * worst_case_volatility", "rebalance_history")),
    }
    exposures = np.array(list(page.series("Sector exposure").values()), dtype=float)
    assert np.nansum(exposures, axis=0) == pytest.approx(np.ones(22), abs=1e-5)
    targets = market.rows("SELECT symbol, weight FROM current_targets WHERE strategy = 's'")
    assert all(
        re.search(rf"{symbol} \D*{abs(weight):.3%}", page.text) for symbol, weight in targets
    )
    leavers = column("symbol", "(SELECT * FROM universe_changes WHERE change = 'removed') out")
    assert leavers
    assert all(symbol in page.text.partition("Names in and out")[2] for symbol in leavers)
    assert page.text.index("Targets for October 2025") < page.text.index("Performance")
    assert "Simulated" not in page.text


def test_a_comparator_in_its_first_month(market):
    backfill(market, "s", "2025-10", flags="--set model=min_variance")
    page = Page(market, "s")
    assert page.charts.keys() == {"Weights", "Sector exposure"}
    assert "No month has finished yet" in page.text


def test_missing_benchmark_and_sectors_are_explained(market):
    market.session.run("UPDATE sectors SET retired_in = added_in")
    backfill(market, "s", "2025-08", flags="--set benchmark=NDX")
    page = Page(market, "s")
    assert page.series("Wealth").keys() == {"s", "Equal weight"}
    assert "allocator import benchmarks" in page.text
    assert "allocator import sectors" in page.text


def test_a_gap_breaks_the_lines(market):
    backfill(market, "s", "2025-01", "2025-02")
    market("backfill s --from 2025-05 --to 2025-06")
    page = Page(market, "s")
    for wealth in page.series("Wealth").values():
        assert [value is None for value in wealth] == [0, 0, 0, 1, 1, 0, 0]
    assert "no portfolio for 2 months" in page.text


def test_flagged_months_are_marked(market):
    backfill(market, "s", "2025-09", flags="--set size=30")
    page = Page(market, "s")
    assert page.charts["Radius δ"][-1]["x"] == ["2025-09", "2025-10"]
    assert "of the 30 names wanted" in page.text


def test_a_bankruptcy_ends_the_figures(market):
    wild = "--set model=continuous_markowitz --set target_return=1 --set size=24"
    backfill(market, "s", "2023-01", flags=wild)
    month = market.value("SELECT min(month) FROM performance_history WHERE wealth = 0")
    page = Page(market, "s")
    assert f"lost everything in {month:%Y-%m}" in page.text
    assert (page.series("Wealth")["s"][-1], page.series("Drawdown")["s"][-1]) == (0, -1)


def test_a_study_page_agrees_with_the_views(market):
    load_factors(market)
    market(f"study s {STUDY} --sets 3 --sweep target_return=0.2")
    page = Page(market, "s")
    wealth = """SELECT avg(wealth) FROM study_history WHERE model = 'drmv' AND variant = :variant
                GROUP BY month ORDER BY month"""
    plain, swept = (
        close([1, *market.column(wealth, variant=v)]) for v in ("", "target_return=0.2")
    )
    assert page.series("Mean wealth")["DRMV"] == plain
    assert page.series("DRMV, by target_return") == {
        "target_return=0.1": plain,
        "target_return=0.2": swept,
    }
    sharpes = "SELECT sharpe FROM study_results WHERE model = 'equal_weight' ORDER BY set_number"
    assert page.charts["Sharpe ratio"][1]["x"] == market.column(sharpes)
    assert "is the T-bill rate" in page.text
    assert "Unfinished" not in page.text
    market.session.run("DELETE FROM study_paths WHERE set_number > 1 OR model = 'drmv'")
    assert "1 of 9 paths" in Page(market, "s").text


def test_a_shared_name_needs_a_kind(market):
    backfill(market, "s", "2025-10")
    market(f"study s {STUDY} --sets 1 --to 2023-01")
    assert "--kind" in market("report s", status=2).err
    assert "Mean wealth" in Page(market, "s", "--kind study").charts
    assert "Weights" in Page(market, "s", "--kind strategy").charts


def test_the_default_file_stays_in_the_folder(market):
    backfill(market, "../up", "2025-10")
    market("report ../up")
    assert [path.name for path in market.folder.glob("*.html")] == ["%2E.%2Fup.html"]


def test_what_cannot_be_reported_is_explained(market):
    market(f"strategy add empty {SMALL}")
    assert "Did you mean empty" in market("report emty", status=1).err
    assert "no portfolio yet" in market("report empty", status=1).err
    market("backfill empty --from 2025-10 --to 2025-10")
    assert "Cannot use absent/x.html" in market("report empty --output absent/x.html", status=1).err


def test_net_figures_pay_the_stated_cost_as_a_study_does(market):
    market(f"study trial {STUDY} --set size=22 --sets 1 --cost 0.02")
    backfill(market, "s", "2023-01", "2025-06", "--set size=22")
    page = Page(market, "s", "--cost 0.02")
    query = """SELECT mean_turnover, net_final_wealth, net_annual_return, net_sharpe
               FROM study_results ORDER BY model"""
    for title, figures in zip(("s", "Equal weight"), market.rows(query), strict=True):
        cells = "{:.1%} {:.2f} {:.1%} {:.2f}".format(*figures).replace("-", "−")
        assert re.search(rf" {title} (\S+ ){{5}}{cells} ", page.text)
    assert "pay 200 basis points" in page.text
    assert "pay 10 basis points" in Page(market, "s").text
    for cost in "-0.1", "10", "nan":
        market(f"report s --cost {cost}", status=2)


def test_a_study_is_reported_at_any_cost_and_against_any_row(market):
    flags = f"{STUDY} --sets 2 --models drmv,markowitz --set benchmark=NDX"
    market(f"study s {flags}")
    command = f"study dear {flags} --cost 0.02 --against markowitz --format json"
    dear, _ = json.loads(market(command).out)
    page = Page(market, "s", "--cost 0.02 --against markowitz")
    for title, figure in ("Volatility", "volatility"), ("Sharpe ratio", "sharpe"):
        gross, net = page.charts[f"{title} over Markowitz"]
        assert gross["x"] == [dear[f"{figure}_difference"]]
        assert net["x"] == [dear[f"net_{figure}_difference"]]
    assert page.text == Page(market, "dear", "--against markowitz").text.replace("dear", "s")
    assert "The benchmark NDX did not cover the period" in page.text


def test_another_strategy_is_drawn_beside_it(market):
    backfill(market, "s", "2025-01")
    backfill(market, "late", "2025-04", flags="--set model=min_variance")
    wealth = Page(market, "s").series("Wealth")["s"]
    page = Page(market, "late", "--against s")
    assert page.series("Wealth")["s"] == close(np.array(wealth[3:]) / wealth[3])
    assert "lacks some" not in page.text
    assert "late lacks some of these months" in Page(market, "s", "--against late").text
    assert "Did you mean late" in market("report s --against lat", status=1).err


@pytest.mark.parametrize("daily", [False, True])
def test_shares_of_risk_are_what_each_name_adds_to_volatility(app, daily):
    table = daily_table()
    import_prices(app, table)
    app.load("sectors", "symbol,sector\nD0,Banks\nD1,Banks")
    flags = "--preset daily" if daily else ""
    app(f"strategy add s {flags} --set window_years=3 --set", f"symbols={list(table)}")
    app("backfill s --from 2025-05 --to 2025-06")
    app("data reject D2 --month 2025-01")  # afterwards, so it is no part of that month's window
    prices = table if daily else table.resample("ME").last()
    returns = prices.pct_change().loc["2022-06":"2025-05"]
    weights = pd.Series(dict(app.rows("SELECT symbol, weight FROM current_targets")), dtype=float)

    def log_volatility(scaled):
        earned = returns @ weights.mask(weights.index.isin(scaled), weights * (1 + 1e-7))
        return np.log(earned.ewm(halflife=252).std().iloc[-1] if daily else earned.std())

    def share(*names):
        return (log_volatility(names) - log_volatility([])) / 1e-7

    text = Page(app, "s").text.replace("−", "-")
    for name in table:
        assert re.search(rf"{name} (\S+% ){{3}}{share(name):.2%}", text)
    assert f"Banks {share('D0', 'D1'):.1%} weighs {weights[['D0', 'D1']].sum():.1%}" in text


@pytest.mark.parametrize(
    ("wealth", "is_log"),
    [([1, 2], False), ([1, 5], True), ([1.1] * 61, True), ([*[1.1] * 61, 0], False)],
)
def test_long_or_steep_wealth_has_a_log_scale_unless_it_is_lost(wealth, is_log):
    months = [Month.parse("2000-01") + n for n in range(len(wealth))]
    chart = wealth_over_time("Wealth", "", [line("s", months, wealth, "black")])
    assert (chart.layout["yaxis"].get("type") == "log") == ("Log scale" in chart.about) == is_log


def test_the_same_page_comes_from_months_that_were_never_stored(market):
    backfill(market, "s", "2024-01", "2025-06")
    stored = Page(market, "s")
    settings = Settings(index="sim", size=12, window_years=3)
    months = Month.parse("2024-01").through(Month.parse("2025-06"))
    scope = replace(scope_of(settings, months[0], months[-1]), extras=EXTRAS)
    snapshot = load_snapshot(market.session, scope, data_version(market.session))
    decisions, performance, wealth = {}, {}, 1
    for month, targets in zip(months, decide_in_turn(months, snapshot, settings), strict=True):
        decisions[month], earned = targets.decision, earnings(targets, snapshot).realized
        wealth *= 1 + earned
        performance[month] = Performance(earned, wealth, wealth)
    history = StrategyHistory(Record("s", settings, decisions, performance), snapshot, snapshot)
    write_strategy_report(history, market.folder / "page.html")
    page = Page(market, None)
    assert page.charts == stored.charts
    assert page.text.partition("Largest shares")[2][:300] in stored.text
    assert "data version" in stored.text
    assert "data version" not in page.text


def test_writing_a_strategy_page_loads_no_database_library():
    script = "import sys, allocator.report.strategy; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "allocator.report.caveats" in loaded
    assert not {"allocator.store", "sqlalchemy", "psycopg", "alembic"} & {*loaded}
