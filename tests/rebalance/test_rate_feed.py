"""The Yahoo feed fetches the exchange rates that strategies need."""

from types import SimpleNamespace

import pandas as pd
import pytest

pytest.importorskip("yfinance")

from allocator.ingest.feeds import yahoo
from tests.ingest.feeds.fake_yahoo import FakeYahoo, error, walk

DAYS = pd.bdate_range("2025-03-03", "2025-10-15")


def rising(level):
    return pd.Series([round(level * (1 + n / 5000), 6) for n in range(len(DAYS))], DAYS)


def stored(app, pair):
    query = "SELECT day, rate FROM rate_history WHERE pair = :pair"
    return {pd.Timestamp(day): rate for day, rate in app.rows(query, pair=pair)}


@pytest.fixture
def site(app, monkeypatch, tmp_path):
    monkeypatch.setattr(yahoo, "time", SimpleNamespace(sleep=lambda _: None))
    site = FakeYahoo.installed(monkeypatch, tmp_path)
    site.list("A", walk("2025-04-01", "2025-10-14"))
    site.list("B.L", walk("2025-04-01", "2025-10-14"), "GBp", "Europe/London")
    site.list("C.L", walk("2025-04-01", "2025-10-14"), "EUR", "Europe/London")
    site.list_pair("GBPUSD=X", rising(1.3))
    site.list_pair("EURUSD=X", rising(1.1))
    app("strategy add core --set base_currency=USD --set", 'symbols=["A","B.L","C.L"]')
    app("feed add free --yahoo")
    return site


def test_it_states_currencies_and_fetches_their_pairs_on_londons_days(app, site):
    app.load("benchmarks", "date,symbol,close\n2025-09-30,SPC,9\n", "--currency JPY")
    site.list_pair("JPY=X", rising(150))
    app.set_clock("2025-10-13T23:30")  # the 14th has begun in London, and not in UTC or New York
    assert "arning" not in app("feed pull").err
    query = "SELECT symbol, currency FROM currency_history WHERE NOT is_assumed"
    assert dict(app.rows(query)) == {"A": "USD", "B.L": "GBP", "C.L": "EUR", "^SPC": "JPY"}
    for pair, level in ("GBPUSD", 1.3), ("EURUSD", 1.1), ("USDJPY", 150):
        assert stored(app, pair) == rising(level)[:"2025-10-13"].to_dict()
    app.set_clock("2025-10-15T22:30")
    app("feed pull")
    assert stored(app, "EURUSD") == rising(1.1)[:"2025-10-14"].to_dict()


def test_it_fetches_for_holdings_and_cash_and_either_way_up(app, site):
    app("feed pull")
    app.load("prices", "symbol,date,adj_close,close\nD.SW,2025-10-14,9,9\n")
    chf, cad = rising(1.2)[:"2025-10-14"], rising(1.4)[:"2025-10-14"]
    app.load("rates", f"date,CHFUSD,USDCAD\n2025-10-14,{chf.iloc[-1]},{cad.iloc[-1]}\n")
    positions = app.file("symbol,quantity,price\nD.SW,5,9\n")
    app("holdings core --cash CAD=100 --positions", positions)
    site.list_pair("CHFUSD=X", chf)
    site.list_pair("USDCAD=X", cad)
    app("feed pull")
    assert (stored(app, "CHFUSD"), stored(app, "USDCAD")) == (chf.to_dict(), cad.to_dict())


def test_it_restates_another_source_only_when_asked_for_whole_histories(app, site):
    theirs = rising(1.102)["2025-06":"2025-09"]
    app.load("rates", theirs.rename("EURUSD").to_csv(index_label="date"))
    assert "restated" not in app("feed pull").err
    assert stored(app, "EURUSD") == rising(1.1)[:"2025-10-14"].to_dict() | theirs.to_dict()
    assert "restated" in app("feed pull --whole").err
    assert stored(app, "EURUSD") == rising(1.1)[:"2025-10-14"].to_dict()


def test_a_pair_that_fails_loses_nothing_else_and_is_asked_for_again(app, site):
    site.faults["GBPUSD=X"] = [error(500, "Internal Server Error")] * 20
    assert "GBPUSD: Yahoo" in app("feed pull", status=1).err
    assert (bool(stored(app, "EURUSD")), stored(app, "GBPUSD")) == (True, {})
    assert app.value("SELECT unfetched FROM feeds") == ["GBPUSD"]
    site.faults.clear()
    app("feed pull")
    assert stored(app, "GBPUSD")
    del site.listings["EURUSD=X"]
    assert "EURUSD: Yahoo has no rates" in app("feed pull --whole", status=1).err


def test_a_spike_is_left_out_and_its_warning_stays_with_its_pair(app, site):
    site.list_pair("EURUSD=X", rising(1.1).mask(DAYS == "2025-06-10", 110))
    site.list_pair("GBPUSD=X", rising(1.3).mask(DAYS > "2025-06-10", 130))
    assert "GBPUSD: the service's rates were refused" in app("feed pull", status=1).err
    assert pd.Timestamp("2025-06-10") not in stored(app, "EURUSD")
    assert app.value("SELECT warnings FROM imports WHERE kind = 'rates'") == [
        "EURUSD: left out a spike on 2025-06-10. Check it elsewhere."
    ]
