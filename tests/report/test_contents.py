"""What the pages say, read without a browser."""

import json
import re

import numpy as np
import pytest

from tests.installation import SMALL
from tests.study.studying import STUDY, load_factors


@pytest.fixture(autouse=True)
def _in_a_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


class Page:
    def __init__(self, app, name, flags=""):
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


def test_the_demo_writes_a_report_if_it_can(app):
    (app.folder / "demo.html").mkdir()
    blocked = app("demo")
    assert "No report was written" in blocked.err
    assert "demo.html" not in blocked.out
    (app.folder / "demo.html").rmdir()
    out = app("demo").out
    assert "demo.html" in out
    assert len(out.splitlines()) <= 24
    assert "Simulated market." in (app.folder / "demo.html").read_text(encoding="utf-8")
