"""What brokers put beside a quantity that changes its meaning."""

import pytest

from allocator.errors import InvalidInput

FIDELITY = """Account Number,Account Name,Symbol,Description,Quantity,Last Price,Type
X1,Individual,SPAXX**,HELD IN MONEY MARKET,,,Cash,
X1,Individual,A,ALPHA,10,$5.00,Margin,
X1,Individual,B,BETA,-20,$6.00,Short,
"""
DOWNLOADED = '"Date downloaded Dec-18-2026 9:41 p.m ET"\n'
DISCLAIMER = '"The data and information in this spreadsheet is provided solely for your use."\n'


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Position,Quantity\nA,Long,10\nB,Short,20\n",
        "Symbol,Position,Units\nA,L,10\nB,S,20\n",
        "Symbol,Type,Quantity\nA,Margin,10\nB,Short,20\n",
        "Symbol,Position Type,Quantity\nA,LONG,10\nB,SHORT,-20\n",
        "Symbol,Type,Quantity\nA,S,10\nB,S,-20\n",
        "Symbol,Term,Quantity\nA,Short,10\nB,Long,-20\n",
        "Symbol,Quantity,Short Quantity\nA,10,0\nB,0,20\n",
        "Symbol,Quantity,Short Quantity\nA,10,\nB,-20,20\n",
        "Symbol,Long Quantity,Short Quantity\nA,10,\nB,,-20\n",
        "Symbol,Quantity,LevelOfDetail\nA,10,SUMMARY\nA,4,LOT\nA,6,LOT\nB,-20,LOT\n",
        "DataDiscriminator,Symbol,Quantity\nSummary,A,10\nLot,,10\nSummary,B,-20\nLot,B,-20\n",
        "Symbol,Quantity,Currency,Mult\nA,10,EUR,1\nB,-20,eur,\n",
        FIDELITY + "\n" + DOWNLOADED,
        FIDELITY + DISCLAIMER + DOWNLOADED,
        FIDELITY + "\n" + DISCLAIMER + "\n" + DOWNLOADED,
    ],
)
def test_ten_long_and_twenty_short(load, text):
    assert load("positions", text).rows("symbol quantity") == [("A", 10), ("B", -20)]


def test_a_short_far_down_the_file_is_seen(load):
    longs = "".join(f"A{n},Margin,1\n" for n in range(300))
    result = load("positions", "Symbol,Type,Quantity\n" + longs + "B,Short,20\n")
    assert ("B", -20) in result.rows("symbol quantity")


def test_contracts_get_their_own_names_and_no_price(load):
    text = (
        "Symbol,Quantity,Price,Currency,Multiplier\n"
        "T,10,20,USD,1\nT,5,22,CAD,1\nT,2,1.5,USD,100\nT240621C20,3,1.5,USD,\n"
    )
    result = load("positions", text)
    assert result.rows("symbol quantity price") == [
        ("T", 10, 20),
        ("T", 5, 22),
        ("T240621C20:X100", 3, None),
        ("T:X100", 2, None),
    ]
    assert "--keep=T:X100" in result.warnings


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("Symbol,Quantity,Short Quantity\nA,10,4\n", "line 2.*net quantity"),
        ("Symbol,Quantity,Book\nA,10,Short\n", "'Book'.*--column side=Book"),
        ("Symbol,Quantity,Side,Type\nA,10,Long,Short\n", "line 2.*contradicts"),
        (FIDELITY + "X1,Individu", "line 5.*cut short"),
        ("Name,Symbol,Quantity\n\nAlpha,A,1\n\nBeta,B,2\n\nGamma In", "line 7.*cut short"),
        ('Name,Symbol,Quantity\nAlpha,A,1\n"Beta\nInc",B,2\nGamma In', "line 5.*cut short"),
    ],
)
def test_refusals(load, text, problem):
    with pytest.raises(InvalidInput, match=problem):
        load("positions", text)


@pytest.mark.parametrize("kind", ["positions", "quotes"])
@pytest.mark.parametrize("other", ["CAD", "Canadian"])
def test_every_row_keeps_its_price_and_its_currency(load, kind, other):
    result = load(kind, f"Symbol,Quantity,Price,Currency\nT,10,20,USD\nT,5,22,{other}\n")
    assert result.rows("symbol price currency") == [("T", 20, "USD"), ("T", 22, other.upper())]
    assert not result.warnings


def test_a_price_from_the_value_is_in_the_values_currency(load):
    text = "Symbol,Quantity,Value (EUR)\nT,10,200\n"
    result = load("positions", text, column=["value=Value (EUR)"])
    assert result.rows("price currency") == [(20, "EUR")]


