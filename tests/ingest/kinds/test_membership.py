"""However a file tells of exits, they are read or the file is refused."""

from datetime import date

import pytest

from allocator.errors import InvalidInput
from allocator.ingest.batches import Shape


@pytest.mark.parametrize("heading", ["Ticker Deleted", "Deleted Ticker"])
def test_deletions(load, heading):
    result = load("constituents", f"Date,Ticker Added,{heading}\n2024-03-18,A,B\n")
    assert result.rows("symbol joins") == [("A", True), ("B", False)]


def test_a_log_of_additions_may_name_the_companies(load):
    text = "Date,Added,Company,Announced\n2024-03-18,A,Alpha Inc,2024-03-01\n"
    assert load("constituents", text).rows("symbol date") == [("A", "2024-03-18")]


@pytest.mark.parametrize(
    "text",
    [
        "symbol,active\nA,Y\nB,Y\nC,N\n",
        "symbol,is_current\nA,true\nB,t\nC,false\n",
        "index,symbol\n0,A\n1,B\n",
        "index,symbol\n7,A\n12,B\n",
        ",symbol\n0,A\n1,B\n",
        "Index,Ticker\nS&P 500,A\nS&P 500,B\n",
        "symbol,CIK,ETF\nA,200406,N\nB,200407,N\n",
    ],
)
def test_two_present_members(load, text):
    assert load("constituents", text).rows("symbol") == [("A",), ("B",)]


def test_a_stop_is_an_end(load):
    result = load("constituents", "symbol,start,stop\nA,20100104,20150302\n")
    assert result.rows("start end") == [("2010-01-04", "2015-03-02")]


def test_a_member_from_before_the_files_history(load):
    result = load("constituents", "symbol,start,end\nA,2010-01-04,\nB,,2019-01-15\n")
    assert result.rows("symbol start end") == [("A", "2010-01-04", None), ("B", None, "2019-01-15")]
    assert "1 membership(s) have no start, the first on line 3" in result.warnings


@pytest.mark.parametrize(("yes", "no"), [("1", "0"), ("True", "False"), ("1.0", "")])
def test_a_wide_table_of_members(load, yes, no):
    text = f"date,A,SYM\n2024-01-31,{yes},{no}\n2024-02-29,{no},{yes}\n"
    assert load("constituents", text).rows("symbol date", Shape.MEMBER_LISTS) == [
        ("A", "2024-01-31"),
        ("SYM", "2024-02-29"),
    ]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("index,symbol,start,end\nSPX,A,2010-01-04,\nMID,B,2010-01-04,\n", "line 3.*indices"),
        ("Index,Ticker\n500,A\n500,B\n400,C\n", "line 4.*several indices"),
        ("Date,Added,Ousted\n2024-03-18,A,B\n", "'Ousted'"),
        ("date,A,B\n2024-01-31,1,0\n2024-02-29,1,2\n", "line 3.*neither yes nor no"),
        ("symbol,live\nA,Y\nB,N\n", "'live'"),
        ("symbol,gone\nA,\nB,yes\n", "'gone'"),
        ("symbol,start,active\nA,2010-01-04,1\nB,2010-01-04,0\n", "'active'"),
        ("symbol,start,finis\nA,20100104,99991231\nB,20100104,20150302\n", "'finis'"),
        ("symbol,finis\n" + "A,\n" * 200 + "B,20150302\n", "'finis'"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(load, text, problem):
    with pytest.raises(InvalidInput, match=problem):
        load("constituents", text)


def test_tickers_of_one_letter_are_not_yes_and_no(load):
    result = load("constituents", "date,add,remove\n2024-03-18,T,F\n")
    assert result.rows("symbol joins") == [("F", False), ("T", True)]


@pytest.mark.parametrize(
    ("text", "as_of", "undated"),
    [
        ("symbol\nAAA\n", None, True),
        ("symbol\nAAA\n", date(2024, 5, 1), True),
        ("As of 2024-04-30\nsymbol,name\nAAA,Alpha\n", date(2024, 5, 1), False),
        ("date,symbol\n2024-04-30,AAA\n", None, False),
    ],
)
def test_a_reading_says_whether_its_date_is_the_files_own(load, text, as_of, undated):
    assert load("constituents", text, as_of=as_of).undated is undated
