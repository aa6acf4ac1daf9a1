"""The wanted table, among others."""

import pytest

from allocator.errors import InvalidInput

HELD = [("AAA", 100), ("BBB", -20)]
COLUMNS = "DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Close Price,Value"
PERFORMANCE = "Performance,Header,Symbol,Prior Quantity,P/L\n" + "Performance,Data,ZZZ,5,1\n" * 300
TRADES = (
    "Trades,Header,Symbol,Date/Time,Quantity,T. Price\nTrades,Data,AAA,2024-03-04,100,40\n"
    "Lent Shares,Header,Symbol,Quantity,Value\nLent Shares,Data,AAA,-50,2500\n"
)
HOLDINGS = "Account,Investment Name,Symbol,Shares,Share Price,Total Value,\n"
ACTIVITY = (
    "Account,Trade Date,Transaction Type,Symbol,Shares,Share Price,Net Amount,\n"
    "1,2024-03-04,Buy,AAA,100,40,-4000,\n"
)
ROWS = "1,ALPHA,AAA,100,50,5000,\n1,SWEEP,null,75,1,75,\n\n2,BETA,BBB,-20,25,-500,\n"
STATEMENTS = {
    "far down": f"{PERFORMANCE}Open Positions,Header,{COLUMNS}\n"
    "Open Positions,Data,Summary,Stocks,USD,AAA,100,1,50,5000\n"
    "Open Positions,Data,Lot,Stocks,USD,AAA,100,,50,5000\n"
    "Open Positions,Total,,Stocks,USD,,,,,5000\n"
    f"Short Open Positions,Header,{COLUMNS},Code\n"
    f"Short Open Positions,Data,Summary,Stocks,USD,BBB,-20,1,25,-500,\n{TRADES}",
    "in French": f"{TRADES}Positions ouvertes,Header,Devise,Symbole,Quantité,Cours de clôture\n"
    "Positions ouvertes,Data,USD,AAA,100,50\nPositions ouvertes,Data,USD,BBB,-20,25\n",
    "framed": "BOF,U0000000,Test\nBOA,U0000000\nBOS,TRNT,Trades\nSymbol,Quantity,Price\n"
    "AAA,7,40\nEOS,TRNT,1\nBOS,POST,Position\nSymbol,Quantity,Price\nAAA,100,50\nBBB,-20,25\n"
    "EOS,POST,2\nEOA,U0000000\nEOF\n",
    "tagged": "HEADER,POST,Symbol,Quantity,MarkPrice\nDATA,POST,AAA,100,50\nDATA,POST,BBB,-20,25\n"
    "HEADER,CRTT,Currency,EndingCash\nDATA,CRTT,USD,5\n",
    "trades below": f"{HOLDINGS}{ROWS}\n\n{ACTIVITY}",
    "trades above": f"{ACTIVITY}\n{HOLDINGS}{ROWS}",
    "no gap": f"{HOLDINGS}{ROWS}{ACTIVITY}",
    "captions": "Symbol/CUSIP,Description,Quantity,Price\n\nX00000000\nStocks\nAAA,ALPHA,100,50\n"
    "Subtotal of Stocks,,,\n\n250000000\nShort Positions\nBBB,BETA,-20,25\n",
    "accounts": "Trust, J Doe ...111\nSymbol,Qty,Price\nAAA,100,50\n\nTrust, J Doe ...222\n"
    "Symbol,Price,Quantity,Note\nBBB,25,-20,\n\nClosed positions\nSymbol,Qty,Price\nCCC,5,9\n",
    "summaries between": "現物\n銘柄コード,保有株数,現在値\nAAA,100,50\n\n"
    "評価額合計,損益合計\n5,+1\n\n信用\n銘柄コード,保有株数,現在値\nBBB,-20,25\n",
    "with costs": "Equities\nSymbol,Qty,Trade Price,Mark\nAAA,+100,40,50\nBBB,-20,30,25\n\n"
    "Profits and Losses\nSymbol,Description,P/L Open,Mark Value\nAAA,ALPHA,$1,$5\n",
    "under notes": "A long note\n" * 250 + "Symbol,Quantity,Price\nAAA,100,50\nBBB,-20,25\n",
}


@pytest.mark.parametrize("text", STATEMENTS.values(), ids=STATEMENTS)
def test_a_statements_positions(load, text):
    assert load("positions", text).rows("symbol quantity") == HELD


