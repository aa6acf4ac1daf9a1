"""The real yfinance, with only its HTTP session replaced."""

from datetime import date
from functools import lru_cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("yfinance")

from allocator.ingest.feeds import Feed, fetch, yahoo
from tests.ingest.feeds.fake_yahoo import PRICES, FakeYahoo, error, walk
from tests.ingest.reading import TODAY, read_all

EVE, EX_DAY = "2012-04-16", "2012-04-17"
OUTAGE = error(500, "Internal Server Error")


@pytest.fixture
def pauses(monkeypatch):
    pauses = []
    monkeypatch.setattr(yahoo, "time", SimpleNamespace(sleep=pauses.append))
    return pauses


@pytest.fixture
def site(monkeypatch, tmp_path, pauses):
    return FakeYahoo.installed(monkeypatch, tmp_path)


@pytest.fixture
def pull(site, tmp_path):
    def pull(*symbols, since=None):
        return fetch(Feed("y", "yahoo", "prices"), dict.fromkeys(symbols, since), tmp_path, TODAY)

    return pull


def paying():
    """A share that pays 4% on one day, rightly adjusted."""
    bars = walk("2012-01-03", "2012-06-29")
    bars.loc[EX_DAY, "dividend"] = 0.04 * bars.loc[EVE, "close"]
    bars.loc[EX_DAY:, PRICES] *= 0.96
    bars.loc[:EVE, "adjclose"] *= 0.96
    return bars


def saved(fetched):
    (file,) = fetched.files
    return pd.read_csv(file, index_col="date", parse_dates=True)


def adjusted(fetched):
    return saved(fetched)["adj_close"]


def lately(bars):
    """yfinance looks at the quote, and asks for hourly bars, only for recent days."""
    end = pd.Timestamp.now().normalize() - pd.Timedelta(days=3)
    return bars.set_axis(pd.bdate_range(end=end, periods=len(bars)))


def pull_today(symbol, folder):
    return fetch(Feed("y", "yahoo", "prices"), {symbol: None}, folder, pd.Timestamp.now().date())


def test_splits_are_undone_and_a_rate_limit_is_retried(site, pull, pauses):
    bars = walk("2024-06-12", "2024-06-14").assign(split=[0, 2.0, 0], adjclose=[49.0, 51, 52])
    site.list("BF-B", bars.assign(**{name: [50.0, 51, 52] for name in PRICES[:4]}))
    site.faults["BF-B"] = [(429, "Too Many Requests")] * 2  # yfinance tries twice itself
    fetched = pull("BF.B", "GONE")
    assert read_all("prices", *fetched.files).rows("symbol date price raw_close") == [
        ("BF.B", "2024-06-12", 49, 100),
        ("BF.B", "2024-06-13", 51, 51),
    ]
    assert [failure[:5] for failure in fetched.failures] == ["GONE:"]
    assert fetched.unfetched == []
    assert pauses == [1]


@pytest.mark.parametrize(
    ("said", "unit"), [("GBp", "GBX"), ("GBP", "GBP"), ("ZAc", "ZAC"), (None, "")]
)
def test_closes_keep_their_unit_and_their_digits(site, pull, said, unit):
    bars = walk("2024-05-01", "2024-06-12", level=250)
    site.list("VOD.L", bars, said, "Europe/London")
    fetched = pull("VOD.L")
    rows = read_all("prices", *fetched.files).rows("date raw_close currency")
    assert [row[1:] for row in rows] == [(close, unit) for close in bars["close"]]
    assert f",{bars['close'].iloc[0]},{bars['close'].iloc[0]}," in fetched.files[0].read_text()
    assert fetched.warnings == []


