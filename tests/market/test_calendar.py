from datetime import date

import pytest

from allocator import InvalidInput
from allocator.market.calendar import CALENDARS, trading_calendar
from allocator.market.months import Month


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
