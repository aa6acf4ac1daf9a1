from datetime import date

import exchange_calendars
import pandas as pd
import pytest

from allocator import InvalidInput
from allocator.market.calendars.calendar import CALENDARS, trading_calendar
from allocator.market.calendars.exchanges import EXCHANGES
from allocator.market.calendars.months import Month


@pytest.mark.parametrize(
    ("month", "first"),
    [
        ("2007-01", date(2007, 1, 3)),  # a day of mourning followed New Year's Day
        ("2025-09", date(2025, 9, 2)),  # Labor Day
        ("2023-01", date(2023, 1, 3)),  # New Year's Day fell on a Sunday
        ("2024-06", date(2024, 6, 3)),
        ("2024-10", date(2024, 10, 1)),
    ],
)
def test_first_trading_day(month, first):
    assert trading_calendar("NYSE").first_session(Month.parse(month)) == first


def test_good_friday_can_end_a_month_early():
    assert trading_calendar("NYSE").last_session(Month.parse("2024-03")) == date(2024, 3, 28)


@pytest.mark.parametrize("name", CALENDARS)
def test_every_exchange_is_closed_on_new_years_day(name):
    assert date(2025, 1, 1) < trading_calendar(name).first_session(Month.parse("2025-01"))


@pytest.mark.parametrize("name", [*CALENDARS, "XBOM", "XPAR", "XSHG", "XSAU"])
def test_sessions_since_1990_are_those_of_exchange_calendars(name):
    calendar, kind = trading_calendar(name), type(exchange_calendars.get_calendar(name))
    first, last = pd.Timestamp("1990-01-01"), pd.Timestamp("2026-12-31")
    theirs = kind(max(first, kind.bound_min() or first), last)
    months = Month.of(theirs.first_session).through(Month.of(last))
    assert [day for month in months for day in calendar.sessions(month)] == [*theirs.sessions.date]
    assert (calendar.zone.key, calendar.assumption(months)) == (str(theirs.tz), None)


def test_every_exchange_in_our_table_is_the_librarys():
    assert {own.code for own in EXCHANGES.values()} <= {*exchange_calendars.get_calendar_names()}


@pytest.mark.parametrize(
    ("given", "name"),
    [("xnys", "NYSE"), ("NASDAQ", "NYSE"), ("NSE", "XBOM"), ("TASE", "XTAE"), ("24/7", "24/7")],
)
def test_codes_and_aliases_name_one_calendar(given, name):
    assert trading_calendar(given) is trading_calendar(name)
    assert trading_calendar(given).name == name


@pytest.mark.parametrize(
    ("name", "first", "last", "said"),
    [
        ("JPX", date(1995, 1, 4), date(1995, 1, 31), "from 1997-01-01"),
        ("JPX", date(1990, 12, 3), date(1990, 12, 28), "from 1997-01-01"),
        ("HKEX", date(2075, 10, 2), date(2075, 10, 31), "newer exchange_calendars"),
        ("XSHG", date(2075, 10, 8), date(2075, 10, 31), "newer exchange_calendars"),
        ("XSAU", date(2015, 3, 1), date(2015, 3, 31), "fixed date"),  # a Sunday
        ("NYSE", date(1880, 1, 2), date(1880, 1, 30), "from 1900-01-01"),
        ("ASEX", date(2015, 7, 1), date(2015, 7, 1), "did not open in 2015-07"),
    ],
)
def test_what_the_library_does_not_know_is_assumed_and_said(name, first, last, said):
    calendar, month = trading_calendar(name), Month.of(first)
    assert (calendar.first_session(month), calendar.last_session(month)) == (first, last)
    assert said in calendar.assumption([month])


@pytest.mark.parametrize("name", ["XIDX", "XKAR"])
def test_the_end_of_a_list_of_holidays_is_announced(name):
    calendar = trading_calendar(name)
    assert calendar.assumption([Month.parse("2026-12")]) is None
    assert "known only to the end of 2026" in calendar.assumption([Month.parse("2027-01")])


def test_tel_aviv_trades_from_monday_to_friday_since_2026():
    sessions = trading_calendar("XTAE").sessions(Month.parse("2026-02"))
    assert {day.weekday() for day in sessions} == {0, 1, 2, 3, 4}


def test_an_unknown_calendar_names_the_known_ones():
    with pytest.raises(InvalidInput, match="NYSE"):
        trading_calendar("Narnia")


def test_months_count_across_years():
    assert [str(m) for m in Month.parse("2019-11").through(Month.parse("2020-01-01"))] == [
        "2019-11",
        "2019-12",
        "2020-01",
    ]
    assert Month.parse("2020-01") - 120 == Month.of(date(2010, 1, 31))


@pytest.mark.parametrize("text", ["2020-13", "2020", "01-2020", "2020-01-15", ""])
def test_a_malformed_month_is_refused(text):
    with pytest.raises(InvalidInput, match="YYYY-MM"):
        Month.parse(text)