@pytest.mark.parametrize("when", [lately, pd.DataFrame.copy])
@pytest.mark.parametrize(
    ("unit", "stored", "days", "scale"),
    [
        *(("GBp", "GBX", days, 0.01) for days in (1, 5, 100, 129)),
        ("ZAc", "ZAC", 5, 0.01),
        ("GBP", "GBP", 5, 100),
        ("GBP", "GBP", 129, 100),
        ("USD", "USD", 5, 100),
    ],
)
def test_closes_are_in_the_unit_of_the_quote(site, tmp_path, when, unit, stored, days, scale):
    truth = when(walk("2012-01-03", "2012-06-29", level=14_900))
    bars = truth.copy()
    bars.loc[bars.index[-days:], PRICES] *= scale
    site.list("A.L", bars, unit, "Europe/London", quote=truth["close"].iloc[-1] * 1.01)
    fetched = pull_today("A.L", tmp_path)
    assert np.allclose(saved(fetched)[["adj_close", "raw_close"]], truth[["adjclose", "close"]])
    assert set(
        read_all("prices", *fetched.files, today=pd.Timestamp.now().date()).rows("currency")
    ) == {(stored,)}
    assert "Check" in fetched.warnings[0]


@pytest.mark.parametrize(("quote", "warnings"), [(1.05, 0), (2, 1), (10, 1)])
def test_a_quote_that_no_unit_explains_changes_nothing(site, pull, quote, warnings):
    bars = walk("2024-06-03", "2024-06-07")
    site.list("A", bars, quote=quote * bars["close"].iloc[-1])
    fetched = pull("A")
    assert list(saved(fetched)["raw_close"]) == list(bars["close"])
    assert ["Yahoo's quote" in warning for warning in fetched.warnings] == [True] * warnings


@pytest.mark.parametrize("gap", [20, -1])
@pytest.mark.parametrize("unit", ["GBp", "USD"])
def test_a_failed_hourly_request_leaves_the_unit(site, tmp_path, unit, gap):
    bars = lately(walk("2012-01-03", "2012-06-29", level=250))
    bars.loc[bars.index[gap], ["open", "high", "low"]] = 0
    site.list("A.L", bars, unit, "Europe/London", quote=bars["close"].iloc[-1])
    rows = saved(pull_today("A.L", tmp_path))
    assert any(asked["interval"] != "1d" for _, asked in site.charts)
    assert set(rows["currency"]) == {unit}
    assert np.allclose(rows["raw_close"], bars["close"])


def test_a_pull_corrects_pence_that_were_stored_as_pounds(app, site):
    bars = walk("2025-08-01", "2025-09-15", level=14_900)
    wrong = bars.assign(raw_close=bars["close"], currency="GBP").rename_axis("date")
    app.load("prices", wrong[["adjclose", "raw_close", "currency"]].to_csv(), "--symbol A.L")
    site.list("A.L", bars, "GBp", "Europe/London", quote=bars["close"].iloc[-1])
    app("feed add free --yahoo --symbols A.L")
    app("feed pull")
    stored = "SELECT raw_close, currency FROM prices WHERE retired_in IS NULL ORDER BY day DESC"
    assert app.rows(stored)[0] == (bars["close"].iloc[-1], "GBX")


@pytest.mark.parametrize(
    ("dividend", "gain", "allowed_for"),
    [
        *((0, 0.1, 0), (0, 0.1, 0.1)),
        *((0.01, 0.09, 0), (0.01, 0.09, 0.01), (0.01, 0.09, 0.1)),
        *((0.06, 0.04, 0.06), (0.06, 0.04, 0.1)),
        *((0.1, 0.08, 0.1), (0.1, 0.08, 0.18)),  # the dividend includes the gain
    ],
)
def test_a_funds_capital_gain_counts_once(site, pull, dividend, gain, allowed_for):
    bars = walk("2012-01-03", "2012-06-29").assign(gain=0.0)
    truth, eve = 0.9 * bars["close"], bars.loc[EVE, "close"]
    bars.loc[EX_DAY, ["dividend", "gain"]] = dividend * eve, gain * eve
    bars.loc[EX_DAY:, PRICES] *= 0.9
    bars.loc[:EVE, "adjclose"] *= 1 - allowed_for
    site.list("FUND", bars)
    fetched = pull("FUND")
    assert np.allclose(adjusted(fetched), truth)
    paid = saved(fetched)["dividend"]
    assert [paid[EX_DAY], paid.sum()] == pytest.approx([0.1 * eve] * 2)
    assert ["2012-04 from" in text for text in fetched.warnings] == [True] * (allowed_for != 0.1)


