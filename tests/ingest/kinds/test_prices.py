import pytest

from allocator.errors import InvalidInput

PRICE = "symbol date price"
HEADER = "date,symbol,adj_close\n"
TWO_BY_TWO = [
    ("AAA", "2024-01-30", 10.5),
    ("AAA", "2024-01-31", 11.5),
    ("LOW", "2024-01-30", 20.5),
    ("LOW", "2024-01-31", 21.5),
]
LAYOUTS = {
    "long": "Ticker,Close,Adj. Close,Date\nAAA,1,10.5,2024-01-30\nAAA,1,11.5,2024-01-31\n"
    "LOW,1,20.5,2024-01-30\nLOW,1,21.5,2024-01-31\n",
    "wide": "Date,AAA,LOW\n2024-01-30,10.5,20.5\n2024-01-31,11.5,21.5\n",
    "dates unnamed": ",AAA,LOW\n2024-01-30,10.5,20.5\n2024-01-31,11.5,21.5\n",
    "dates last": "AAA,LOW,date\n10.5,20.5,2024-01-30\n11.5,21.5,2024-01-31\n",
    "row numbers": ",date,AAA,LOW\n0,2024-01-30,10.5,20.5\n1,2024-01-31,11.5,21.5\n",
    "row of units": "Date,AAA,LOW\n,USD,USD\n2024-01-30,10.5,20.5\n2024-01-31,11.5,21.5\n",
    "spaces": "Date        AAA   LOW\n2024-01-30  10.5  20.5\n2024-01-31  11.5  21.5\n",
    "dates across": "symbol,2024-01-30,2024-01-31\nAAA,10.5,11.5\nLOW,20.5,21.5\n",
    "fields over tickers": "Price,Adj Close,Adj Close,Close,Close\nTicker,AAA,LOW,AAA,LOW\n"
    "Date,,,,\n2024-01-30,10.5,20.5,1,2\n2024-01-31,11.5,21.5,1,2\n",
    "tickers over fields": "Ticker,AAA,AAA,LOW,LOW\nPrice,Low,Close,Low,Close\nDate,,,,\n"
    "2024-01-30,1,10.5,2,20.5\n2024-01-31,1,11.5,2,21.5\n",
    "merged fields": "Price,Close,,Volume,\nTicker,AAA,LOW,AAA,LOW\nDate,,,,\n"
    "2024-01-30,10.5,20.5,1,2\n2024-01-31,11.5,21.5,1,2\n",
    "joined names": "Index,AAA.Close,AAA.Adjusted,LOW.Close,LOW.Adjusted\n"
    "2024-01-30,1,10.5,2,20.5\n2024-01-31,1,11.5,2,21.5\n",
    "Bloomberg": "Start Date,1/1/2024,\nEnd Date,,\n,,\n,AAA US Equity,LOW UN Equity\n"
    ",Last Price,Last Price\nDates,PX_LAST,PX_LAST\n1/29/2024,#N/A N/A,#N/A N/A\n"
    "1/30/2024,10.5,20.5\n1/31/2024,11.5,21.5\n",
    "dates for each": "AAA US Equity,,,LOW US Equity,\nDate,PX_LAST,,Date,PX_LAST\n"
    "2024-01-30,10.5,,2024-01-31,21.5\n2024-01-31,11.5,,2024-01-30,20.5\n2024-02-01,,,,\n",
}


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(load, text):
    assert load("prices", text).rows(PRICE) == TWO_BY_TWO


def test_only_an_adjusted_close_loads_without_a_warning(load):
    assert not load("prices", LAYOUTS["long"]).warnings
    assert "dividends" in load("prices", LAYOUTS["wide"]).warnings
    assert "dividends" in load("prices", "date,symbol,close\n2024-01-31,A,5\n").warnings


