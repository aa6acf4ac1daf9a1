"""Time stamps, and files that mix exchanges."""

import pandas as pd
import pytest

from allocator.errors import InvalidInput

MONTHS = pd.date_range("2023-01-01", periods=8, freq="MS")
DAYS = pd.bdate_range("2023-03-06", "2023-03-31")  # both sides of the Atlantic change their clocks
ISO = "%Y-%m-%d %H:%M:%S+00:00"


def stamped(days, zone, at="00:00", symbol="BAR", spelling=ISO, written_in="UTC"):
    moments = (days + pd.Timedelta(f"{at}:00")).tz_localize(zone).tz_convert(written_in)
    spell = spelling if callable(spelling) else lambda moment: moment.strftime(spelling)
    return "".join(f'"{spell(moment)}",{symbol},{n + 100}\n' for n, moment in enumerate(moments))


@pytest.fixture
def days_in(load):
    def days_in(rows, form="%Y-%m-%d", **options):
        found = load("prices", "date,symbol,adj_close\n" + rows, **options).rows("symbol date")
        return [f"{pd.Timestamp(day):{form}}" for _, day in found]

    return days_in


@pytest.mark.parametrize(
    ("zone", "symbol"),
    [
        *(("Europe/Berlin", symbol) for symbol in ("BAR.DE", "BAR", "BAR.L")),
        *(("Europe/London", "BAR"), ("Asia/Tokyo", "7203.T"), ("Asia/Tokyo", "7203")),
        *(("Asia/Kolkata", "BAR"), ("Australia/Sydney", "BAR"), ("America/New_York", "BAR.DE")),
    ],
)
def test_midnight_at_any_exchange_is_that_day(days_in, zone, symbol):
    assert days_in(stamped(DAYS, zone, symbol=symbol)) == [*DAYS.strftime("%Y-%m-%d")]
    assert days_in(stamped(MONTHS, zone, symbol=symbol), "%Y-%m") == [*MONTHS.strftime("%Y-%m")]


@pytest.mark.parametrize(
    "how",
    [
        *(
            {"spelling": f"%Y-%m-%d{end}"}
            for end in ("T%H:%M:00.000Z", " %H:%M:%S+00", " %H:%M UTC")
        ),
        {"spelling": "%a, %d %b %Y %H:%M:%S GMT"},
        {"spelling": "%m/%d/%Y %I:%M %p"},  # the zone was cut off
        {"spelling": lambda moment: int(moment.timestamp() * 1000)},
        {"spelling": str, "written_in": "America/New_York"},
    ],
)
@pytest.mark.parametrize("symbol", ["BAR", "BAR.DE"])
def test_frankfurts_midnight_however_it_is_written(days_in, how, symbol):
    rows = stamped(MONTHS, "Europe/Berlin", symbol=symbol, **how)
    assert days_in(rows, "%Y-%m") == [*MONTHS.strftime("%Y-%m")]


@pytest.mark.parametrize("days", [DAYS, DAYS[1:3], DAYS[-2:]])
@pytest.mark.parametrize(
    ("zone", "at", "symbol"),
    [
        *(
            ("America/New_York", at, "BAR") for at in ("09:30", "16:00")
        ),  # 16:00 is Moscow's midnight
        *(("Australia/Sydney", "10:00", "BAR.AX"), ("Asia/Hong_Kong", "09:30", "0005.HK")),
        *(("UTC", "23:59", "BAR.DE"), ("UTC", "00:00", "BAR")),
    ],
)
def test_a_time_in_the_session_or_a_label_stays_on_its_day(days_in, days, zone, at, symbol):
    assert days_in(stamped(days, zone, at, symbol)) == [*days.strftime("%Y-%m-%d")]


@pytest.mark.parametrize(
    ("days", "zone", "at", "calendar"),
    [
        (DAYS[1:4], "Europe/Berlin", "00:00", "XETR"),  # or the evening before in New York
        (DAYS, "Australia/Sydney", "10:00", "ASX"),
        (DAYS, "Asia/Hong_Kong", "09:30", "HKEX"),
    ],
)
def test_stamps_that_nothing_settles_are_asked_about(days_in, days, zone, at, calendar):
    rows = stamped(days, zone, at)
    with pytest.raises(InvalidInput, match="--calendar"):
        days_in(rows)
    assert days_in(rows, calendar=calendar) == [*days.strftime("%Y-%m-%d")]


def test_each_security_of_a_file_has_its_own_zone_and_last_session(days_in):
    zones = {"A": "America/New_York", "B.DE": "Europe/Berlin", "C.TA": "Asia/Tel_Aviv"}
    months = pd.to_datetime(["2021-05-01", "2021-06-01", "2021-07-01"])
    rows = "".join(stamped(months, zone, symbol=symbol) for symbol, zone in zones.items())
    assert days_in(rows, "%m-%d") == [
        *("05-28", "06-30", "07-30"),  # Memorial Day
        *("05-31", "06-30", "07-30"),
        *("05-31", "06-30", "07-29"),  # no Fridays
    ]