@pytest.mark.parametrize("has_price", [True, False])
def test_actions_and_closes_are_as_of_their_day_despite_a_split_today(site, pull, has_price):
    bars = walk("2024-06-07", "2024-06-14").assign(**dict.fromkeys(PRICES, 20.0))
    bars = bars.assign(split=[0, 0, 0, 1.5, 0, 2], dividend=[0, 0.1, 0, 0.2, 0, 0])
    bars["adjclose"] *= [0.995 * 0.99, 0.99, 0.99, 1, 1, 1]
    if not has_price:
        bars.loc["2024-06-14", PRICES] = np.nan
    site.list("A", bars)
    rows = saved(fetched := pull("A"))
    imported = read_all("prices", *fetched.files).rows("date raw_close split dividend")
    assert ("2024-06-12", 40, 1.5, 0.4) in imported
    assert list(rows["raw_close"]) == [60, 60, 60, 40, 40]
    assert list(rows["split"]) == [1, 1, 1, 1.5, 1]
    assert list(rows["dividend"]) == [0, 0.3, 0, 0.4, 0]


@pytest.mark.parametrize("paid", [0.002, 0.008, 0.04])
@pytest.mark.parametrize("stated_in", [1, 0.01, 0.0127], ids=["pence", "pounds", "dollars"])
def test_a_dividend_is_in_the_unit_of_the_close(site, pull, paid, stated_in):
    bars = walk("2012-01-03", "2012-06-29", level=2500)
    pence = paid * bars.loc[EVE, "close"]
    bars.loc[EX_DAY, "dividend"] = pence * stated_in
    bars.loc[EX_DAY:, PRICES] *= 1 - paid
    bars.loc[:EVE, "adjclose"] *= 1 - paid
    site.list("A.L", bars, "GBp", "Europe/London")
    rows = saved(pull("A.L"))
    assert np.allclose(rows["adj_close"], bars["adjclose"])
    assert rows.loc[EX_DAY, "dividend"] == pytest.approx(pence)


def test_yfinance_may_pass_its_client_a_new_keyword(site, pull, monkeypatch):
    from yfinance.data import YfData

    get, seen = YfData.get, []

    def newer(self, url, params=None, timeout=30, retries=0):
        seen.append(retries)
        return get(self, url, params, timeout)

    def cached(self, url, params=None, timeout=30):
        return self.get(url, params, timeout, retries=2)

    monkeypatch.setattr(YfData, "get", newer)
    monkeypatch.setattr(YfData, "cache_get", lru_cache(0)(cached))
    site.list("A", walk("2024-06-03", "2024-06-07"))
    assert len(adjusted(pull("A"))) == 5
    assert 2 in seen


@pytest.mark.parametrize("gone", ["data.YfData.cache_get", "utils.parse_quotes"])
def test_a_library_that_breaks_is_blamed_and_not_retried(site, pull, pauses, monkeypatch, gone):
    monkeypatch.delattr(f"yfinance.{gone}")
    for symbol in "ABCDEFG":
        site.list(symbol, walk("2024-06-03", "2024-06-07"))
    fetched = pull(*"ABCDEFG")
    assert (fetched.unfetched, pauses) == (list("ABCDEFG"), [])
    for failure in fetched.failures:
        assert "yfinance failed (AttributeError)" in failure
        assert "Pull again" not in failure


def without_the_split(bars):
    bars.loc["2012-05-15", "split"] = 2
    bars.loc[:"2012-05-14", [*PRICES, "dividend"]] *= 2
    bars.loc[:"2012-05-14", "volume"] //= 2


def without_the_dividend(bars):
    bars["adjclose"] = bars["close"]


def with_the_dividend_in_cents(bars):
    bars["dividend"] *= 100
    bars.loc[:EVE, "adjclose"] = -3 * bars["close"]


def with_a_day_in_cents(bars):
    bars.loc["2012-02-15", PRICES] *= 100


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (without_the_split, "2012-05 from -4"),
        (without_the_dividend, "2012-04 from"),
        (with_the_dividend_in_cents, "negative"),
        (with_a_day_in_cents, "2012-02-15 from +9"),
    ],
)
def test_known_errors_are_repaired_and_named_at_no_further_request(site, pull, spoil, said):
    spoil(bars := paying())
    site.list("A", bars)
    fetched = pull("A")
    assert np.allclose(adjusted(fetched), paying()["adjclose"], rtol=1e-9)
    assert said in " ".join(fetched.warnings)
    assert site.asked() == ["A"]


