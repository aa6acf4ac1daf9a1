"""The unit of an unadjusted price."""

import pytest

STATEMENTS = [
    ("close,currency", "250,GBp", "GBX"),
    ("close,currency", "250,GBP", "GBP"),
    ("close,currency", "250,gbx", "GBX"),
    ("close,ccy", "250,ZAc", "ZAC"),
    ("close,currency", "250,ILA", "ILA"),
    ("close,currency", "250,ILs", "ILA"),
    ("close,currency", "250,NaN", ""),
    ("close,currency", "250,Sterling", ""),
    ("Close (GBp)", "250", "GBX"),
    ("Close (GBP)", "250", "GBP"),
    ("close_gbx", "250", "GBX"),
    ("Close (p),currency", "250,GBP", "GBX"),
    ("Close (p),currency", "250,USD", "USD"),
    ("Close (£)", "250", "GBP"),
    ("close", "250p", "GBX"),
    ("close", "250 GBp", "GBX"),
    ("close,currency", "£250,GBX", "GBP"),
    ("close", "$250", ""),
    ("close", "2.5e2", ""),
]
OPENINGS = {
    "prices": ("date,symbol,adj_close", "2024-06-13,A,9", "raw_close"),
    "quotes": ("symbol", "A", "price"),
    "positions": ("symbol,quantity", "A,5", "price"),
}


@pytest.mark.parametrize("kind", OPENINGS)
@pytest.mark.parametrize(("header", "row", "unit"), STATEMENTS)
def test_the_file_states_the_unit_and_the_option_fills_in(load, kind, header, row, unit):
    names, cells, price = OPENINGS[kind]
    text = f"{names},{header}\n{cells},{row}\n"
    assert load(kind, text).rows(f"{price} currency") == [(250, unit)]
    assert load(kind, text, currency="ZAC").rows("currency") == [(unit or "ZAC",)]


def test_returns_carry_the_unit_of_their_closes(load):
    text = "date,symbol,return,raw_close,currency\n2024-04,A,,1,USD\n2024-05,A,1%,250,GBp\n"
    assert load("returns", text).rows("raw_close currency") == [(250, "GBX")]


def test_a_london_close_with_no_unit_is_pointed_out(load):
    text = "date,symbol,adj_close,close\n2024-06-13,vod.l,70,70\n"
    assert "pence" in load("prices", text).warnings
    assert not load("prices", text, currency="GBX").warnings
    assert not load("prices", text.replace("vod.l", "VOD")).warnings


def test_an_option_that_the_file_overrules_is_pointed_out(load):
    text = "date,symbol,adj_close,currency\n2024-06-13,A,70,USD\n"
    assert "--currency says GBX, but USD is taken" in load("prices", text, currency="GBX").warnings
    assert not load("prices", text, currency="USD").warnings


def test_a_heading_that_the_rows_overrule_is_pointed_out(load):
    text = "date,symbol,Adj Close (USD),Close (EUR)\n2024-06-13,A,70,65\n"
    assert "the heading says USD, but EUR is taken" in load("prices", text).warnings


def test_a_title_does_not_say_whether_closes_are_in_pence(load):
    text = "Currency: GBP\ndate,symbol,adj_close,close\n2024-06-13,vod.l,70,70\n"
    assert load("prices", text).rows("currency") == [("",)]
    assert load("prices", text.replace("GBP", "GBp")).rows("currency") == [("GBX",)]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("price,currency,value", "250,GBp,5000"),
        ("price,currency,value", "250,GBp,500000"),
        ("Price (p),Value (£)", '250,"5,000.00"'),
        ("Price (£),Value (p)", "2.5,500000"),
    ],
)
def test_a_positions_value_is_in_pounds(load, header, row):
    assert load("positions", f"symbol,quantity,{header}\nA,2000,{row}\n").rows("value") == [(5000,)]