@pytest.mark.parametrize(
    ("header", "cells", "raw"),
    [
        ("close", "25", None),
        ("close,adj close", "50,25", 50),
        ("close,adjClose,splitFactor", "50,25,1", 50),
        ("close,closeadj,closeunadj", "50,25,100", 100),
    ],
)
def test_a_raw_close_is_kept_only_when_known_to_be_unadjusted(load, header, cells, raw):
    result = load("prices", f"date,ticker,{header}\n2024-01-31,A,{cells}\n")
    assert result.rows("price raw_close") == [(25, raw)]


@pytest.mark.parametrize(
    ("name", "symbol", "doubted"),
    [
        ("MSFT.csv", "MSFT", False),
        ("brk-b.csv", "BRK.B", False),
        ("BRK_B_daily.csv", "BRK.B", False),
        ("0005.HK (1).csv", "0005.HK", False),
        ("stooq_ko_us_d.csv", "KO", False),
        ("ko.us.txt", "KO", False),
        ("yahoo_single_2019_GE.csv", "GE", False),
        ("prices.csv", "PRICES", True),
        ("STOCK_DAY_9871.csv", "9871", True),
        ("my download.csv", "MY", True),
    ],
)
def test_the_symbol_comes_from_the_name_of_a_file_without_one(load, name, symbol, doubted):
    result = load("prices", "Date,Adj Close\n2024-01-31,5\n", name)
    assert result.rows("symbol") == [(symbol,)]
    assert f"symbol {symbol}" in result.understood
    assert ("--symbol" in result.warnings) == doubted


def test_a_symbol_can_be_given_only_for_one_security(load):
    assert load("prices", "Date,Close\n2024-01-31,5\n", symbol="bf/b").rows("symbol") == [("BF.B",)]
    with pytest.raises(InvalidInput, match="Leave out --symbol"):
        load("prices", LAYOUTS["wide"], symbol="X")


def test_tickers_stay_text_and_spellings_meet(load):
    typed = ["NA", "null", "TRUE", "0005", '"=""0700"""', "brk-b", "BRK/B US Equity", "ＩＢＭ"]
    result = load("prices", HEADER + "".join(f"2024-01-31,{cell},1\n" for cell in typed))
    expected = ["NA", "NULL", "TRUE", "0005", "0700", "BRK.B", "BRK.B", "IBM"]
    assert list(result.batches[0].frame["symbol"]) == expected


def test_a_ticker_is_not_taken_for_a_field_nor_a_title_for_a_ticker(load):
    wide = load("prices", "date,A,B,LAST\n2024-01-31,1,2,3\n")
    assert wide.rows("symbol") == [("A",), ("B",), ("LAST",)]
    titled = load("prices", ",Report\nDate,Close\n2024-01-31,1\n", "KO.csv")
    assert titled.rows("symbol") == [("KO",)]


