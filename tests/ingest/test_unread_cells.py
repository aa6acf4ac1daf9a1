"""What the values of a file settle where its headings do not, and what is then asked."""

from datetime import date

import pytest

from allocator.errors import InvalidInput, advises
from allocator.ingest.feeds import Feed, check_feed
from tests.ingest.reading import advised, as_options

MEMBERS = "AAA,Alpha,Oil,30\nBBB,Beta,Gas,40\nCCC,Gamma,Oil,10\nDDD,Delta,Gas,20\n"
HEADER = "Symbol,Name,Industry,Weight\n"


def refusal(load, *arguments, **options):
    with pytest.raises(InvalidInput) as refused:
        load(*arguments, **options)
    return str(refused.value)


@pytest.mark.parametrize(
    ("above", "below"),
    [
        (f"{HEADER}BIG,Big Four,All,100\n", ""),
        (f"{HEADER}BIG,Big Four,,7\n", ""),
        (f"{HEADER}BIG,Big Four Index,All,7\n", ""),
        (f"Members of BIG\n{HEADER}BIG,Big Four,All,7\n", ""),
        (HEADER, "^BIG,Big Four,All,7\n"),
    ],
)
def test_an_indexs_own_row_is_warned_of_though_it_has_a_ticker(load, above, below):
    text = above + MEMBERS + below
    result = load("constituents", text, **as_options(advised(load("constituents", text).warnings)))
    assert (len(result.rows("symbol")), result.warnings) == (4, "")


def test_a_funds_cash_is_no_member_and_its_bills_are_warned_of(load):
    rows = f"{MEMBERS}912797AB1,Bill,,1\nCash&Other,Cash,Cash,1\n"
    result = load("constituents", HEADER + rows)
    assert len(result.rows("symbol")) == 5
    result = load("constituents", HEADER + rows, **as_options(advised(result.warnings)))
    assert (len(result.rows("symbol")), result.warnings) == (4, "")


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("prices", "date,AAA,BBB\n2024-03-27,5,7\n2024-03-28,6,8\nAverage,5.5,7.5\nMax,6,8\n"),
        ("positions", "symbol,qty,price\nAAA,10,5\nBBB,20,6\nCCC,1,1\nDDD,9,4\nSnitt,10,4\n"),
    ],
)
def test_an_average_is_passed_over_in_silence(load, kind, text):
    result = load(kind, text, adjusted=True)
    assert (len(result.rows("symbol")), result.warnings) == (4, "")


def test_a_name_among_tickers_is_warned_of(load):
    text = "Symbol,Qty,Price\nAAA,100,5\nALPHA INC COM,100,5\nBBB,2,6\n"
    assert "line 3 ('ALPHA INC COM" in load("positions", text).warnings


def test_a_title_settles_the_symbol_in_a_files_name(load):
    text = "2024/01 9871 Daily trading\nDate,Adj Close\n2024-01-31,5\n"
    result = load("prices", text, "STOCK_DAY_9871.csv")
    assert (result.rows("symbol"), result.warnings) == ([("9871",)], "")


@pytest.mark.parametrize(
    ("name", "title", "days", "day", "is_sure"),
    [
        ("data.csv", "", ("2024-06-12", "2024-06-13"), date(2024, 6, 13), True),
        ("data.csv", "", ("2024-03-12", "2024-03-13"), date(2024, 3, 13), False),
        ("data.csv", "", ("2021-03-12", "2024-03-13"), None, True),
        ("held_2024-05-31.csv", "", ("", ""), date(2024, 5, 31), True),
        ("held_2024-05-31.csv", "", ("2024-03-12", "2024-03-12"), date(2024, 5, 31), False),
        ("data.csv", "Period,2024-05-31\nMade,2024-06-03\n", ("", ""), date(2024, 5, 31), True),
    ],
)
def test_prices_and_the_files_name_date_a_statement(load, name, title, days, day, is_sure):
    text = title + "Symbol,Qty,Wycena\nAAA,1,{}\nBBB,2,{}\n".format(*days)
    reading = load("positions", text, name).reading
    assert (reading.statement_day, not reading.date_warning) == (day, is_sure)


