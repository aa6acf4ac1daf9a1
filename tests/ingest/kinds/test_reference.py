"""Membership, symbols, delistings, sectors, caps, positions and quotes."""

from datetime import date

import pytest

from allocator.errors import InvalidInput
from allocator.ingest.batches import Shape

FUND = """Some Index Fund
Fund Holdings as of,"Mar 28, 2024"
Shares Outstanding,"1,000.00"

Ticker,Name,Sector,Asset Class,Market Value,Weight (%),Price
AAA,ALPHA,Energy,Equity,"3,000.00",74.00,30.00
USD,USD CASH,Cash and/or Derivatives,Cash,50.00,1.00,100.00
BRKB,BERKSHIRE,Financials,Equity,"1,000.00",25.00,400.00

"Holdings may change, and
nothing here is advice."
"""


def test_spells_end_on_the_first_day_out(load):
    text = "ticker,start,end\nA,2020-01-15,2021-03-22\nB,2020-01-15,\nC,1999-01-15,9999-12-31"
    assert load("constituents", text).rows("symbol end") == [
        ("A", "2021-03-22"),
        ("B", None),
        ("C", None),
    ]
    crsp = load("constituents", "permno,start,ending\n10001,01mar1957,31dec1999\n")
    assert crsp.rows("permno start end") == [("10001", "1957-03-01", "2000-01-01")]


def test_members_on_the_last_day_of_a_crsp_list_continue(load):
    rows = "".join(f"{10000 + n},2000-01-03,2023-12-29\n" for n in range(30))
    result = load("constituents", "permno,start,ending\n" + rows + "20000,2000-01-03,2010-06-30\n")
    assert set(result.rows("end")) == {(None,), ("2010-07-01",)}
    assert "30 memberships end on 2023-12-29" in result.warnings


@pytest.mark.parametrize(
    "text",
    [
        'date,add,remove\n2024-03-18,"A, BRK-B",\n2024-03-19,,C\n',
        "Date,Added,Added,Removed,Removed\nDate,Ticker,Security,Ticker,Security\n"
        "2024-03-18,A,Alpha,,\n2024-03-18,BRK.B,Berkshire,,\n2024-03-19,,,C,Gamma\n",
        "Date,Ticker,Action\n2024-03-18,A,Added\n2024-03-18,BRK.B,add\n2024-03-19,C,DELETED\n",
    ],
)
def test_change_logs(load, text):
    assert load("constituents", text).rows("symbol date joins", Shape.MEMBER_CHANGES) == [
        ("A", "2024-03-18", True),
        ("BRK.B", "2024-03-18", True),
        ("C", "2024-03-19", False),
    ]


@pytest.mark.parametrize(
    "text",
    [
        'date,tickers\n2024-01-31,"A,NA"\n2024-02-29,A\n',
        "date,symbols\n2024-01-31,\"['A', 'NA']\"\n2024-02-29,['A']\n",
        "date,symbol\n2024-01-31,A\n2024-01-31,NA\n2024-02-29,A\n",
        "date,symbol,member\n2024-01-31,A,1\n2024-01-31,NA,1\n2024-02-29,A,1\n2024-02-29,NA,0\n",
    ],
)
def test_snapshots(load, text):
    assert load("constituents", text).rows("symbol date", Shape.MEMBER_LISTS) == [
        ("A", "2024-01-31"),
        ("A", "2024-02-29"),
        ("NA", "2024-01-31"),
    ]


def test_a_current_list_is_dated_by_itself_then_the_flag_then_today(load):
    text = "Security,Symbol,Date added\nTotal System Services,TSS,2008-01-02\nSource One,B,\n"
    assert load("constituents", text).rows("symbol date since") == [
        ("B", "2024-06-14", None),
        ("TSS", "2024-06-14", "2008-01-02"),
    ]
    day = date(2024, 5, 1)
    assert load("constituents", "IBM\n", as_of=day).rows("symbol date") == [("IBM", "2024-05-01")]
    assert set(load("constituents", FUND, as_of=day).rows("date")) == {("2024-03-28",)}