def test_missing_prices_are_counted_and_duplicates_keep_their_lines(load):
    rows = "2024-01-30,A,null\n\n2024-01-31,A,5\n2024-01-31,B,\n2024-01-31,A,6\n"
    result = load("prices", "A title\n" + HEADER + rows)
    assert result.rows("line price") == [(5, 5), (7, 6)]
    assert "left out 2 row(s) with no price" in result.understood


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("2024-01-31,A,0", "'0' is not a possible price"),
        ("2024-01-31,A,-3", "'-3' is not a possible price"),
        ("2024-01-31,A,3%", "'3%' is not a possible price"),
        ("2024-01-31,A,inf", "'inf' is not a number"),
        ("2024-01-31,A,1e999", "'1e999' is not a number"),
        ("2024-01-31,A,about 5", "'about 5' is not a number"),
        ("2024-01-31,A,#N/A Requesting Data...", "is not a number"),
        ('2024-01-31,A,"1,5"', "'1,5' is not a number with a decimal point"),
        ("2024-06-15,A,5", "'2024-06-15' is after today"),
        ("2024-02-30,A,5", "'2024-02-30' is not a date"),
        ("#NAME?,A,5", "is not a date"),
        ("########,A,5", "is not a date"),
        ("not a date,A,5", "is not a date"),
        ("2024-01-31,,5", "is not a symbol"),
        ("2024-01-31,A\x07,5", "control"),
        ("2024-01-31,A\0,5", "NUL"),
        ("2024-01-31,A", r"2 cell\(s\)"),
        ("2024-01-3", r"1 cell\(s\)"),
        ("2024-01-31,A,1,234.5", r"4 cell\(s\)"),
        ('2024-01-31,A,"5', "quote"),
    ],
)
@pytest.mark.parametrize("after", ["", "\n2024-02-01,A,7\n"], ids=["last", "inner"])
def test_a_bad_row_is_refused_by_line(load, row, problem, after):
    with pytest.raises(InvalidInput, match=f"data.csv, line 3.*{problem}"):
        load("prices", HEADER + "2024-01-30,A,4.5\n" + row + after)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        ("<!DOCTYPE html><p>Sign in", "HTML"),
        ("date,open,high,low\n2024-01-31,1,2,3\n", "Name the columns"),
        ("date,symbol,close,Close\n2024-01-31,A,1,2\n", "two columns"),
        ("date,firm,close\n2024-01-30,A,1\n2024-01-31,B,2\n", "'firm' may tell securities"),
        ("date,close\n24/01/16,1\n24/01/17,2\n", "begin with the year"),
        ("Price,Volume,Volume\nTicker,A,B\n2024-01-31,900,800\n", "Name the columns"),
        ("Price,Volume,Volume\nDate,A,B\n2024-01-31,900,800\n", "Name the columns"),
        ("date,A,B\nsoon,10,20\n2024-01-31,11,21\n", "line 2.*not a date"),
        ("date,A,B\n2024-01-31,0.01,0.02\n2024-02-29,0.03,0.01\n", "look like returns"),
        ("date,A,B\n2024-01-31,1.2,-2.5\n", "import returns as returns"),
        ("date,symbol,return\n2024-01-31,A,0.1\n", "Import it as returns"),
        ("permno,date,prc\n10001,20240131,5\n", "not adjusted"),
    ],
)
def test_a_file_that_is_not_prices_is_refused(load, text, problem):
    with pytest.raises(InvalidInput, match=problem):
        load("prices", text)


def test_a_note_among_the_rows_is_named(load):
    result = load("prices", HEADER + "2024-01-30,A,1\nNow in euros\n2024-01-31,A,2\n")
    assert result.rows("price") == [(1,), (2,)]
    assert "line 3 ('Now in euros')" in result.warnings


def test_comments_repeated_headers_totals_and_footers_are_passed_over(load):
    rest = "2024-01-30,A,1\n# checked\n" + HEADER + "2024-01-31,A,2\nTotal,,3\nSource: X, Inc.\n"
    result = load("prices", HEADER + rest)
    assert result.rows("price") == [(1,), (2,)]
    assert "passed over 4 line(s)" in result.understood


def test_taiwans_years_and_a_foreign_mark_for_missing(load):
    result = load("prices", HEADER + "113/01/30,A,n.d.\n113/01/31,A,2\n")
    assert result.rows(PRICE) == [("A", "2024-01-31", 2)]


def test_years_down_and_months_across(load):
    text = (
        "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,YTD\n"
        "2024,1.5,-2,,,,,,,,,,,-0.53\n2023,,,,,,,,,,,-,3,3\n"
    )
    result = load("returns", text, "FUND.csv")
    assert result.rows("symbol date total_return") == [
        ("FUND", "2023-12-29", 0.03),
        ("FUND", "2024-01-31", 0.015),
        ("FUND", "2024-02-29", -0.02),
    ]
    assert not result.warnings


def test_benchmarks_lose_their_caret(load):
    result = load("benchmarks", "date,^gspc,FTSE 100\n2024-01-31,4800.5,7600\n")
    assert result.rows("name level") == [("FTSE 100", 7600), ("GSPC", 4800.5)]
