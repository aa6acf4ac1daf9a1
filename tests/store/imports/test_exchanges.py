"""Several exchanges in one database, and months that were stored under another calendar."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from allocator.ingest.batches import Options
from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from allocator.store.imports.known_files import KnownFiles
from allocator.store.imports.request import Request
from allocator.store.market.feeds import all_feeds
from allocator.store.postgres import schema

HEADER = "date,symbol,adj_close\n"
FRANKFURT = Path(__file__).parents[2] / "field" / "market" / "frankfurt_utc.csv"


def bars(symbol, first, *prices):
    return "".join(f"{Month.parse(first) + n},{symbol},{p}\n" for n, p in enumerate(prices))


def daily(symbol, calendar, first, last, scale=1):
    """The same prices on the same days, whichever months are asked for."""
    months = Month.parse(first).through(Month.parse(last))
    days = [day for month in months for day in trading_calendar(calendar).sessions(month)]
    prices = [100 + 3 * np.sin(day.toordinal() * (1 + sum(symbol.encode()) / 99)) for day in days]
    return pd.DataFrame({"date": days, "symbol": symbol, "adj_close": scale * np.round(prices, 2)})


def load(app, *frames, flags=""):
    return app.load("prices", pd.concat(frames).to_csv(index=False), flags)


def add_strategy(app, name, symbols, *settings):
    settings = f"symbols={list(symbols)}", "window_years=1", "model=equal_weight", *settings
    app(f"strategy add {name}", *(word for setting in settings for word in ("--set", setting)))


def truth(frame):
    ends = frame.groupby(frame["date"].map(str).str[:7])["adj_close"].last().pct_change()
    return pytest.approx({m: None if np.isnan(r) else r for m, r in ends.items()}, abs=1e-8)


def closing_day(app, symbol, month="2021-05"):
    query = """SELECT day FROM returns r JOIN symbols USING (security_id)
               WHERE symbol = :symbol AND month = :month AND r.retired_in IS NULL"""
    return app.value(query, symbol=symbol, month=Month.parse(month).first_day).day


def test_midnight_in_frankfurt_falls_in_its_own_month(app):
    app("import prices", FRANKFURT)
    returns = app.returns("BAR.DE")
    assert (min(returns), max(returns)) == ("2025-01", "2025-08")
    assert returns["2025-04"] == pytest.approx(80 / 101 - 1)


def test_an_exchange_follows_from_the_suffix_an_earlier_import_or_a_strategy(app):
    app.load("prices", HEADER + bars("SAID", "2021-01", 1, 2), "--calendar XETR")
    app.load("symbols", "old,new,date\nSAID,RENAMED,2021-03-01\n")
    app.load("constituents", "symbol,start\nMEMBER,2020-01-01\n", "--index dax")
    add_strategy(app, "a", ["LISTED", "SHARED"], "calendar=XETR")
    app("strategy add b --set calendar=XPAR --set index=dax")
    add_strategy(app, "c", ["SHARED", "SAP.DE"])
    names = ["SAP.DE", "AIR.PA", "RENAMED", "LISTED", "MEMBER", "SHARED", "OTHER", "BAC.PR.L"]
    text = HEADER + "".join(bars(name, "2021-04", 1, 2) for name in names)
    assert "NYSE and XETR and XPAR" in app.load("prices", text).out
    assert [closing_day(app, name) for name in names] == [31] * 5 + [28] * 3  # Memorial Day
    app.load("prices", HEADER + bars("BMW.DE", "2021-04", 1, 2), "--calendar NYSE")
    assert closing_day(app, "BMW.DE") == 28


def test_what_an_import_said_is_undone_with_it(app):
    app.load("prices", HEADER + bars("A", "2021-01", 1, 2), "--calendar XETR")
    app("data undo 1 --reason wrong")
    app.load("prices", HEADER + bars("A", "2021-04", 1, 2))
    assert closing_day(app, "A") == 28


def test_a_month_is_over_when_it_is_at_its_own_exchange(app):
    app.set_clock("2025-10-01T08:00+09:00")
    app.load("prices", HEADER + bars("7203.T", "2025-08", 10, 11) + bars("A", "2025-08", 10, 11))
    assert (app.returns("7203.T").get("2025-09"), app.returns("A").get("2025-09")) == (0.1, None)


def test_holidays_are_no_holes_in_daily_returns(app):
    frame = daily("600519.SS", "XSHG", "2024-09", "2024-11").assign(adj_close=0.001)
    app.load("returns", frame.rename(columns={"adj_close": "ret"}).to_csv(index=False))
    assert app.value("SELECT count(*) FROM return_history WHERE status <> 'ok'") == 0


@pytest.mark.parametrize("kind", ["prices", "returns"])
def test_a_month_stored_on_what_is_now_a_holiday_can_be_corrected(app, kind):
    """NYSE trades on 31 December, as Xetra's calendar once did."""
    header, old, new = {
        "prices": (HEADER, (100, 110, 121), (100, 120, 121)),
        "returns": ("date,symbol,ret\n", (0.1, 0.1, 0.1), (0.1, 0.2, 0.1)),
    }[kind]
    app.load(kind, header + bars("A.DE", "2014-11", *old), "--calendar NYSE")
    assert "restated" in app.load(kind, header + bars("A.DE", "2014-11", *new)).err
    assert (app.returns("A.DE")["2014-12"], closing_day(app, "A.DE", "2014-12")) == (0.2, 30)


