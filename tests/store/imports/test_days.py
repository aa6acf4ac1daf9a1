"""Daily prices: kept, restated and moved, and always compounding to the month."""

from hashlib import sha256
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from tests.store.imports.test_restatements import prices, suspects

MONTHS = Month.parse("2024-01").through(Month.parse("2024-12"))
DAYS = pd.to_datetime([day for m in MONTHS for day in trading_calendar("NYSE").sessions(m)])
MONTHLY = "--units fraction --frequency monthly"
TRUE = pd.Series(100 * np.cumprod(1 + np.random.default_rng(0).normal(0, 0.01, len(DAYS))), DAYS)


def load(app, series, symbol="XYZ", kind="prices", flags=""):
    column = "adj_close" if kind == "prices" else "return"
    frame = pd.DataFrame({"date": series.index, "symbol": symbol, column: series})
    return app.load(kind, frame.to_csv(index=False), flags)


def stored(app, column="total_return", view="daily_return_history"):
    rows = app.rows(f"SELECT day, {column} FROM {view} ORDER BY day")
    return pd.Series([x for _, x in rows], pd.to_datetime([day for day, _ in rows]), float)


def assert_holds(app, series):
    """The days are the series', and compound to the months."""
    daily, true = stored(app).dropna(), series.pct_change().dropna()
    assert list(daily.index) == list(true.index)
    assert daily.to_numpy() == pytest.approx(true.to_numpy(), abs=1e-9)
    assert_compounds(app)


def assert_compounds(app):
    gaps = app.column(
        """SELECT abs(exp(sum(ln(1 + d.total_return))) - 1 - m.total_return)
           FROM daily_return_history d JOIN return_history m
               ON (m.security_id, m.month) = (d.security_id, date_trunc('month', d.day))
           WHERE m.total_return IS NOT NULL GROUP BY m.security_id, m.month, m.total_return"""
    )
    assert max(gaps) < 1e-12


def test_every_day_is_kept_with_both_prices(app):
    frame = pd.DataFrame({"date": DAYS, "adj_close": TRUE, "close": (2 * TRUE).round(2)})
    app.load("prices", frame.to_csv(index=False), "--symbol XYZ")
    assert_holds(app, TRUE)
    assert stored(app, "adjusted_close", "price_history").tolist() == TRUE.tolist()
    assert stored(app, "close", "price_history").tolist() == frame["close"].tolist()
    assert app.value("SELECT sum(pg_column_size(d)) FROM daily_prices d") < 26 * len(DAYS)


def test_a_monthly_file_keeps_no_days(market):
    assert market.value("SELECT count(*) FROM daily_return_history") == 0
    assert market.value("SELECT count(*) FROM price_history WHERE symbol = 'S001'") == 70


def test_a_rescaled_download_rewrites_no_days_and_shows_its_prices(app):
    load(app, TRUE)
    assert "daily prices" not in load(app, TRUE / 4).out
    assert stored(app, "adjusted_close", "price_history").to_numpy() == pytest.approx(TRUE / 4)


@pytest.mark.parametrize(("error", "scale"), [(1.002, 1), (1.1, 0.5), (2, 1), (100, 0.987)])
def test_a_short_download_corrects_any_day_at_any_scale(app, error, scale):
    for day in "2024-08-21", "2024-08-30", "2024-09-03", "2024-10-04":
        load(app, TRUE[:"2024-10-04"].mask(lambda s, d=day: s.index == d, TRUE * error))
        load(app, TRUE["2024-08-21":"2024-10-04"] * scale)
        assert_holds(app, TRUE[:"2024-10-04"])
        assert suspects(app) == []


@pytest.mark.parametrize(
    "days",
    [
        ["2024-03-13"],
        ["2024-03-28"],
        ["2024-04-01"],
        ["2024-12-31"],
        ["2024-02-14", "2024-06-12", "2024-10-16"],
        ["2024-03-13", "2024-03-14"],
        ["2024-03-28", "2024-06-28"],
    ],
)
def test_single_days_are_restated(app, days):
    load(app, TRUE[:"2024-06-14"] * 2)
    load(app, TRUE["2024-06-03":])
    shown = stored(app, "adjusted_close", "price_history")
    errors = pd.Series(1 + 0.03 * np.arange(1, len(days) + 1), pd.to_datetime(days))
    load(app, (shown * errors).dropna())
    assert_holds(app, TRUE * errors.reindex(DAYS, fill_value=1))