def test_a_reading_tells_whether_it_fell_back_on_today(load):
    assert load("constituents", "IBM\n").dated_today
    assert load("caps", "symbol,cap\nA,500\n").dated_today
    assert not load("constituents", "IBM\n", as_of=date(2024, 5, 1)).dated_today
    assert not load("constituents", FUND).dated_today
    assert not load("sectors", "symbol,sector\nA,Energy\n").dated_today


@pytest.mark.parametrize("kind", ["constituents", "caps", "sectors", "prices"])
def test_a_files_own_dates_come_before_the_flag(load, kind):
    text = "date,symbol,sector,cap,close\n2024-01-31,A,Energy,500,5\n"
    assert load(kind, text, as_of=date(2024, 5, 1)).rows("date") == [("2024-01-31",)]


def test_a_fund_gives_members_sectors_and_weights_without_its_cash(load):
    members = load("constituents", FUND)
    assert members.rows("symbol") == [("AAA",), ("BRK.B",)]
    assert "left out 1 row(s) of cash" in members.understood
    assert load("sectors", FUND).rows("sector") == [("Energy",), ("Financials",)]
    assert load("caps", FUND).rows("cap is_weight") == [(0.25, True), (0.75, True)]


def test_renames_and_listings(load):
    renames = load("symbols", "Old Symbol,New Symbol,Date\nfb,META,2022-06-09\n")
    assert renames.rows("old new date", Shape.RENAMES) == [("FB", "META", "2022-06-09")]
    names = load("symbols", "PERMNO,NAMEDT,NAMEENDT,TICKER\n10001,20100104,20151231,X\n")
    assert names.rows("permno company symbol end") == [("10001", "10001", "X", "2016-01-01")]
    ids = load("symbols", "company_id,symbol,start,end\nc-7,X,2016-01-04,\n")
    assert ids.rows("permno company start end") == [("", "c-7", "2016-01-04", None)]


def test_delistings(load):
    text = "symbol,date,return,reason\nA,2020-03-17,-100%,bankrupt\nB,2021-06-28,,merger\n"
    assert load("delistings", text).rows("delisting_return reason") == [
        (-1, "bankrupt"),
        (None, "merger"),
    ]
    crsp = "permno,dlstdt,dlstcd,dlret\n10001,20200317,574,-55\n10002,20231229,100,A\n"
    assert load("delistings", crsp).rows("permno delisting_return reason") == [
        ("10001", None, "dropped (CRSP 574)")
    ]


@pytest.mark.parametrize(("cell", "doubted"), [("-0.3", True), ("-30", False), ("-30%", False)])
def test_the_units_of_a_delisting_return(load, cell, doubted):
    result = load("delistings", f"symbol,date,delisting_return\nA,2020-03-17,{cell}\n")
    assert result.rows("delisting_return") == [(-0.3,)]
    assert ("--units" in result.warnings) == doubted


def test_a_wide_table_holds_weights_if_its_values_are_small(load):
    weights, caps = (load("caps", f"date,A,B\n2024-01-31,{row}\n") for row in ("40,60", "4e9,6e9"))
    assert weights.rows("cap is_weight") == [(0.4, True), (0.6, True)]
    assert caps.rows("cap is_weight") == [(4e9, False), (6e9, False)]


def test_sector_labels_in_a_legacy_code_page(load):
    data = "symbol;sector\nA;Énergie\nB;\n".encode("cp1252")
    result = load("sectors", data)
    assert result.rows("symbol date sector") == [("A", None, "Énergie")]
    assert "--encoding" in result.warnings
    polish = "symbol;sector\nA;Przemysł\n".encode("cp1250")
    assert load("sectors", polish, encoding="cp1250").rows("sector") == [("Przemysł",)]


