"""Feeds, from the source to a published month."""

import json
import os
from itertools import count
from urllib.parse import parse_qs, urlsplit

import pytest

from tests.installation import SMALL
from tests.markets import import_market, price_table

HEADER = "date,symbol,adj_close\n"


@pytest.fixture
def inbox(tmp_path):
    (tmp_path / "inbox").mkdir()
    arrivals = count(1_700_000_000)

    def drop(name, text):
        (tmp_path / "inbox" / name).write_text(text)
        os.utime(tmp_path / "inbox" / name, (next(arrivals),) * 2)

    return drop


def test_a_folder_is_imported_in_order_once_and_past_a_bad_file(app, inbox):
    app("feed add drops --folder", app.folder / "inbox")
    inbox("z.csv", HEADER + "2024-11-29,XYZ,100\n2024-12-31,XYZ,110\n")
    inbox("bad.csv", HEADER + "2024-11-29,BAD,-1\n")
    inbox("a.csv", HEADER + "2024-11-29,XYZ,50\n2024-12-31,XYZ,60\n")
    for _ in range(2):
        assert "bad.csv" in app("feed pull", status=1).err
        assert (app.returns("XYZ")["2024-12"], app.value("SELECT count(*) FROM imports")) == (
            0.2,
            2,
        )
    assert "bad.csv" in app("feed list").out
    app("feed remove drops")
    assert app("feed list --format json").out == "[]\n"


def test_an_undated_list_in_a_folder_is_of_the_day_it_came(app, inbox):
    app("feed add members --kind constituents --index i --folder", app.folder / "inbox")
    inbox("list.csv", "symbol\nA\n")
    for day in "2025-10-15T15:00", "2025-10-16T15:00":
        app.set_clock(day)
        app("feed pull")
    assert app.column("SELECT day::text FROM constituent_lists") == ["2023-11-14"]


def test_a_list_at_a_url_keeps_membership_current(app, web):
    app(f"feed add members --url http://{web.address}/list.csv --kind constituents --index i")
    for day, names in ("08-01", "A\nB"), ("09-02", "A\nC"), ("10-01", "A\nB"):
        app.set_clock(f"2025-{day}T15:00")
        web.answer = lambda path, names=names: (200, f"symbol\n{names}\n")
        app("feed pull members")
    query = """SELECT c.first_day::text FROM constituents c JOIN symbols USING (security_id)
               WHERE symbol = 'B' AND c.retired_in IS NULL ORDER BY 1"""
    assert app.column(query) == ["2025-08-01", "2025-10-01"]


def test_a_service_is_asked_with_overlap_and_only_when_a_month_lacks_prices(app, web, monkeypatch):
    monkeypatch.setenv("TIINGO_API_KEY", "a-test-key")
    table = price_table()
    import_market(app, table.loc[:"2025-08"])
    app(f"strategy add core {SMALL}")
    app("backfill core --from 2025-09 --to 2025-09")
    lost = min(app.held("core", "2025-09"))

    def tiingo(path):
        parts = urlsplit(path)
        symbol, since = parts.path.split("/")[-2].upper(), parse_qs(parts.query)["startDate"][0]
        halved = table.loc[since:, symbol].dropna() / 2
        bars = [
            {"date": f"{day:%F}T00:00:00.000Z", "adjClose": p, "close": p}
            for day, p in halved.items()
        ]
        return (404, '{"detail": "Not found."}') if symbol == lost else (200, json.dumps(bars))

    web.answer = tiingo
    app(f"feed add prices --tiingo --url http://{web.address}")
    app.set_clock("2025-09-20T15:00")
    app("rebalance")
    assert web.seen == []
    app.set_clock("2025-10-01T15:00")
    assert f"Waiting for {lost}" in app("rebalance", status=1).err
    web.seen.clear()
    name, lost = lost, None
    app("rebalance")
    assert len(web.seen) == 1
    assert app.returns(name)["2025-09"] == pytest.approx(
        table[name].pct_change().iloc[-1], abs=1e-8
    )
    assert name in app.held("core", "2025-10")


def test_a_failed_feed_is_stored_with_the_month(market, web):
    web.answer = lambda path: (404, "")
    market(f"feed add members --url http://{web.address}/list.csv --kind constituents --index sim")
    market(f"strategy add core {SMALL}")
    market("rebalance")
    assert "Feed members" in market.value(
        "SELECT message FROM rebalance_notes WHERE code = 'feed_failed'"
    )


def test_a_service_fetches_a_fund_that_is_only_tracked(app, web, monkeypatch):
    monkeypatch.setenv("TIINGO_API_KEY", "a-test-key")
    table = price_table().dropna(axis=1).iloc[:, :3].set_axis(["A", "B", "SPY"], axis=1)

    def tiingo(path):
        prices = table[urlsplit(path).path.split("/")[-2].upper()].items()
        bars = [{"date": f"{day:%F}T00:00:00.000Z", "adjClose": p, "close": p} for day, p in prices]
        return 200, json.dumps(bars)

    web.answer = tiingo
    app(f"feed add prices --tiingo --url http://{web.address}")
    app("""strategy add core --set 'symbols=["A","B"]' --set window_years=3 --set track.SPY=1""")
    app("rebalance")
    assert app.column("SELECT symbol FROM active_weight_history WHERE weight = 0") == ["SPY"]
