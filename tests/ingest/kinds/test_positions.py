"""What brokers put beside a quantity that changes its meaning."""

import pytest

from allocator.errors import InvalidInput
from allocator.market.calendar import CALENDARS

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


def test_foreign_rows_and_contracts_get_their_own_names_and_no_price(load):
    text = (
        "Symbol,Quantity,Price,Currency,Multiplier\n"
        "T,10,20,USD,1\nT,5,22,CAD,1\nT,2,1.5,USD,100\nT240621C20,3,1.5,USD,\n"
    )
    result = load("positions", text)
    assert result.rows("symbol quantity price") == [
        ("T", 10, 20),
        ("T240621C20:X100", 3, None),
        ("T:CAD", 5, None),
        ("T:X100", 2, None),
    ]
    assert "line 3 is in CAD" in result.warnings
    assert "--keep=T:X100" in result.warnings


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("Symbol,Quantity,Short Quantity\nA,10,4\n", "line 2.*net quantity"),
        ("Symbol,Quantity,Book\nA,10,Short\n", "'Book'.*name it side"),
        ("Symbol,Quantity,Side,Type\nA,10,Long,Short\n", "line 2.*contradicts"),
        (FIDELITY + "X1,Individu", "line 5.*cut short"),
        ("Name,Symbol,Quantity\n\nAlpha,A,1\n\nBeta,B,2\n\nGamma In", "line 7.*cut short"),
        ('Name,Symbol,Quantity\nAlpha,A,1\n"Beta\nInc",B,2\nGamma In', "line 5.*cut short"),
    ],
)
def test_refusals(load, text, problem):
    with pytest.raises(InvalidInput, match=problem):
        load("positions", text)


@pytest.mark.parametrize(("calendar", "price"), [("NYSE", 20), ("TSX", 22)])
def test_the_home_currency_is_the_exchanges(load, calendar, price):
    text = "Symbol,Quantity,Price,Currency\nT,10,20,USD\nT,5,22,CAD\n"
    assert ("T", price) in load("positions", text, calendar=calendar).rows("symbol price")
    quotes = load("quotes", text, calendar=calendar)
    assert quotes.rows("symbol price") == [("T", price)]
    assert "were left out" in quotes.warnings


@pytest.mark.parametrize("calendar", CALENDARS)
def test_every_exchange_has_a_home_currency(load, calendar):
    text = "Symbol,Quantity,Currency\nA,1,SEK\nB,1,NOK\n"
    assert load("positions", text, calendar=calendar).rows("symbol") == [("A:SEK",), ("B:NOK",)]
