"""Columns that change what a row means."""

import pytest

from allocator.errors import InvalidInput
from allocator.ingest.batches import Shape

COMPUSTAT = """gvkey,iid,datadate,tic,ajexm,prccm,trfm,cshom,curcdm
1,01,2024-01-31,AAA,2,200,1.5,10,USD
1,01,2024-02-29,AAA,1,110,,20,USD
1,01,2024-03-28,AAA,1,100,1.65,20,USD
2,01,2024-03-28,BBB,1,7,,5,USD
"""
ACTIONS = """date,action,ticker,name,value,contraticker,contraname
2024-01-05,bankruptcyliquidation,AAA,Alpha,5,N/A,N/A
2024-03-06,delisted,AAA,Alpha,5,N/A,N/A
2024-02-01,acquisitionby,BBB,Beta,9,CCC,Gamma
2024-02-01,acquisitionof,CCC,Gamma,9,BBB,Beta
2024-02-02,novelty,CCC,Gamma,9,N/A,N/A
2020-01-02,tickerchangefrom,CCC,Gamma,,OLD,N/A
2020-01-02,tickerchangeto,CCC,Gamma,,MID,N/A
2022-01-03,tickerchangefrom,CCC,Gamma,,MID,N/A
"""


def test_compustats_factors_make_an_adjusted_close(load):
    result = load("prices", COMPUSTAT)
    assert result.rows("symbol price raw_close currency") == [
        ("AAA", 150, 200, "USD"),
        ("AAA", 165, 100, "USD"),
        ("BBB", 7, 7, "USD"),
    ]
    assert not result.warnings
    assert "splits alone" in load("prices", COMPUSTAT, column=["ignore=trfm"]).warnings
    assert ("AAA", 2200) in load("caps", COMPUSTAT).rows("symbol cap")


def test_compustats_returns_come_before_its_raw_prices(load):
    text = "datadate,tic,prccm,trt1m\n2024-01-31,AAA,9,0.2\n2024-02-29,AAA,4,-0.1\n"
    assert load("prices", text).rows("total_return") == [(-0.001,), (0.002,)]


def test_a_factor_of_unknown_sense_is_asked_about(load):
    text = "trade_date,ts_code,close,adj_factor\n20240327,A,10,1\n20240328,A,5,2\n"
    with pytest.raises(InvalidInput, match="factor=NAME"):
        load("prices", text)
    assert load("prices", text, column=["factor=adj_factor"]).rows("price") == [(10,), (10,)]


def test_dividends_beside_a_plain_close_are_pointed_out(load):
    text = "date,symbol,close,divCash\n2024-03-28,A,10,0.5\n"
    assert "'divCash' were not added" in load("prices", text).warnings
    assert not load("prices", text, adjusted=True).warnings


def test_each_ticker_of_a_stacked_table_has_its_splits(load):
    text = "Price,Close,Close,Stock Splits,Stock Splits\nTicker,A,B,A,B\n2024-03-28,5,6,0,4\n"
    assert load("prices", text).rows("symbol split") == [("A", None), ("B", 4)]


def test_corporate_actions_give_delistings_and_renames(load):
    result = load("delistings", ACTIONS)
    assert result.rows("symbol date") == [("AAA", "2024-03-06"), ("BBB", "2024-02-01")]
    assert "'novelty'" in result.warnings
    assert load("symbols", ACTIONS).rows("old new") == [("MID", "CCC"), ("OLD", "MID")]


@pytest.mark.parametrize(
    "text",
    [
        "symbol,date,kind\nA,2024-03-06,Dividend\nB,2024-03-06,Merger\n",
        "symbol,delistingDate,status\nA,null,Active\nB,2024-03-06,Delisted\n",
        "ticker,date,isdelisted\nA,2024-03-06,N\nB,2024-03-06,Y\n",
        "tic,dldte,costat\nA,,A\nB,2024-03-06,I\n",
        "symbol,date,name\nB,2024-03-06,Space Systems\n",
    ],
)
def test_only_b_is_delisted(load, text):
    assert load("delistings", text).rows("symbol") == [("B",)]


@pytest.mark.parametrize(
    ("kind", "text", "problem"),
    [
        ("prices", ACTIONS, "does not belong among prices"),
        ("prices", "date,symbol,field,value\n2024-03-28,A,Volume,900\n", "'Volume'"),
        ("prices", "date,symbol,close,status\n2024-03-28,A,9,Cancelled\n", "ignore=status"),
        ("delistings", "date,symbol,event\n2024-03-28,A,Halt\n", "may not be a delisting"),
    ],
)
def test_rows_of_another_kind_are_refused(load, kind, text, problem):
    with pytest.raises(InvalidInput, match=problem):
        load(kind, text)


def test_an_unadjusted_close_cannot_be_declared_adjusted(load):
    with pytest.raises(InvalidInput, match="Leave out --adjusted"):
        load("prices", "date,symbol,closeunadj\n2024-03-28,A,9\n", adjusted=True)


def test_lists_and_changes_in_one_table(load):
    text = "date,action,ticker\n2023-12-31,historical,A\n2024-03-18,removed,A\n"
    result = load("constituents", text)
    assert result.rows("symbol date", Shape.MEMBER_LISTS) == [("A", "2023-12-31")]
    assert result.rows("symbol joins", Shape.MEMBER_CHANGES) == [("A", False)]


def test_an_exit_with_no_entry_is_warned_of(app):
    log = "date,add,remove\n2020-01-06,AAA,\n2021-01-04,,BBB\n2022-01-03,,AAA\n"
    said = app.load("constituents", log, "--index own").err
    assert "no entry before it" in said
    assert "BBB (2021-01-04)" in said
    assert "AAA" not in said
