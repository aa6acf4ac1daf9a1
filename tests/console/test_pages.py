"""What the pages and the two routes say."""

import json
import re
from decimal import Decimal
from urllib.parse import quote

import pytest

from allocator.console.wording import in_console
from allocator.report.limits import limit_values
from allocator.store.portfolios import get_published
from allocator.store.strategies import get_strategy
from tests.console.serving import HOSTILE, offers, serving, text_of
from tests.installation import SMALL


def test_the_targets_are_those_in_force_to_the_last_digit(fund, console):
    fund("withdraw core --month 2025-10 --reason test")
    assert console.get("/api/strategies/core/targets").json()["month"] == "2025-09-01"
    fund("rebalance")
    assert json.loads(console.get("/api/strategies/core/targets").text, parse_float=Decimal) == {
        "strategy": "core",
        "month": "2025-10-01",
        "trade_date": "2025-10-01",
        "revision": 2,
        "weights": dict(fund.rows("SELECT symbol, weight FROM current_targets")),
    }
    fund(f"strategy add {SMALL}", "a/b?")
    address = f"/api/strategies/{quote('a/b?', safe='')}/targets"
    for missing in address, "/api/strategies/none/targets", "/api/strategies/%00/targets":
        assert console.get(missing).status_code == 404
    fund("rebalance")
    assert console.get(address).json()["strategy"] == "a/b?"


def test_health_follows_status_and_tells_nothing_more(fund, console):
    for moment, status, answer in ("2025-10-15", 0, "ok\n"), ("2025-11-04", 1, "not ok\n"):
        fund.set_clock(moment)
        fund("status", status=status)
        health = console.get("/health", headers={"Authorization": ""})
        assert (health.status_code, health.text) == (503 if status else 200, answer)


def test_with_the_database_down_pages_say_so_and_recover(server, fund, console):
    allow = f"ALTER DATABASE {fund.database.url.database} ALLOW_CONNECTIONS "
    server.admin.execute(allow + "false")
    for path in "/", "/data", "/strategy/decide?name=core":
        page = console.finish(console.get(path))
        assert (page.status_code, "database is not answering" in page.text) == (503, True)
    for path in "/health", "/api/strategies/core/targets":
        assert console.get(path).status_code == 503
    server.admin.execute(allow + "true")
    assert "All is well" in console.page("/").text


def test_an_empty_installation_says_where_to_begin(app):
    with serving(app) as console:
        assert console.get("/health").status_code == 503
        for path, words in {
            "/": "There is no strategy yet",
            "/accounts": "There is no account yet",
            "/data": "Nothing has been imported",
            "/data/check": "There are no prices yet",
        }.items():
            assert words in console.page(path).text
        assert console.get("/strategy?name=new").status_code == 404
        app("strategy add new")
        assert "There is no portfolio yet" in console.page("/strategy", name="new").text
        assert "No statement is on record" in console.page("/account", name="new").text
        assert "cannot be decided yet" in console.page("/strategy/decide", name="new").text


def test_the_overview_leads_with_each_trouble_and_its_remedy(fund):
    for cash, day in (1000, "2025-10-01"), (900_000, "2025-10-14"):
        statement = fund.file("symbol,quantity,price\nACME,10,50\n")
        fund(f"holdings core --cash {cash} --as-of {day} --positions", statement)
    fund.load(
        "returns", "date,symbol,return\n2025-07-31,ODD,0.01\n2025-08-29,ODD,9", "--units fraction"
    )
    (folder := fund.folder / "feed").mkdir()
    fund("feed add vendor --folder", folder)
    fund.file("nothing of use", "feed/bad.csv")
    fund.set_clock("2025-11-04")
    fund("rebalance", status=1)
    fund(f"strategy add late {SMALL}")
    with serving(fund, targets_folder=fund.folder / "targets") as console:
        page = console.page("/")
        items = dict(re.findall(r'(?s)<h3>(.*?)</h3>.*?class="button" href="(.*?)"', page.text))
        assert items == {
            "core: November 2025 is blocked and is overdue": "/strategy/decide?name=core",
            "late: November 2025 is overdue": "/strategy/decide?name=late",
            "core has an unexplained change": "/account?name=core",
            "The feed vendor is failing": "/data#feeds",
            "An alert or a file of targets has not been delivered": "/deliver",
            "1 suspect return awaits review": "/data#suspects",
        }
        assert page.text.rindex("<h3>") < page.text.index("<h2>Strategies")
        assert "Unexplained change" in console.page("/account", name="core").text
        assert "Blocked" in console.page("/strategy/month", name="core", month="2025-11").text
        assert "Delivered" in console.confirm(console.page("/deliver")).text
        data = console.page("/data")
        assert "Growth of 1" in data.text
        (folder / "bad.csv").unlink()
        assert "Pulled" in console.submit(offers(data)[-1]).text


def test_many_late_strategies_bury_no_other_trouble(fund, console):
    copies = "SELECT 'late ' || n, settings FROM strategies, generate_series(1, 40) n"
    fund.session.run(f"INSERT INTO strategies (name, settings) {copies}")
    fund.load("prices", "date,symbol,adj_close\n2025-07-31,ODD,10\n2025-08-29,ODD,200\n")
    text = text_of(console.page("/"))
    assert re.search("41 things need attention .* 1 suspect return .* And 10 more months", text)
    assert text.count("Overdue") == 40


