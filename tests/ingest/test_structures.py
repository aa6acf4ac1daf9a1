"""Made-up files in real layouts, read with no flag but those that a refusal advises."""

from datetime import date

import pytest

from allocator.errors import InvalidInput
from tests.ingest.reading import advised, as_options, read_all
from tests.support import ROOT

FOLDER = ROOT / "tests" / "field" / "structure"
WEEK = ["2024-03-25", "2024-03-26", "2024-03-27", "2024-03-28"]
MONTH_END = date(2026, 11, 30)


def read(kind, name, flags="", asks=False):
    def attempt(more=""):
        return read_all(kind, FOLDER / name, today=date(2026, 12, 20), **as_options(flags + more))

    if not asks:
        return attempt()
    with pytest.raises(InvalidInput) as refusal:
        attempt()
    assert refusal.value.first_lines
    return attempt(f" {advised(refusal.value)}")


def rising(**firsts):
    return [(s, day, x + n) for s, x in firsts.items() for n, day in enumerate(WEEK)]


@pytest.mark.parametrize(
    ("name", "flags", "asks", "rows"),
    [
        (
            "investing_pt_thousands.csv",
            "--symbol AAA",
            False,
            [("AAA", WEEK[1], 100000), ("AAA", WEEK[2], 101000), ("AAA", WEEK[3], 102010)],
        ),
        ("economatica_wide.xlsx", "", False, rising(AAAA3=10, BBBB4=20, CCCC3=30)),
        ("factset_title_symbol.xlsx", "", False, rising(AAA=100)),
        ("wide_names_with_spaces.csv", "", True, rising(AAA=50, BBB=100)),
        (
            "tradingview_old_unix_times.csv",
            "--symbol AAA",
            False,
            [("AAA", f"1969-12-{29 + n}", 90 + n) for n in range(3)]
            + [("AAA", "1970-01-02", 93), ("AAA", "1970-01-05", 94)],
        ),
        (
            "amfi_navall.txt",
            "--column 'close=Net Asset Value' --column 'symbol=Scheme Code'",
            False,
            [("100001", WEEK[3], 11.5), ("100002", WEEK[3], 20.25), ("100003", WEEK[3], 30.1)],
        ),
        (
            "nse_bhavcopy_series.csv",
            "--column date=DATE1",
            True,
            [("AAA", WEEK[3], 50), ("BBB", WEEK[3], 100)],
        ),
    ],
)
def test_prices(name, flags, asks, rows):
    assert read("prices", name, flags, asks).rows("symbol date price") == rows


@pytest.mark.parametrize(
    ("name", "asks", "day", "members", "warning"),
    [
        ("asx_list_ric.csv", True, "2026-12-20", "AAA BBB CCC RIC SSS TTT", ""),
        ("bloomberg_exchange_codes.csv", False, "2026-12-20", "AAA.AX BBB.AX CCC", ""),
        ("b3_ibov_footer.csv", False, WEEK[3], "AAAA3 BBBB4", ""),
        ("ishares_same_ticker_two_exchanges.csv", False, WEEK[3], "AAA AAA BBB", "BANCO AAA SA"),
    ],
)
def test_members(name, asks, day, members, warning):
    result = read("constituents", name, asks=asks)
    assert result.rows("symbol date") == [(symbol, day) for symbol in members.split()]
    assert warning in result.warnings if warning else not result.warnings


@pytest.mark.parametrize(
    ("name", "flags", "day", "rows"),
    [
        (
            "wealthsimple_price_currency.csv",
            "--currency CAD",
            MONTH_END,
            [("AAA", 100, 50), ("BBB", 50, 100)],
        ),
        ("hl_created_at.csv", "", MONTH_END, [("AAA", 400, 250), ("BBB", 50, 500)]),
        ("schwab_all_accounts_date.csv", "", MONTH_END, [("AAA", 100, 50)]),
        ("etrade_symbol_twice.csv", "", MONTH_END, [("AAA", 100, 50), ("AAA", 40, 50)]),
        ("avanza_no_price.csv", "", None, [("ALFA.B", 100, 50), ("BETA", 20, 100)]),
        (
            "sbi_code_and_name.csv",
            "--currency JPY",
            None,
            [("1001", 100, 1000), ("1003", 100, 2000), ("100A", 200, 500)],
        ),
        (
            "thinkorswim_option_on_held_share.csv",
            "",
            MONTH_END,
            [("AAA", 100, 50), ("AAA:X100", -1, None), ("AAA:X100", 1, None), ("BBB", 20, 100)],
        ),
    ],
)
def test_positions(name, flags, day, rows):
    result = read("positions", name, flags, asks=name.startswith("avanza"))
    assert result.rows("symbol quantity price") == rows
    assert (result.reading.statement_day, result.reading.date_warning) == (day, "")


def test_accounts_are_added_up_with_a_warning_whose_flag_picks_one():
    both = read("positions", "vanguard_accounts_column.csv")
    assert both.rows("symbol quantity") == [("AAA", 40), ("AAA", 60), ("BBB", 20)]
    one = read("positions", "vanguard_accounts_column.csv", advised(both.warnings))
    assert one.rows("symbol quantity") == [("AAA", 60), ("BBB", 20)]
    assert not one.warnings


def test_weekly_bars_load_only_if_called_daily():
    assert len(read("prices", "akshare_weekly.csv", "--symbol AAA", asks=True).rows("date")) == 12


def test_a_title_that_names_a_field_is_no_header():
    rows = read("benchmarks", "msci_levels.xls").rows("name date level")
    assert (len(rows), len({name for name, *_ in rows})) == (12, 3)
    assert rows[0] == ("ALPHALAND STANDARD (LARGE+MID CAP)", "2023-12-29", 1000)


def test_a_sheet_does_not_name_another_columns_prices():
    with pytest.raises(InvalidInput, match="--symbol"):
        read("prices", "economatica_wide.xlsx", "--column close=#2")