@pytest.mark.parametrize(
    ("day", "column", "value"),
    [
        (EVE, "adjclose", -3.0),
        (EVE, "adjclose", np.inf),
        (EX_DAY, "adjclose", 0.0),
        (EX_DAY, "close", -3.0),
        ("2012-02-29", "close", np.inf),
    ],
)
def test_an_impossible_value_is_left_out_and_spoils_no_other(site, pull, day, column, value):
    bars, truth = paying(), paying()["adjclose"]
    bars.loc[day, column] = value
    site.list("A", bars)
    fetched = pull("A")
    kept = truth.drop(day) if column == "adjclose" else truth
    assert np.allclose(adjusted(fetched), kept, rtol=1e-3)
    assert len(read_all("prices", *fetched.files).rows("date")) == len(kept)
    assert fetched.warnings == [f"A: left out a negative, zero or infinite price on {day}."]


@pytest.mark.parametrize(("hourly", "said"), [(None, 0), (OUTAGE, 1)])
def test_the_repair_goes_on_without_hourly_bars(site, tmp_path, hourly, said):
    today = pd.Timestamp.now().normalize()  # yfinance asks for hours of the last two years only
    bars = paying().set_axis(pd.bdate_range(end=today - pd.Timedelta(days=9), periods=129))
    truth = bars["adjclose"].drop(bars.index[20])
    without_the_dividend(bars)
    bars.loc[bars.index[20], PRICES] = np.nan
    site.list("A", bars)
    site.hourly = hourly or site.hourly
    fetched = fetch(Feed("y", "yahoo", "prices"), {"A": None}, tmp_path, today.date())
    assert np.allclose(adjusted(fetched), truth)
    assert sum("did not give all" in warning for warning in fetched.warnings) == said


def test_a_failed_repair_leaves_yahoos_own_prices_and_says_so(site, pull):
    site.list("A.L", paying(), "GBp", "Europe/London")
    _, body = site._chart("A.L", {"interval": "1d"})
    for dividend in body["chart"]["result"][0]["events"]["dividends"].values():
        dividend["currency"] = "USD"  # and Yahoo has no exchange rate
    site.faults["A.L"] = [(200, body)] * 2
    fetched = pull("A.L")
    assert np.allclose(adjusted(fetched), paying()["adjclose"])
    assert {unit for (unit,) in read_all("prices", *fetched.files).rows("currency")} == {"GBX"}
    assert "could not repair" in fetched.warnings[0]


@pytest.mark.parametrize(
    "fault",
    [
        OUTAGE,
        (503, "<html>Will be right back</html>"),
        (200, "<html>Will be right back</html>"),
        (401, {"finance": {"error": {"code": "Unauthorized"}}}),
        error(200, "Internal Server Error"),
        ConnectionResetError(),
    ],
)
def test_an_outage_is_retried_and_is_neither_a_delisting_nor_remembered(site, pull, pauses, fault):
    site.list("A", walk("2024-06-03", "2024-06-07"))
    for _ in range(2):  # first in the look-up of its time zone, and then in its prices
        site.faults["A"], site.charts[:], pauses[:] = [fault] * 99, [], []
        fetched = pull("A")
        assert (fetched.unfetched, pauses) == (["A"], [1, 4, 16])
        assert len(site.charts) >= 4
        assert "Pull again later" in fetched.failures[0]
        site.faults.clear()
        assert len(adjusted(pull("A"))) == 5


def test_a_symbol_that_was_unknown_is_asked_for_again(site, pull, pauses):
    assert "delisted" in pull("NEW").failures[0]
    site.list("NEW", walk("2020-06-01", "2020-06-05"))
    assert len(adjusted(pull("NEW"))) == 5
    ended = pull("NEW", since=date(2024, 4, 1))
    assert (ended.files, ended.unfetched, pauses) == ([], [], [])


def test_a_pull_gives_only_the_days_asked_for(site, pull):
    site.list("A", paying())
    assert adjusted(pull("A", since=date(2012, 5, 1))).index[0] == pd.Timestamp("2012-05-01")