def test_single_daily_returns_are_restated(app):
    returns = TRUE.pct_change().dropna()
    load(app, returns, kind="returns", flags="--units fraction")
    returns[["2024-03-13", "2024-07-01"]] = 0.05, -0.04
    fixes = returns[["2024-03-13", "2024-07-01"]]
    load(app, fixes, kind="returns", flags="--units fraction --frequency daily")
    assert_holds(app, pd.concat([pd.Series([1.0], DAYS[:1]), (1 + returns).cumprod()]))
    assert suspects(app) == []


@pytest.mark.parametrize("seed", range(5))
def test_downloads_in_any_order_overlap_and_scale_give_the_true_days(app, seed):
    chance = np.random.default_rng(seed)
    cuts = [0, *sorted(chance.choice(range(20, 240, 10), 5, replace=False)), len(DAYS)]
    pieces = [TRUE.iloc[max(a - chance.integers(2, 40), 0) : b] for a, b in pairwise(cuts)]
    for piece in pieces[:: chance.choice([1, -1])]:
        load(app, piece * chance.uniform(0.1, 10))
    assert_holds(app, TRUE)
    assert suspects(app) == []


def test_a_file_a_day_builds_the_month(app):
    for day, price in TRUE["2024-01-29":"2024-02-06"].items():
        prices(app, f"{day:%F} {price}")
    assert_holds(app, TRUE["2024-01-29":"2024-02-06"])


def test_a_monthly_correction_moves_the_day_that_it_is_about(app):
    load(app, TRUE)
    corrected = TRUE.mask(DAYS == "2024-05-31", TRUE * 1.1)
    load(app, corrected.groupby(DAYS.month).tail(1) / 3)
    assert_holds(app, corrected)


def test_a_restated_monthly_return_falls_on_the_last_day(app):
    load(app, TRUE)
    result = load(app, pd.Series([0.2], pd.to_datetime(["2024-05-31"])), "XYZ", "returns", MONTHLY)
    assert "falls on its last day: XYZ (2024-05)" in result.err
    changed = (stored(app) - TRUE.pct_change()).abs() > 1e-9
    assert list(DAYS[changed]) == [pd.Timestamp("2024-05-31")]
    assert_compounds(app)


def test_a_monthly_close_completes_a_month_of_days(app):
    load(app, TRUE[:"2024-05-15"])
    load(app, TRUE[["2024-04-30", "2024-05-31"]])
    assert_holds(app, pd.concat([TRUE[:"2024-05-15"], TRUE[["2024-05-31"]]]))


@pytest.mark.parametrize("new_from", ["2024-06-12", "2024-01-02"])
def test_days_follow_a_ticker_change(app, new_from):
    load(app, TRUE[:"2024-06-11"], "OLD")
    load(app, TRUE[new_from:], "NEW")
    app.load("symbols", "old,new,date\nOLD,NEW,2024-06-12\n")
    assert_holds(app, TRUE)
    spans = "SELECT symbol, max(day)::text FROM daily_return_history GROUP BY 1 ORDER BY 2"
    assert app.rows(spans) == [("OLD", "2024-06-11"), ("NEW", "2024-12-31")]


def test_days_after_a_delisting_are_another_companys(app):
    load(app, TRUE)
    app.load("delistings", "symbol,date\nXYZ,2024-06-28\n")
    assert app.value("SELECT count(DISTINCT security_id) FROM daily_return_history") == 2
    assert np.isnan(stored(app)["2024-07-01"])


def test_a_verdict_covers_the_months_days(app):
    load(app, TRUE)
    app("data reject XYZ --month 2024-06")
    query = "SELECT DISTINCT status FROM daily_return_history WHERE day::text LIKE '2024-06%'"
    assert app.column(query) == ["rejected"]


