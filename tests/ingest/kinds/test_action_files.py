"""Files of splits and dividends, and the same columns beside prices."""

import pytest

from allocator.errors import InvalidInput
from tests.ingest.reading import read_all
from tests.support import ROOT


@pytest.mark.parametrize(
    ("cell", "ratio"), [("2", 2), ("0.1", 0.1), ("3:2", 1.5), ("1-for-10", 0.1), ("1", 1)]
)
def test_a_split_is_the_new_shares_for_one_old(load, cell, ratio):
    result = load("actions", f"symbol,date,split\nA,2024-03-15,{cell}\n")
    assert result.rows("symbol date split dividend") == [("A", "2024-03-15", ratio, None)]


def test_a_long_table_gives_its_splits_and_dividends_and_counts_the_rest():
    result = read_all("actions", ROOT / "tests/field/market/sharadar_actions.csv")
    assert result.rows("symbol split dividend") == [("AAA", 4, None), ("BBB", None, 0.56)]
    assert "left out 1 row(s) of other actions" in result.understood


def test_a_stock_dividend_is_not_taken_for_cash(load):
    text = "symbol,date,type,value\nA,2024-03-15,Stock Dividend,0.05\nB,2024-03-15,Split,3:2\n"
    result = load("actions", text)
    assert result.rows("symbol split dividend") == [("B", 1.5, None)]
    assert "'Stock Dividend'" in result.warnings


def test_the_ex_date_wins_and_a_zero_beside_a_dividend_is_no_split(load):
    text = "Date,Ex-Date,Dividends,Stock Splits\n2024-03-01,2024-07-15,0.5,0.0\n"
    result = load("actions", text, "AAPL.csv")
    assert result.rows("symbol date split dividend") == [("AAPL", "2024-07-15", None, 0.5)]


@pytest.mark.parametrize(
    ("header", "cells", "options"),
    [
        ("dividend", "15p", {}),
        ("Dividend (GBX)", "15", {}),
        ("dividend,currency", "15,GBp", {}),
        ("dividend", "15", {"currency": "GBX"}),
    ],
)
def test_a_dividend_keeps_its_unit(load, header, cells, options):
    result = load("actions", f"symbol,date,{header}\nA.L,2024-03-15,{cells}\n", **options)
    assert result.rows("dividend currency") == [(15, "GBX")]


@pytest.mark.parametrize(
    "cells", ["0,", "-2,", "2:0,", "0:1,", "two,", "5%,", ",-1", ",3%", ",inf", "inf,"]
)
def test_an_impossible_value_is_refused_by_row(load, cells):
    with pytest.raises(InvalidInput, match=r"line 3 \(B\)"):
        load("actions", f"symbol,date,split,dividend\nA,2024-03-15,2,\nB,2024-03-15,{cells}\n")


def test_columns_beside_prices_give_only_the_days_with_an_action(load):
    header = "date,symbol,adj_close,Dividend (p),split\n"
    result = load("prices", f"{header}2024-03-14,A,5,0,1\n2024-03-15,A,5,2.5,2\n")
    assert result.rows("split dividend dividend_unit") == [(2, 2.5, "GBX"), (None, None, "GBX")]
