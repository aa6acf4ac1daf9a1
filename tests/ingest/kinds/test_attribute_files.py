"""Files of attributes."""

from datetime import date

import pytest

from allocator.errors import InvalidInput


def values(result):
    return {(symbol, name): x for symbol, name, x in result.rows("symbol attribute value")}


def test_text_is_kept_and_numbers_get_one_spelling(load):
    text = (
        "Ticker,Asset  Class,ESG,GICS,Yield\n"
        'A,Fixed  Income,"1,061.50",010,4.5%\nB,Stock,n/a,20.0,(1.5)\nC,-,70,,1e-7\n'
    )
    assert values(load("attributes", text)) == {
        ("A", "asset_class"): "Fixed Income",
        ("B", "asset_class"): "Stock",
        ("A", "esg"): "1061.5",
        ("C", "esg"): "70",
        ("A", "gics"): "010",
        ("B", "gics"): "20",
        ("A", "yield"): "0.045",
        ("B", "yield"): "-1.5",
        ("C", "yield"): "1e-07",
    }


def test_the_decimal_mark_is_settled_for_the_file(load):
    result = load("attributes", "symbol;duration;size\nA;6,5;1.200\n")
    assert values(result) == {("A", "duration"): "6.5", ("A", "size"): "1200"}
    with pytest.raises(InvalidInput, match="--decimal"):
        load("attributes", "symbol;duration\nA;6,500\n")
    with pytest.raises(InvalidInput, match=r"line 3.*'6,5' is not a number"):
        load("attributes", "symbol;duration\nA;1.5\nB;6,5\n")


@pytest.mark.parametrize(
    ("text", "options", "day"),
    [
        ("symbol,date,esg\nA,2020-03-10,5\n", {}, date(2020, 3, 10)),
        ("symbol,start,esg\nA,2020-03-10,5\n", {}, date(2020, 3, 10)),
        ("symbol,month,esg\nA,2020-03,5\n", {}, date(2020, 3, 31)),
        ("symbol,esg\nA,5\n", {"as_of": date(2020, 3, 10)}, date(2020, 3, 10)),
        ("symbol,Rated,esg\nA,2020-03-10,5\n", {"column": ["date=Rated"]}, date(2020, 3, 10)),
        ("symbol,esg\nA,5\n", {}, None),
        ("symbol,date,esg\nA,,5\n", {}, None),
    ],
)
def test_a_value_is_dated_or_else_warned_of(load, text, options, day):
    result = load("attributes", text, **options)
    assert result.rows("date attribute") == [(day and str(day), "esg")]
    assert ("leak the future" in result.warnings) == (day is None)


@pytest.mark.parametrize(
    ("text", "kept", "warning"),
    [
        (
            "symbol,region\nA,NA\nB,EU\nC,N/A\n",
            ["NA", "EU"],
            "NA under 'region' is read as a label",
        ),
        ("symbol,esg\nA,NA\nB,5\nC,6O\nD,7\n", ["5", "6O", "7"], "but also '6O' (line 4)"),
        (",symbol,esg\n0,A,5\n", ["5"], "column 1 has no name"),
        ("symbol,start,end,esg\nA,2020-01-02,2021-01-04,5\n", ["5"], "'end' is not read"),
    ],
)
def test_what_is_doubtful_is_warned_of(load, text, kept, warning):
    result = load("attributes", text)
    assert list(values(result).values()) == kept
    assert warning in result.warnings


def test_columns_may_be_ignored_or_named_the_sector(load):
    text = "symbol,Name,GICS Sector,Industry\nA,Alpha,Energy,Oil\n"
    result = load("attributes", text, column=["ignore=Name", "sector=GICS Sector"])
    assert values(result) == {("A", "sector"): "Energy", ("A", "industry"): "Oil"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("symbol,date\nA,2020-01-02\n", "no attribute"),
        ("fund,region\nA,Asia\n", "--column symbol=fund"),
        ("symbol,asset class,AssetClass\nA,x,y\n", "two columns are named assetclass"),
        ("symbol,date,esg\nA,2099-01-02,5\n", "after today"),
        ("symbol,esg\nA,5\n,6\n", "line 3"),
        ("symbol,region\nA,As\x07ia\n", "control"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused(load, text, message):
    with pytest.raises(InvalidInput, match=message):
        load("attributes", text)