def test_days_survive_a_backup(app, install):
    load(app, TRUE)
    app("db backup", app.folder / "all.zip")
    restored = install()
    restored("db restore", app.folder / "all.zip")
    assert_holds(restored, TRUE)


def test_files_that_the_first_format_imported_add_their_days_and_change_no_month(app):
    frame = pd.DataFrame({"date": DAYS, "symbol": "XYZ", "adj_close": TRUE})
    file = app.file(frame.to_csv(index=False), "daily.csv")
    app("import prices", file)
    corrected = TRUE.mask(DAYS == "2024-05-31", TRUE * 1.1)
    load(app, corrected[["2024-05-31"]])
    # As that format left things: no days, and one digest an import.
    app.session.run(
        """ALTER TABLE daily_prices DISABLE TRIGGER USER; DELETE FROM daily_prices;
           ALTER TABLE imports DISABLE TRIGGER USER; DELETE FROM known_files"""
    )
    digest = sha256(
        b"('prices', None, False, Options(today=datetime.date(1, 1, 1), calendar='NYSE', "
        b"symbol=None, date_order=None, units=None, decimal=None, frequency=None, encoding=None, "
        b"sheet=None, as_of=None))"
    )
    digest.update(b"'daily.csv'" + sha256(file.read_bytes()).digest())
    app.session.run("UPDATE imports SET digest = :digest WHERE id = 1", digest=digest.hexdigest())
    months = app.rows("TABLE return_history")
    assert "Only days are added" in app("import prices", file).out
    assert app.rows("TABLE return_history") == months
    assert_holds(app, corrected)
    assert "already imported" in app("import prices", file).out


def test_data_check_lists_spikes_and_unchanged_prices(app):
    series = TRUE.mask(DAYS == "2024-03-13", TRUE * 2)
    series["2024-06-03":"2024-06-21"] = series["2024-06-03"]
    load(app, series)
    found = app("data check --format csv").out.splitlines()[1:]
    assert [line.split(",")[:3] for line in found] == [
        ["spike", "XYZ", "2024-03-01"],
        ["unchanged", "XYZ", "2024-06-01"],
    ]
    assert "2024-03-13" in found[0]
    assert "13 days from 2024-06-04" in found[1]


def with_closes(app, series, scale=1.0, close_scale=1.0):
    frame = pd.DataFrame({"adj_close": series * scale, "close": series * close_scale})
    return app.load("prices", frame.rename_axis("date").to_csv(), "--symbol XYZ")


@pytest.mark.parametrize(
    ("wrong", "download"),
    [
        (("2024-08-29", "2024-08-30"), ("2024-08-29", "2024-08-30")),
        (("2024-08-27", "2024-08-30"), ("2024-08-26", "2024-08-30")),
        (("2024-08-21", "2024-08-30"), ("2024-08-21", "2024-10-04")),
    ],
)
def test_unadjusted_closes_tell_a_run_of_corrections_from_a_rescaling(app, wrong, download):
    mistaken = TRUE.copy()
    mistaken[slice(*wrong)] *= 1.1
    with_closes(app, mistaken)
    with_closes(app, TRUE[slice(*download)], scale=0.99)
    assert_holds(app, TRUE)


def test_a_plain_close_that_is_adjusted_for_a_small_split_is_no_correction(app):
    with_closes(app, TRUE[:"2024-09-13"])
    with_closes(app, TRUE["2024-08-21":], scale=0.8, close_scale=0.8)
    assert_holds(app, TRUE)


def test_monthly_downloads_on_a_new_scale_leave_the_months_after_them_alone(app):
    closes = TRUE.groupby(DAYS.month).tail(1)
    for part in closes, closes["2024-06":"2024-10"] * 0.8, closes["2024-06":"2024-11"] * 0.8:
        load(app, part)
    assert app.returns("XYZ")["2024-12"] == pytest.approx(closes.pct_change().iloc[-1], abs=1e-8)


@pytest.mark.parametrize(("time", "is_warned"), [("15:00", True), ("23:30", False)])
def test_a_price_from_during_the_months_last_session_is_warned_of(app, time, is_warned):
    app.set_clock(f"2024-12-31T{time}")
    assert ("session may not be over" in load(app, TRUE["2024-11":]).err) == is_warned