def test_a_strategy_shows_the_figures_of_the_views(fund, console):
    wealth, last = fund.rows(
        "SELECT wealth, realized_return FROM performance_history ORDER BY month"
    )[-1]
    turnover = fund.value("SELECT turnover FROM rebalance_history ORDER BY month DESC")
    summary = text_of(console.page("/strategy", name="core")).replace("−", "-")
    assert f"Compound return {wealth**3 - 1:.1%}" in summary
    assert f"Turnover {turnover:.1%}" in summary
    assert f"{last:+.1%} Open" in summary
    assert "δ" not in summary
    assert "Radius δ" in console.page("/strategy/model", name="core").text
    whole = text_of(console.page("/strategy/performance", name="core")).replace("−", "-")
    assert f"core {wealth**3 - 1:.1%}" in whole
    reject = f"data reject {min(fund.held('core', '2025-09'))} --month 2025-09"
    withdrawals = [f"withdraw core --month {month} --reason x" for month in ("2025-10", "2025-09")]
    for changes in [reject], withdrawals:
        for change in changes:
            fund(change)
        wealths = fund.column("SELECT wealth FROM performance_history ORDER BY month")
        summary = text_of(console.page("/strategy", name="core")).replace("−", "-")
        assert f"Compound return {wealths[-1] ** (12 / len(wealths)) - 1:.1%}" in summary


def test_each_limit_stands_beside_its_value(fund, console):
    rules = """
        index = "sim"
        size = 12
        window_years = 3
        turnover_ceiling = 1.5
        track = { S001 = 0.5, S002 = 0.3, S039 = 0.2 }
        [constraints]
        long_only = true
        max_weight = 0.4
        max_names = 10
        max_turnover = 0.9
        min_return = -0.5
        max_tracking_error = 0.3
        max_active_weight = 0.45
        sectors = { Energy = [0.0, 0.05] }
    """
    fund("strategy add tight --file", fund.file(rules))
    fund("backfill tight --from 2025-09 --to 2025-10")
    published = get_published(fund.session, get_strategy(fund.session, "tight"))
    limits = {limit.subject: limit for limit in limit_values(fund.session, published)}
    weights = dict(fund.rows("SELECT symbol, weight FROM current_targets WHERE strategy = 'tight'"))
    energy = fund.column("SELECT symbol FROM attribute_history WHERE value = 'Energy'")
    largest, decision = max(weights, key=weights.get), published.decision
    expected = {
        f"Weight of {largest}": (0.4, weights[largest]),
        "Sector Energy": (0.05, sum(weights.get(symbol, 0) for symbol in energy)),
        "The number of names": (10, sum(weight > 0 for weight in weights.values())),
        "The tracking error": (0.3, decision.tracking_error),
        "Turnover": (0.9, decision.turnover / 1e12),
        "Turnover without approval": (1.5, decision.turnover / 1e12),
    }
    for subject, (most, value) in expected.items():
        assert (limits[subject].most, limits[subject].value) == pytest.approx((most, float(value)))
    assert "beyond" not in {limit.state for limit in limits.values()}
    summary = text_of(console.page("/strategy", name="tight"))
    assert f"Tracking error {decision.tracking_error:.2%} at most 30.00%" in summary
    assert "Active share" in console.page("/strategy/performance", name="tight").text


def test_an_upload_shows_its_columns_and_left_out_rows_and_takes_corrections(fund, console):
    rows = "Prices of the day\ndate,symbol,close,Mine\n01/08/2025,NEW,1,10\n02/09/2025,NEW,1,11\n"
    rows += "03/09/2025,NEW,,\n"
    asked = console.upload(rows, units="furlongs")
    assert "Choose percent or fraction for Units" in text_of(asked)
    key = re.search(r'name="file" value="(.*?)"', asked.text)[1]
    again = {"file": key, "kind": "prices", "date_order": "dmy", "frequency": "daily"}
    page = console.finish(console.post("/data/upload", data=again))
    assert re.search("close Close .* Mine Not read", text_of(page))
    assert re.search("Title Prices of the day .* With no price 03/09/2025", text_of(page))
    corrected = again | {"column": ["adjusted=Mine", "ignore=close"]}
    page = console.finish(console.post("/data/upload", data=corrected))
    assert 'value="adjusted=Mine" selected' in page.text
    assert not fund.returns("NEW")
    console.confirm(page)
    assert fund.column("SELECT adjusted_close FROM price_history WHERE symbol = 'NEW'") == [10, 11]
    assert console.finish(console.post("/data/upload", data=again)).status_code == 400


def test_messages_name_the_consoles_pages_and_fields_and_stay_text():
    assert in_console("Pass --date-order dmy. Run `allocator import rates FILE` or `a <b>`.") == (
        'Set <b>Date order</b> dmy. Open <a href="/data?kind=rates#upload">Data › Upload rates</a> '
        "or <code>a &lt;b&gt;</code>."
    )
    assert "<code>a b=c</code>" in in_console("Pass --where 'a b=c'.")
    assert "<img" not in in_console(f"{HOSTILE} `allocator status {HOSTILE}`")
