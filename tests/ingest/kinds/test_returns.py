from datetime import date

import pytest

from allocator.errors import InvalidInput
from allocator.ingest.batches import Shape

CRSP = """PERMNO,date,TICKER,PRC,RET,DLRET,SHROUT
10001,20240131,AAA,10,C,,1200
10001,20240229,AAA,-11,0.1,,1200
10001,20240328,,,-99,-0.3,1200
10002,20240131,BBB,20,-0.05,,50
10002,20240229,BBB,0,B,S,50
10003,20240328,CCC,4,0.25,A,70
"""
FACTORS = """Made from the 202405 database, with care.

,Mkt-RF,SMB,RF
202401,  1.50, -2.25, 0.40
202402, -3.00,-99.99, 0.42

 Annual Factors: January-December
,Mkt-RF,SMB,RF
  2023, 20.00,  1.00, 5.00

Copyright 2024 Somebody
"""


def returns(*rows, heading="return"):
    return f"date,symbol,{heading}\n" + "".join(f"{day},A,{value}\n" for day, value in rows)


def monthly(*values, **options):
    return returns(*zip(("2024-01-31", "2024-02-29", "2024-03-31"), values, strict=True), **options)


@pytest.mark.parametrize("kind", ["prices", "returns"])
@pytest.mark.parametrize("text", [CRSP, CRSP.lower().replace(",", "\t")])
def test_legacy_crsp(load, kind, text):
    result = load(kind, text)
    assert result.rows("permno symbol date total_return raw_close", Shape.RETURNS) == [
        ("10001", "AAA", "2024-01-31", None, 10),
        ("10001", "AAA", "2024-02-29", 0.1, 11),
        ("10002", "BBB", "2024-01-31", -0.05, 20),
        ("10003", "CCC", "2024-03-28", 0.25, 4),
    ]
    assert result.rows("permno date delisting_return", Shape.DELISTINGS) == [
        ("10001", "2024-03-28", -0.3),
        ("10002", "2024-02-29", None),
    ]


def test_crsp_as_caps_and_as_delistings(load):
    assert sorted(load("caps", CRSP).rows("cap")) == [(28e4,), (1e6,), (12e6,), (13.2e6,)]
    assert load("delistings", CRSP).rows("permno") == [("10001",), ("10002",)]


def test_newer_crsp_returns_already_hold_the_delisting(load):
    result = load("returns", "PERMNO,MthCalDt,MthRet,Ticker,DelRet\n10001,2024-03-28,-0.6,A,-0.5\n")
    assert [batch.shape for batch in result.batches] == [Shape.RETURNS]
    assert result.monthly
    assert result.rows("total_return") == [(-0.6,)]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (monthly(0.025, -0.04, 0.01), {}),
        (monthly(2.5, -4, 1), {}),
        (monthly("2.5%", "(4%)", "1 %"), {}),
        (monthly("2.5%", "−4%", "1%"), {"units": "percent"}),
        (monthly(2.5, -4, 1, heading="Return (%)"), {}),
    ],
)
def test_percent_or_fraction(load, text, options):
    assert load("returns", text, **options).rows("date total_return") == [
        ("2024-01-31", 0.025),
        ("2024-02-29", -0.04),
        ("2024-03-28", 0.01),
    ]


def test_units_are_asked_for_when_both_fit(load):
    text = monthly(0.3, -0.4, 0.2)
    with pytest.raises(InvalidInput, match="--units"):
        load("returns", text)
    assert load("returns", text, units="percent").rows("total_return")[0] == (-0.004,)
    assert load("returns", text, units="fraction").rows("total_return")[0] == (-0.4,)


def test_one_impossible_loss_does_not_turn_fractions_into_percent(load):
    with pytest.raises(InvalidInput, match=r"line 3.*more than 100%"):
        load("returns", monthly(0.02, -1.5, 0.01))


@pytest.mark.parametrize("options", [{}, {"units": "percent"}])
def test_a_wide_table_of_prices_is_not_taken_for_returns(load, options):
    rows = "".join(f"2023-{month:02},{month + 2}.5,40.25\n" for month in range(1, 13))
    with pytest.raises(InvalidInput, match="look like prices"):
        load("returns", "month,A,B\n" + rows, **options)


def test_daily_returns_are_not_monthly_bars(load):
    assert not load("returns", returns(("2024-01-31", 0.01), ("2024-02-01", -0.01))).monthly


def test_a_final_mid_month_return_keeps_its_date(load):
    result = load("returns", returns(*((f"2024-{d}", 0.01) for d in ("01-31", "02-29", "03-12"))))
    assert result.monthly
    assert result.rows("date")[-1] == ("2024-03-12",)