@pytest.mark.parametrize(
    ("heading", "cell", "expected"),
    [
        ("Market Cap", '"2,500,000,000"', (2.5e9, False)),
        ("Market Cap", "$2.5B", (2.5e9, False)),
        ("Market cap ($m)", "2500", (2.5e9, False)),
        ("weight_pct", "0.5", (0.005, True)),
        ("Weight", "0.5%", (0.005, True)),
        ("Weight", "0.005", (0.005, True)),
    ],
)
def test_caps_and_weights(load, heading, cell, expected):
    result = load("caps", f"month,symbol,{heading}\n2024-01,A,{cell}\n")
    assert result.rows("date cap is_weight") == [("2024-01-31", *expected)]


def test_a_brokers_positions(load):
    text = """"Positions for account 123 as of 04:00 PM ET, 2024/06/13"

Symbol,Description,Qty (Quantity),Price,Market Value
AAA,Alpha,"1,200",$10.50,"$12,600.00"
SPAXX**,Money market,,,$90.00
BBB,Beta,(100),--,--
Cash & Cash Investments,--,--,--,$500.00
AAA,Alpha,5,$10.50,$52.50
CASH,Pathward,7,$50.00,$350.00
USD,Dollars,300,1.00,$300.00
Account Total,--,--,--,"$13,000.00"
"""
    result = load("positions", text)
    assert result.rows("symbol quantity price") == [
        ("AAA", 1200, 10.5),
        ("AAA", 5, 10.5),
        ("BBB", -100, None),
        ("CASH", 7, 50),
    ]
    assert "of cash" in result.understood


def test_a_side_column_signs_positions(load):
    text = "ticker,shares,long/short\nA,10,Long\nB,20,Short\nC,-30,S\n"
    assert load("positions", text).rows("symbol quantity") == [("A", 10), ("B", -20), ("C", -30)]


def test_an_account_may_hold_nothing(load):
    assert load("positions", "symbol,quantity\n").batches == []


def test_quotes_are_the_latest_unadjusted_prices(load):
    text = "date,symbol,close,adj_close\n2024-06-13,A,11,1\n2024-06-12,A,10,1\n2024-06-12,B,20,1\n"
    assert load("quotes", text).rows("symbol date price") == [
        ("A", "2024-06-13", 11),
        ("B", "2024-06-12", 20),
    ]
    assert load("quotes", "symbol,price\nA,5\n").rows("date price") == [(None, 5)]


@pytest.mark.parametrize(
    ("kind", "text", "problem"),
    [
        ("constituents", "symbol,start,end\nA,2020-01-15,2019-01-15\n", "line 2.*before the start"),
        ("constituents", "symbol,start,end\nA,soon,2019-01-15\n", "line 2.*not a date"),
        ("constituents", "symbol,start,end\nA,03/04/2020,\n", "--date-order"),
        ("constituents", "symbol,start,gone\nA,2020-01-15,2021-01-15\n", "'gone'"),
        ("constituents", "date,symbol,what\n2020-01-15,A,removed\n", "'what'"),
        ("constituents", "date,symbol,action\n2020-01-15,A,maybe\n", "add or remove"),
        ("constituents", "symbol,index name\nA,Large\nB,Small\n", "several indices"),
        ("symbols", "old,new,date\nBF-B,BF.B,2020-01-15\n", "same as the old"),
        ("caps", "symbol,market_cap\nA,-5\n", "negative"),
        ("positions", "symbol,quantity\nA,\n", "not a quantity"),
        ("positions", "symbol,quantity\n,5\n", "not a symbol"),
        ("positions", "symbol,quantity,side\nA,-5,long\n", "marked long"),
        ("positions", "symbol,quantity\nA,5\nShort positions\nB,5\n", "line 3"),
        ("positions", "date,symbol,quantity\n2024-01-31,A,5\n2024-02-29,A,5\n", "several dates"),
        ("positions", "symbol,quantity\nA,5\nsymbol,quantity,price\nB,5,2\n", "line 4.*3 cell"),
        ("sectors", "name,symbol,sector\nAlpha Inc,A,Energy\nBeta In", "line 3.*cut short"),
        ("quotes", "symbol,adj_close\nA,5\n", "adjusted close will not do"),
    ],
)
def test_refusals(load, kind, text, problem):
    with pytest.raises(InvalidInput, match=problem):
        load(kind, text)