@pytest.mark.parametrize(
    "text",
    [
        "symbol,quantity\nA,100\n  01/10/2023,60\n  06/15/2023,40\nB,7\n",
        "symbol,quantity\nA,100\n2023-01-10,100\nB,7\n10 Jan 2023,7\n",
        "symbol,quantity\nA,100\nLot 1,60\nLot 2,40\nB,7\n",
        "symbol,quantity\nA,100\n,60\n,40\nB,7\n",
        "symbol,quantity\nA,100\n  A,60\n  A,40\nB,7\n  B,7\n",
        '"symbol","quantity"\n"A","100"\n"  A","100"\n"B","7"\n',
        "symbol,acquired,quantity\nA,Various,100\nA,2023-01-10,60\nA,2023-06-15,40\nB,,7\n",
    ],
)
def test_lots_under_their_position_count_once(load, text):
    assert load("positions", text).rows("symbol quantity") == [("A", 100), ("B", 7)]


def test_lots_that_only_happen_to_add_up_are_all_held(load):
    dated = load("positions", "symbol,acquired,quantity\nA,1/2/23,2\nA,1/3/23,1\nA,1/4/23,1\n")
    bare = load("positions", " symbol, quantity\n A, 2\n A, 1\n A, 1\n")
    assert dated.rows("quantity") == bare.rows("quantity") == [(1,), (1,), (2,)]
    assert not dated.warnings
    assert "if it is their total" in bare.warnings


def test_tickers_that_look_like_lots_are_tickers(load):
    result = load("positions", "symbol,quantity\nA,5\n202403,5\nLOT,5\n0005.HK,5\nMAY,5\n")
    assert len(result.rows("symbol")) == 5


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("symbol,quantity\nA,100\n01/10/2023,60\n", "lots at A on line 2 do not add up"),
        ("symbol,quantity\n01/10/2023,60\n", "line 2 do not add up"),
        ("symbol,quantity,price\nA,100,5\n,100,7\n", "line 3.*not a symbol"),
        ("Transaction Type,Symbol,Shares\nBuy,A,100\n", "list of trades"),
        ("Action,Symbol,Quantity\nYOU BOUGHT ALPHA INC,A,100\n", "list of trades"),
        ("Action,Symbol,Quantity\nMarket buy,A,100\n", "list of trades"),
        ("Trans Code,Instrument,Quantity\nCDIV,A,\nSell,A,40\n", "list of trades"),
        ("Symbol,Buy/Sell,Quantity\nA,B,100\nA,S,40\n", "list of trades"),
        ("Symbol,Type,Quantity\nA,Buy,100\nA,Dividend,\n", "list of trades"),
        ("Symbol,Description,Quantity\nA,Sold 40 A @ 50,40\n", "list of trades"),
        ("Symbol,Quantity,T. Price\nA,100,50\nA,-40,51\n", "list of trades"),
        ("Symbol,Side,Quantity\nA,Buy,100\nA,Sell,40\n", "A is both bought and sold"),
        ("Date,Symbol,Quantity\n2024-01-31,A,100\n2024-02-29,A,40\n", "not its trades"),
    ],
)
def test_what_would_be_added_up_wrongly_is_refused(load, text, problem):
    with pytest.raises(InvalidInput, match=problem):
        load("positions", text)


@pytest.mark.parametrize(
    "column", ["Analyst Rating\nA,5,Buy", "Actions\nA,5,Buy | Sell", "Type\nA,5,B", "Side\nA,5,Buy"]
)
def test_a_buy_that_is_no_trade(load, column):
    assert load("positions", f"Symbol,Quantity,{column}\n").rows("symbol quantity") == [("A", 5)]


@pytest.mark.parametrize(
    ("row", "nature"),
    [
        ("AAA Apr 19 '24 $55 Call,-1,0.5,-50,", "contract"),
        ("AAA 04/19/2024 55.00 P,1,0.5,50,", "contract"),
        ("AAA 19APR24 55 C,1,0.5,,", "contract"),
        ("-AAA240419C55,1,0.5,,", "contract"),
        ("AAA   240419C00055000,1,0.5,,", "contract"),
        ("AAA,1,0.5,50,Option", "contract"),
        ("/ESZ4,1,5000,,", "contract"),
        ("ESZ4,1,5000,,Futures", "contract"),
        ("912797KJ5,10000,99,,", "bond"),
        ("T 4.5% 11/15/33,10000,99,9900,", "bond"),
        ("TN28,10000,99,9900,Gilt", "bond"),
        ("XS1234567890,10000,99,10050,", "bond"),
        (",10000,99,9900,", "bond"),
        ("BND,100,72,7200,Fixed Income", ""),
        ("BND,100,72,,Bond ETF", ""),
        ("037833100,100,72,7200,", ""),
        ("US0378331005,100,72,,", ""),
        ("CALL,100,72,,Equity", ""),
        ("VOD,2000,250,5000,", ""),
    ],
)
def test_what_is_no_share_is_marked(load, row, nature):
    result = load("positions", f"Symbol,Quantity,Price,Value,Security Type\n{row}\n")
    assert result.rows("nature") == [(nature,)]
