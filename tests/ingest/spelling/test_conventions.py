"""What is decided for a whole file: date order, decimal mark, and days or months."""

import pytest

from allocator.errors import InvalidInput
from allocator.ingest.formats import delimited
from allocator.ingest.tables import table


def prices(*dates):
    return "date;adj_close\n" + "".join(f"{day};{n + 1}\n" for n, day in enumerate(dates))


def dates_of(result):
    return [day for (day,) in result.rows("date")]


@pytest.mark.parametrize(
    "spelling",
    [
        "20240315",
        "2024/3/15",
        "15.03.2024",
        "3/15/24",
        "15mar2024",
        "15-Mar-24",
        "Friday, March 15th, 2024",
        "15. März 2024",
        "2024年3月15日",
        "3/15/2024 4:00:00 PM",
        "2024-03-15 00:00:00-04:00",
        "2024-03-15T00:00:00.000Z",
        "2024-03-16T01:00:00Z",
        "45366",
        "1710460800",
    ],
)
def test_date_spellings(load, spelling):
    assert dates_of(load("prices", prices(spelling))) == ["2024-03-15"]


def test_the_calendar_settles_date_order(load):
    # 2 June 2024 was a Sunday.
    assert dates_of(load("prices", prices("02/06/2024"))) == ["2024-02-06"]
    assert dates_of(load("prices", prices("06/02/2024"))) == ["2024-02-06"]


def test_date_order_is_asked_for_when_both_fit(load):
    text = prices("04/03/2024")
    with pytest.raises(InvalidInput, match="--date-order"):
        load("prices", text)
    assert dates_of(load("prices", text, date_order="dmy")) == ["2024-03-04"]
    assert dates_of(load("prices", text, date_order="mdy")) == ["2024-04-03"]


def test_mixed_date_orders_are_refused(load):
    with pytest.raises(InvalidInput, match="both day first"):
        load("prices", prices("13/03/2024", "03/14/2024"))


def test_evidence_in_the_last_block_governs_the_first(load, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_LENGTH", 64)
    monkeypatch.setattr(table, "BATCH_ROWS", 4)
    result = load("prices", "date;close\n" + "04/03/2024;1.250\n" * 200 + "13/03/2024;7,5\n")
    assert len(result.batches) > 10
    assert set(result.rows("date price")) == {("2024-03-04", 1250), ("2024-03-13", 7.5)}
    assert {line for (line,) in result.rows("line")} == set(range(2, 203))


@pytest.mark.parametrize(
    "cell",
    ["$1,234.50", "1.234,5 €", "1 234,50", "1'234.5", "USD 1234.5", "1.2345E+03", "+1234,5"],
)
def test_number_spellings(load, cell):
    assert load("prices", f"date;close\n2024-03-15;{cell}\n").rows("price") == [(1234.5,)]


@pytest.mark.parametrize(("cell", "point", "comma"), [("1,250", 1250, 1.25), ("1.250", 1.25, 1250)])
def test_the_decimal_mark_is_asked_for_when_both_fit(load, cell, point, comma):
    text = f"date;close\n2024-03-15;{cell}\n"
    with pytest.raises(InvalidInput, match="--decimal"):
        load("prices", text)
    assert load("prices", text, decimal="point").rows("price") == [(point,)]
    assert load("prices", text, decimal="comma").rows("price") == [(comma,)]


@pytest.mark.parametrize(
    "dates",
    [
        ("2024-01", "2024-02", "2024-03"),
        ("202401", "202402", "202403"),
        ("Jan-24", "Feb 2024", "2024M03"),
        ("2024-01-01", "2024-02-01", "2024-03-01"),
        ("2024-01-02", "2024-02-01", "2024-03-01"),
    ],
)
def test_monthly_bars_move_to_the_last_trading_day(load, dates):
    result = load("prices", prices(*dates))
    assert result.monthly
    assert dates_of(result) == ["2024-01-31", "2024-02-29", "2024-03-28"]  # before Good Friday


@pytest.mark.parametrize(
    "dates", [("2024-05-01",), ("2024-04-30", "2024-05-01"), ("2024-04-30", "2024-05-31")]
)
def test_other_prices_keep_their_dates(load, dates):
    result = load("prices", prices(*dates))
    assert not result.monthly
    assert dates_of(result) == list(dates)


def test_one_bar_is_monthly_if_told_or_dated_on_a_closed_day(load):
    assert dates_of(load("prices", prices("2024-05-01"), frequency="monthly")) == ["2024-05-31"]
    assert dates_of(load("prices", prices("2024-01-01"))) == ["2024-01-31"]


@pytest.mark.parametrize(
    ("dates", "month"),
    [
        (("2024-04-01", "2024-05-01", "2024-06-01"), "2024-06"),
        (("2024-01-01", "2024-02-01", "2024-03-01", "2024-03-15"), "2024-03"),
    ],
    ids=["not over", "downloaded in mid-month"],
)
def test_an_unfinished_month_is_left_out(load, dates, month):
    result = load("prices", prices(*dates))
    assert result.rows("price") == [(1,), (2,)]
    assert month in result.warnings


def test_a_trailing_row_on_the_last_trading_day_is_the_close(load):
    result = load("prices", prices("2024-01-01", "2024-02-01", "2024-02-29"))
    assert result.rows("date price") == [("2024-01-31", 1), ("2024-02-29", 3)]
    assert "2024-02" not in result.warnings


@pytest.mark.parametrize(
    ("dates", "problem"),
    [
        ([f"2024-{day}" for day in ("01-08", "01-15", "01-22", "01-29", "02-05", "02-12")], "week"),
        (["2023-01-01", "2023-04-01", "2023-07-01", "2023-10-01"], "quarterly"),
    ],
)
def test_longer_bars_dated_at_their_start_are_refused(load, dates, problem):
    with pytest.raises(InvalidInput, match=problem):
        load("prices", prices(*dates))
