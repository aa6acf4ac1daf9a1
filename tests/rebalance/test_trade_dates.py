"""Months on any exchange's days, and on days that a later calendar calls holidays."""

from datetime import date, datetime, time

import pytest

from allocator.demo.loader import load_simulated
from allocator.demo.simulation import simulate
from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from allocator.rebalance.scheduler import WakeUps
from tests.installation import SMALL

JANUARY = Month.parse("2015-01")
TAMPER = "ALTER TABLE {0} DISABLE TRIGGER USER; UPDATE {0} SET trade_date = {1}"


def add_market(app, month, calendar):
    market = simulate(month - 40, month - 1, 20, 20, mark="S")
    load_simulated(app.session, market, "sim", "SPC", month.first_day)
    app(f"strategy add core {SMALL} --set size=all --set calendar={calendar}")


@pytest.mark.parametrize("recorded", ["trade_date", "NULL"])  # the first release recorded none
def test_a_month_published_on_a_holiday_verifies_on_that_day_only(app, monkeypatch, recorded):
    add_market(app, JANUARY, "XETR")
    leaver = min(app.column("SELECT symbol FROM constituent_history WHERE end_day > '2016-01-01'"))
    app.load("constituents", f"symbol,start,end\n{leaver},2000-01-01,2015-01-02\n", "--index sim")
    with monkeypatch.context() as old:
        sessions = trading_calendar("XETR").sessions(JANUARY)
        old.setitem(trading_calendar("XETR")._sessions, JANUARY, [date(2015, 1, 1), *sessions])
        app("backfill core --from 2015-01 --to 2015-01")
    app.session.run(TAMPER.format("runs", recorded))
    assert leaver in app.held("core", "2015-01")
    assert "1 of 1" in app("verify core").out
    for day in "2015-01-02", "2015-01-05":
        app.session.run(TAMPER.format("portfolios", f"'{day}'"))
        assert "0 of 1" in app("verify core", status=1).out


def test_an_old_month_cannot_be_moved_to_a_holiday_that_its_calendar_knew(app):
    add_market(app, JANUARY, "NYSE")
    app("backfill core --from 2015-01 --to 2015-01")
    app.session.run(TAMPER.format("runs", "NULL"))
    app.session.run(TAMPER.format("portfolios", "'2015-01-01'"))
    assert "The trade date is 2015-01-02, not 2015-01-01" in app("verify core", status=1).out


@pytest.mark.parametrize(
    ("calendar", "day", "is_assumed"),
    [("XBOM", date(2025, 2, 1), False), ("JPX", date(1995, 1, 4), True)],  # the first, a Saturday
)
def test_a_month_is_traded_on_its_own_exchanges_first_session(app, calendar, day, is_assumed):
    add_market(app, month := Month.of(day), calendar)
    app(f"backfill core --from {month} --to {month}")
    [(stored, flags)] = app.rows("SELECT trade_date, flags FROM rebalance_history")
    assert (stored, "assumed_sessions" in flags) == (day, is_assumed)


def test_the_scheduler_wakes_at_the_run_time_in_mumbai():
    now = datetime.fromisoformat("2025-02-01T07:45+05:30")
    assert WakeUps(time(8)).get_next_fire_time(now, now) == now.replace(hour=8, minute=0)