@pytest.mark.parametrize("name", ["far down", "framed", "trades below"])
def test_a_statement_gives_prices_too_and_needs_no_warning(load, name):
    text = STATEMENTS[name].replace("1,SWEEP,null,75,1,75,\n", "")
    assert load("quotes", text).rows("symbol price") == [("AAA", 50), ("BBB", 25)]
    assert not load("positions", text).warnings


def test_what_is_added_up_or_passed_over_is_said(load):
    warnings = load("positions", STATEMENTS["accounts"]).warnings
    assert "...111, ...222 were added up; to read one, pass --header-row 2" in warnings
    assert "line 10 was passed over" in warnings


def test_each_section_keeps_its_currency(load):
    text = "Symbol,Qty,Currency\nT,1,USD\n\nSymbol,Qty,Currency\nT,2,CAD\n"
    assert load("positions", text).rows("quantity currency") == [(1, "USD"), (2, "CAD")]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (PERFORMANCE + TRADES, "no section lists positions|no table of positions"),
        ("Symbol,Qty\nA,5\n\nShort positions\nSymbol,Qty\nB,5\n", "line 5: short positions"),
        ("Symbol,Qty\nShorts\nB,5\n", "line 2: short positions"),
        ("Symbol,Qty,Price\nA,5,9\n\nSymbol,Acquired,Qty\nA,2020-01-02,5\n", "counted twice"),
        ("Symbol,Name,Qty,Price\nA,,,\nB,Beta,5,9\n", "line 2.*not a quantity"),
        ("Symbol,Qty,Price\nA,5,9\n\nSymbol,Qty,Price,Note\nB,5", "line 5.*cut short"),
        (f'{HOLDINGS}1,"ALPHA,AAA,100,50,5000,\n{ROWS}\n{ACTIVITY}', "quote"),
        ("Datum;Typ;ISIN;Stück\n02.01.2024;Kauf;US0000000010;5\n", "list of trades"),
        ("Symbol,Qty,Status\nA,5,Open\nB,5,Closed\n", "line 3.*ignore=Status"),
    ],
)
def test_statements_that_are_refused(load, text, problem):
    with pytest.raises(InvalidInput, match=problem):
        load("positions", text)


def test_a_table_for_each_asset_class_is_one_account(load):
    table = "Positions,Header,Asset Category,Symbol,Quantity\nPositions,Data,{},{},5\n"
    assert not load("positions", table.format("Stocks", "A") + table.format("Funds", "B")).warnings


def test_an_account_with_no_rows_is_warned_of(load):
    assert "lists no positions" in load("positions", "symbol,quantity\n").warnings


@pytest.mark.parametrize("title", ["Ticker Symbol:,SPY", "Ticker,SPY", "Ticker:,SPY,Date:,today"])
def test_a_title_does_not_win_over_the_header(load, title):
    text = f"{title}\n\nName,Ticker,Weight\nAlpha,AAA,60\nDollars,-,1\nBeta,BBB,39\n"
    assert load("constituents", text).rows("symbol") == [("AAA",), ("BBB",)]


@pytest.mark.parametrize(
    "table", ["date,AAA\n2024-03-28,5\n", "date,ticker,close\n2024-03-28,AAA,5"]
)
@pytest.mark.parametrize("notes", [98, 99, 100, 149, 1000])
def test_a_table_far_down(load, table, notes):
    result = load("prices", "Note,on the data\n" * notes + table)
    assert result.rows("symbol price line") == [("AAA", 5, notes + 2)]


def test_a_funds_other_assets_are_passed_over(load):
    text = (
        "Equity,as of 03/28/2024\n,Holdings,Ticker,% of fund\n,Alpha,AAA,60%\n\n"
        "Fixed income\n,Holdings,Ticker,% of fund\n,Note,T,40%\n"
    )
    result = load("caps", text)
    assert result.rows("symbol date cap") == [("AAA", "2024-03-28", 0.6)]
    assert "nothing from line 5" in result.warnings


def test_a_later_table_is_passed_over_only_if_it_is_of_something_else(load):
    text = "date,close\n2024-03-28,5\n\nSecond\n"
    assert load("prices", f"{text}date,dividends\n2024-03-01,1\n").rows("price") == [(5,)]
    with pytest.raises(InvalidInput, match="more rows follow"):
        load("prices", f"{text}date,close\n2024-03-27,9\n")