@pytest.mark.parametrize("first", ["2014-12", "2021-05"])  # Xetra closes earlier, and later
def test_monthly_bars_link_to_those_stored_under_another_calendar(app, first):
    month = Month.parse(first)
    app.load("prices", HEADER + bars("A.DE", str(month - 1), 100, 110), "--calendar NYSE")
    app.load("prices", HEADER + bars("A.DE", first, 55, 66))
    assert list(app.returns("A.DE").values()) == [None, 0.1, 0.2]


@pytest.mark.parametrize("has_days", [True, False])  # the first release kept none
@pytest.mark.parametrize("last_day", [28, 31])
def test_daily_prices_link_to_a_close_that_was_clipped_or_early(app, has_days, last_day):
    whole = daily("A.DE", "XETR", "2021-04", "2021-06")
    load(app, whole[whole["date"] <= date(2021, 5, last_day)], flags="--calendar NYSE")
    if not has_days:
        app.session.run("ALTER TABLE daily_prices DISABLE TRIGGER USER; DELETE FROM daily_prices")
    load(app, daily("A.DE", "XETR", "2021-05", "2021-06", scale=0.5))
    assert app.returns("A.DE") == truth(whole)
    assert closing_day(app, "A.DE") == 31


@pytest.mark.parametrize("horizon", ["monthly", "daily"])
def test_a_strategy_goes_through_a_month_in_which_its_exchange_never_opened(app, horizon):
    frames = [daily(f"{name}.AT", "ASEX", "2014-01", "2015-09") for name in "ABC"]
    frames = [frame[frame["date"] != date(2015, 7, 1)] for frame in frames]
    assert "did not open in 2015-07" in load(app, *frames).err
    assert app.returns("A.AT")["2015-07"] == 0
    add_strategy(app, "greek", ["A.AT", "B.AT"], "calendar=ASEX", f"return_horizon={horizon}")
    app("backfill greek --from 2015-06 --to 2015-10")
    flags = app.column("SELECT flags FROM rebalance_history ORDER BY month")
    assert flags == [[], ["assumed_sessions"], [], [], []]


def world(app, last_in_tokyo):
    """Frankfurt and Tokyo closed 2024 a day before New York."""
    app.set_clock("2025-01-02T15:00")
    homes = {
        "A": "NYSE",
        "B.DE": "XETR",
        "C.DE": "XETR",
        "D.DE": "XETR",
        "1.T": "JPX",
        "2.T": "JPX",
    }
    rows = pd.concat([daily(name, home, "2023-11", "2024-12") for name, home in homes.items()])
    load(app, rows[~rows["symbol"].str.endswith(".T") | (rows["date"] <= last_in_tokyo)])
    add_strategy(app, "w", homes)


def test_another_exchanges_holiday_is_not_waited_for(app):
    world(app, date(2024, 12, 30))
    assert "w 2025-01 published" in app("rebalance").out
    assert app.value("SELECT flags FROM rebalance_history") == ["mixed_currencies"]


def test_one_exchanges_download_that_was_cut_short_is_waited_for(app):
    world(app, date(2024, 12, 27))
    assert "2 of 2 names on JPX have no price for 2024-12-30" in app("rebalance", status=1).err


def test_a_long_holiday_is_no_halt(app):
    app.set_clock("2024-10-07T21:00")
    homes = {"A": "NYSE", "B": "NYSE", "600519.SS": "XSHG"}
    rows = pd.concat([daily(name, home, "2023-08", "2024-10") for name, home in homes.items()])
    rows = rows[rows["date"] <= date(2024, 10, 7)]
    load(app, rows.assign(raw_close=rows["adj_close"]))
    app("data set-currency USD 600519.SS")  # an account in two currencies would need a base
    add_strategy(app, "w", homes)
    app("rebalance")
    orders = app("orders w --cash 90000 --format csv --positions", app.file("symbol,quantity\n"))
    assert "600519.SS" in orders.out
    assert "halted" not in orders.err


def test_a_monthly_file_of_the_first_release_is_still_only_a_repeat(app):
    file = app.file(HEADER + bars("A.DE", "2014-11", 100, 110))
    app("import prices --calendar NYSE", file)  # which the release took when none was given
    digest = KnownFiles(app.session, Request("prices", Options(today=date.min)), [file])
    app.session.run("ALTER TABLE imports DISABLE TRIGGER USER; DELETE FROM known_files")
    app.session.run("UPDATE imports SET digest = :digest", digest=digest._byte_digest([file]))
    assert "already imported" in app("import prices", file).out


def test_a_feed_of_the_first_release_no_longer_insists_on_nyse(install):
    app = install()
    schema.upgrade(app.session, "0001")
    for name in "NYSE", "XETR":
        app.session.run(
            """INSERT INTO feeds (name, source, kind, location, symbols, options)
               VALUES (:name, 'yahoo', 'prices', '', '{}', CAST(:options AS jsonb))""",
            name=name,
            options=f'{{"calendar": "{name}"}}',
        )
    app("db upgrade")
    assert [feed.options for feed in all_feeds(app.session)] == [{}, {"calendar": "XETR"}]