@pytest.mark.parametrize(
    ("symbol", "spelling"),
    [
        *(("MKC.V", "MKC-V"), ("BAC.PL", "BAC-PL"), ("BAC.PR.L", "BAC-PL"), ("BAC.PA", "BAC-PA")),
        *(("LEN.B", "LEN-B"), ("GTN.WT", "GTN-WT"), ("BT.A.L", "BT-A.L"), ("REI-UN.TO",) * 2),
        *(("VOD.LN", "VOD.L"), ("AAA.UW", "AAA"), ("700.HK", "0700.HK"), ("ERIC.SS", "ERIC.ST")),
        *(("SAP.XETR", "SAP.DE"), ("BHP.AU", "BHP.AX"), ("OPAP.AT",) * 2, ("ISA.CL",) * 2),
        *((name, name) for name in ("NFG.V", "AIR.PA", "7203.T", "SAP.F", "PTT.BK", "^GSPC")),
    ],
)
def test_a_class_has_a_dash_and_an_exchange_a_dot(site, pull, symbol, spelling):
    site.list(spelling, walk("2024-06-03", "2024-06-07"))
    assert read_all("prices", *pull(symbol).files).rows("symbol") == [(symbol,)] * 5
    assert site.asked() == [spelling]


def test_what_was_repaired_or_left_out_is_on_record_and_old_errors_can_be_mended(app, site):
    bars = paying()
    without_the_dividend(bars)
    app.load("prices", bars[["adjclose"]].rename_axis("date").to_csv(), "--symbol A")
    bars.loc["2012-02-15", "adjclose"] = -1
    site.list("A", bars)
    app("feed add free --yahoo --symbols A")
    said = app("feed pull --whole").err
    truth = paying()["adjclose"]
    assert app.returns("A")["2012-04"] == pytest.approx(
        truth["2012-04-30"] / truth["2012-03-30"] - 1
    )
    kept = " ".join(app.value("SELECT warnings FROM import_history WHERE data_version = 2"))
    for text in ("price on 2012-02-15", "repaired Yahoo's return for 2012-04"):
        assert said.count(text) == kept.count(text) == 1


def test_one_feed_serves_strategies_on_two_exchanges_each_on_its_own_morning(app, site):
    homes = {
        "us": ("NYSE", "America/New_York", ["A", "B"]),
        "jp": ("JPX", "Asia/Tokyo", ["1.T", "2.T"]),
    }
    for name, (calendar, zone, symbols) in homes.items():
        for seed, symbol in enumerate(symbols):
            site.list(symbol, walk("2024-07-01", "2025-10-01", seed=seed), zone=zone)
        settings = f"--set calendar={calendar} --set window_years=1 --set model=equal_weight"
        app(f"strategy add {name} {settings} --set", f"symbols={symbols}")
    app("feed add free --yahoo")
    app.set_clock("2025-09-15T15:00")
    app("rebalance")
    site.charts.clear()
    app.set_clock("2025-10-01T08:00+09:00")
    assert "jp 2025-10 published" in app("rebalance").out
    assert sorted(site.asked()) == ["1.T", "2.T"]
    assert str(app.value("SELECT max(day) FROM price_history")) == "2025-09-30"
    app.set_clock("2025-10-01T08:00-04:00")
    assert "us 2025-10 published" in app("rebalance").out
    assert app.column("SELECT flags FROM rebalance_history") == [[]] * 4


def test_the_spelling_that_answered_is_kept(app, site):
    site.list("MKC-V", walk("2025-08-01", "2025-09-15"))
    app("feed add free --yahoo --symbols MKC-V")
    app("feed pull")
    site.listings = {"MKC.V": (walk("2025-08-01", "2025-10-10", 2), "CAD", "America/Toronto")}
    assert "delisted" in app("feed pull", status=1).err


@pytest.mark.parametrize(("flags", "asked"), [("", "SAN.PA"), ("--calendar NYSE", "SAN-PA")])
def test_the_calendar_chooses_between_two_companies(app, site, flags, asked):
    for spelling in "SAN.PA", "SAN-PA":
        site.list(spelling, walk("2025-08-01", "2025-09-15"))
    app(f"feed add free --yahoo --symbols SAN-PA {flags}")
    app("feed pull")
    assert site.asked() == [asked]