@pytest.mark.parametrize(
    "dates",
    [
        ("2024-01-05", "2024-01-12", "2024-01-19"),
        ("2023-06-30", "2023-09-29", "2023-12-29"),
        ("2021-12-31", "2022-12-30"),
        ("2024-01-31",),
    ],
)
def test_returns_of_another_or_an_unclear_period_are_refused(load, dates):
    with pytest.raises(InvalidInput, match="--frequency"):
        load("returns", returns(*((day, 0.01) for day in dates)))


def test_factors_without_the_annual_block(load):
    result = load("factors", FACTORS)
    assert result.rows("name date factor_return") == [
        ("MKT-RF", "2024-01-31", 0.015),
        ("MKT-RF", "2024-02-29", -0.03),
        ("RF", "2024-01-31", 0.004),
        ("RF", "2024-02-29", 0.0042),
        ("SMB", "2024-01-31", -0.0225),
    ]
    assert "Annual Factors" in result.warnings


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (",Mkt-RF\n20240102,1.5\n20240103,-0.7\n", "daily"),
        (",RF\n202401,0.04\n202402,0.05\n", "--units"),
    ],
)
def test_factors_that_are_refused(load, text, problem):
    with pytest.raises(InvalidInput, match=problem):
        load("factors", text)


def one_column(heading):
    return f"date,{heading}\n2024-01-31,0.02\n2024-02-29,-0.01\n"


@pytest.mark.parametrize(
    ("heading", "name"),
    [
        ("total_ret", "AAPL.csv"),
        ("simple_return", "AAPL.csv"),
        ("aapl_return", "AAPL.csv"),
        ("AAPL_return", "RETURNS.csv"),
    ],
)
def test_a_word_before_return_is_a_symbol_only_if_the_name_allows(load, heading, name):
    result = load("returns", one_column(heading), name)
    assert set(result.rows("symbol")) == {("AAPL",)}
    assert not result.warnings


@pytest.mark.parametrize(("heading", "name"), [("net_return", "data.csv"), ("NET", "AAPL.csv")])
def test_a_doubtful_symbol_in_the_header_comes_with_a_warning(load, heading, name):
    assert "NET was taken from the header" in load("returns", one_column(heading), name).warnings


@pytest.mark.parametrize("heading", ["net_return", "NET_RETURN", "net"])
def test_a_header_and_a_name_that_disagree_are_refused(load, heading):
    with pytest.raises(InvalidInput, match=r"NET.*AAPL.*--symbol"):
        load("returns", one_column(heading), "AAPL.csv")


@pytest.mark.parametrize("heading", ["log_return", "logret", "AAPL_log_ret", "Excess Return"])
def test_returns_that_are_not_simple_and_total_are_refused(load, heading):
    with pytest.raises(InvalidInput, match="simple total returns"):
        load("returns", one_column(heading), symbol="AAPL")


def test_a_split_adjusted_close_may_lack_dividends(load):
    result = load("prices", "date,split_adjusted_close\n2024-01-31,5\n", "AAPL.csv")
    assert result.rows("symbol price") == [("AAPL", 5)]
    assert "not marked as adjusted" in result.warnings


@pytest.mark.parametrize(
    ("dates", "kept"),
    [
        (("2024-01-31", "2024-02-29"), True),
        (("2024-01-01", "2024-02-01", "2024-02-29"), True),
        (("2024-01-01", "2024-02-01"), False),
        (("2024-01", "2024-02"), False),
    ],
)
def test_on_a_months_last_day_only_a_row_of_that_day_is_kept(load, dates, kept):
    result = load("returns", returns(*((day, 0.01) for day in dates)), today=date(2024, 2, 29))
    assert result.rows("date") == [("2024-01-31",), ("2024-02-29",)][: 1 + kept]
    assert ("2024-02 was left out" in result.warnings) != kept


def test_frenchs_portfolios_have_spaces_in_their_names(load):
    text = ",<= 0,Lo 30,Dec 2,SMALL LoBM\n202401,-99.99,1.5,-2.5,3.5\n"
    assert load("returns", text).rows("symbol total_return") == [
        ("DEC 2", -0.025),
        ("LO 30", 0.015),
        ("SMALL LOBM", 0.035),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "year,month,symbol,return\n2023,12,A,0.02\n2024,1,A,-0.01\n",
        "Returns\nMonth,Year,A\nDec,2023,0.02\nJan,2024,-0.01\nSource: a vendor\n",
        "year,month,date,symbol,ret\n0,0,2023-12-29,A,0.02\n0,0,2024-01-31,A,-0.01\n",
    ],
)
def test_years_and_months_in_columns_of_their_own(load, text):
    assert load("returns", text).rows("symbol date total_return") == [
        ("A", "2023-12-29", 0.02),
        ("A", "2024-01-31", -0.01),
    ]