def test_the_files_name_dates_a_list_before_today_does(load):
    result = load("constituents", "symbol\nAAA\n", "big_20240328.csv")
    assert result.rows("date") == [("2024-03-28",)]


def test_prices_are_the_column_that_gives_the_values(load):
    text = "Symbol;Qty;Koszt;Currency;Cena;Currency;Value\nAAA;10;4,5;EUR;5,5;EUR;55\n"
    result = load("positions", text + "BBB;3;2;EUR;2;EUR;6\nCCC;2;1;EUR;4;EUR;8\n")
    assert result.rows("price currency") == [(2, "EUR"), (4, "EUR"), (5.5, "EUR")]


def test_a_unit_beside_the_price_may_be_a_name(load):
    text = "Symbol,Qty,Price,Unit\n1001,10,500,円\nAAA,2,7,USD\n"
    assert load("positions", text).rows("symbol currency") == [("1001", "JPY"), ("AAA", "USD")]


def test_values_among_several_currencies_are_asked_about(load):
    text, value = "Symbol,Qty,Worth,Currency\nAAA,2,100,SEK\nBBB,1,900,USD\n", "value=Worth"
    assert "--column currency=Currency" in refusal(load, "positions", text, column=[value])
    converted = load("positions", text, column=[value], currency="SEK")
    assert converted.rows("price currency") == [(50, "SEK"), (900, "SEK")]
    own = load("positions", text, column=[value, "currency=Currency"])
    assert own.rows("price currency") == [(50, "SEK"), (900, "USD")]


def test_last_columns_with_no_heading(load):
    text = "Date,Adj Close\n2024-03-27,5,100\n2024-03-28,6,200\n"
    assert "--header-row 1" in refusal(load, "prices", text)
    assert load("prices", text, header_row=1).rows("price") == [(5,), (6,)]
    assert load("prices", text.replace(",", ";")).rows("price") == [(5,), (6,)]


def test_columns_of_rates_that_name_no_pair_are_read_one_at_a_time(load):
    text = "Series,R1,100JPY\n2024-03-27,1.08,2.7\n2024-03-28,1.09,2.8\n"
    flags = as_options(advised(refusal(load, "rates", text)))
    assert load("rates", text, pair="EURUSD", **flags).rows("rate") == [(1.08,), (1.09,)]
    hundreds = {"column": ["date=Series", "rate=100JPY"], "pair": "JPYPLN"}
    assert "more than one unit" in refusal(load, "rates", text, **hundreds)


def test_a_title_above_other_columns_names_no_pair(load):
    text = "Currency:,EUR,JPY\nAbout,EUR/USD,Yen\nDate,R1,R2\n2024-03-27,1.08,151\n"
    assert "which rate it holds" in refusal(load, "rates", text, column=["rate=R2"])
    assert load("rates", text, column=["rate=R1"]).rows("pair rate") == [("EURUSD", 1.08)]


def test_the_key_of_a_series_does_not_say_which_way_up_it_is(load):
    text = "key,one,other,date,value\nFX.D.USD.EUR.SP.A,USD,EUR,2024-03-28,1.08\n"
    assert "either way up" in refusal(load, "rates", text)


def test_a_dividend_may_be_marked_cash(load):
    text = "symbol,ex-date,type,value\nAAA,2024-03-14,Cash,$0.485\n"
    assert load("actions", text).rows("dividend") == [(0.485,)]


def test_a_feeds_remedy_is_one_that_any_face_can_word():
    with pytest.raises(InvalidInput) as refused:
        check_feed(Feed("own", "tiingo", "caps"))
    assert advises(str(refused.value), "kind")
