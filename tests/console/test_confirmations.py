"""A confirmation acts once, and on exactly what was shown."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from allocator.store.imports.versions import next_version
from allocator.store.postgres.locks import Lock
from tests.console.serving import offers, serving, text_of
from tests.support import wait_for

PRICES = "date,symbol,adj_close\n2025-08-29,NEW,10\n2025-09-30,NEW,11\n"
LEAP = "date,symbol,adj_close\n2025-07-31,ODD,10\n2025-08-29,ODD,200\n"
STATEMENT = "symbol,quantity,price\nS001,100,\n"
TABLES = (
    "imports",
    "portfolios",
    "runs",
    "withdrawals",
    "pauses",
    "order_lists",
    "order_cancellations",
)


def stored(fund):
    return {table: fund.value(f"SELECT count(*) FROM {table}") for table in TABLES}


def with_record(fund):
    fund("holdings core --cash 100000 --positions", fund.file(STATEMENT))


def publish(fund, console):
    fund("withdraw core --month 2025-10 --reason test")
    return console.page("/strategy/decide", name="core")


def approve(fund, console):
    fund("strategy update core --set turnover_ceiling=0.001")
    fund("withdraw core --month 2025-10 --reason test")
    fund("rebalance", status=1)
    return console.page("/strategy/decide", name="core")


def review(fund, console):
    fund.load("prices", LEAP)
    return console.page("/data")


def undo(fund, console):
    fund.load("prices", LEAP)
    return console.submit("/data/undo", version=fund.value("SELECT max(id) FROM imports"))


def record(fund, console):
    return console.submit(
        "/account/upload", {"file": ("a.csv", STATEMENT)}, name="core", cash="500"
    )


def save(fund, console):
    with_record(fund)
    return console.page("/account/orders", name="core")


def cancel(fund, console):
    with_record(fund)
    fund("orders core --save")
    return console.page("/account/cancel", name="core")


def new_data(fund):
    fund.load("prices", PRICES.replace("NEW", "OTHER"))


def commands(*lines):
    return lambda fund: [fund(line) for line in lines]


WITHDRAW = "withdraw core --month 2025-10 --reason test"
# How to reach each form, the table that it adds to, and a change that must stop it.
FORMS = {
    "publish": (publish, "portfolios", commands("strategy update core --set size=11")),
    "approve": (approve, "portfolios", new_data),
    "withdraw": (
        lambda fund, console: console.page("/strategy/withdraw", name="core"),
        "withdrawals",
        commands(WITHDRAW, "rebalance"),
    ),
    "pause": (
        lambda fund, console: console.page("/strategy/pause", name="core"),
        "pauses",
        commands("strategy pause core", "strategy resume core"),
    ),
    "review": (review, "imports", commands("data reject ODD")),
    "undo": (undo, "imports", new_data),
    "import": (lambda fund, console: console.upload(PRICES), "imports", new_data),
    "record": (record, "imports", commands("account update core --set keep=S001")),
    "save": (save, "order_lists", commands(WITHDRAW, "rebalance")),
    "cancel": (
        cancel,
        "order_cancellations",
        commands("orders core --cancel", "orders core --save"),
    ),
}
FIELDS = {"reason": "A reason", "verdict": "accepted"}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_that_is_sent_many_times_at_once_acts_once(fund, console, form):
    reach, table, _ = FORMS[form]
    [action] = offers(reach(fund, console))
    before = stored(fund)
    with ThreadPoolExecutor(3) as pool:
        answers = list(pool.map(lambda _: console.submit(action, **FIELDS), range(3)))
    assert sorted(answer.status_code for answer in answers) == [200, 409, 409]
    assert (after := stored(fund))[table] == before[table] + 1
    assert "sent already" in console.submit(action, **FIELDS).text
    assert stored(fund) == after


@pytest.mark.parametrize("form", FORMS)
def test_nothing_happens_if_what_was_shown_has_changed(fund, console, form):
    reach, _, change = FORMS[form]
    page = reach(fund, console)
    change(fund)
    before = stored(fund)
    answer = console.confirm(page, **FIELDS)
    assert answer.status_code in (400, 409)
    assert re.search("nothing was (done|stored)", answer.text)
    assert stored(fund) == before


def test_an_import_under_way_is_awaited_with_progress_and_then_counts_as_a_change(fund, console):
    [action] = offers(console.upload(PRICES))
    with next_version(fund.session) as other:
        assert console.post(action).status_code == 303
        assert "<progress" in console.get(action).text
        assert "core" in console.page("/").text  # no other page waits
        other.close("prices", ["other.csv"], [], [])
    assert wait_for(lambda: console.get(action).status_code == 409)
    assert not fund.returns("NEW")


def test_no_import_can_come_between_the_check_and_the_write(fund, console, monkeypatch):
    def write(*_):
        could.append(
            fund.value("SELECT pg_try_advisory_xact_lock(:lock, 0)", lock=int(Lock.IMPORT))
        )
        return []

    could = []
    page = review(fund, console)
    monkeypatch.setattr("allocator.console.pages.data.review", write)
    console.confirm(page, **FIELDS)
    assert could == [False]


def test_a_feed_that_brings_news_stops_the_publication(fund, console):
    (folder := fund.folder / "feed").mkdir()
    fund("feed add vendor --folder", folder)
    page = publish(fund, console)
    fund.file(PRICES, "feed/new.csv")
    assert console.confirm(page).status_code == 409
    assert "Published" in console.confirm(console.page("/strategy/decide", name="core")).text


def test_a_reason_is_needed_and_goes_on_record(fund, console):
    page = approve(fund, console)
    assert "awaits approval" in text_of(console.page("/"))
    assert console.confirm(page, reason=" ").status_code == 400
    assert "Published" in console.confirm(page, reason="The board agreed").text
    assert "The board agreed" in fund("explain core").out
    for reason in "Audit", "Audit is over":
        console.confirm(console.page("/strategy/pause", name="core"), reason=reason)
    history = "SELECT paused, reason FROM pause_history ORDER BY changed_at"
    assert fund.rows(history) == [(True, "Audit"), (False, "Audit is over")]


def test_a_month_that_awaited_approval_is_not_offered_before_an_earlier_one(fund, console):
    approve(fund, console)
    fund("strategy pause core")
    assert "October 2025 awaits approval" in console.page("/strategy/decide", name="core").text
    fund("withdraw core --month 2025-09 --reason test")
    assert not offers(console.page("/strategy/decide", name="core"))
    fund("strategy resume core")
    assert "September 2025 awaits approval" in console.page("/strategy/decide", name="core").text


def test_a_form_expires_with_time_and_with_its_console(fund, console):
    page = console.page("/strategy/withdraw", name="core")
    with serving(fund) as restarted:
        assert restarted.confirm(page, **FIELDS).status_code == 410
    fund.set_clock("2025-10-15 16:31")
    assert console.confirm(page, **FIELDS).status_code == 410
    assert not stored(fund)["withdrawals"]


def test_only_outstanding_orders_can_be_downloaded(fund, console):
    page = cancel(fund, console)
    asked = {"name": "core", "list": fund.value("SELECT id FROM order_lists")}
    basket = console.page("/account/download", format="ibkr", percent="1", **asked)
    assert basket.text == fund("orders core --format ibkr --limit 0.01").out
    assert console.page("/account/download", **asked).text.startswith("symbol,side,quantity")
    assert "core has orders outstanding" in text_of(console.page("/"))
    console.confirm(page)
    assert console.get("/account/download", params=asked).status_code == 404
