"""Made-up files in real layouts, through the commands, with no flag but those that they advise."""

import shlex

import pytest

from tests.ingest.reading import advised
from tests.support import ROOT

FOLDER = ROOT / "tests" / "field" / "structure"
WEEK = ["2024-03-25", "2024-03-26", "2024-03-27", "2024-03-28"]
MONTH_END, TODAY = "2026-11-30", "2026-12-20"
PRICES = "SELECT symbol, CAST(day AS text), adjusted_close FROM price_history ORDER BY 1, 2"


@pytest.fixture
def run(app):
    app.set_clock(f"{TODAY}T18:00")

    def run(command, name, asks=False):
        refusal = app(command, FOLDER / name, status=1).err if asks else ""
        assert ("taken as" in refusal) == asks  # the first lines are shown
        return app(command, FOLDER / name, *shlex.split(advised(refusal.partition("\n")[0])))

    return run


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
def test_prices(app, run, name, flags, asks, rows):
    run(f"import prices {flags}", name, asks)
    assert app.rows(PRICES) == [(symbol, day, pytest.approx(price)) for symbol, day, price in rows]


@pytest.mark.parametrize(
    ("name", "asks", "day", "members", "is_warned_of"),
    [
        ("asx_list_ric.csv", True, TODAY, "AAA BBB CCC RIC SSS TTT", False),
        ("bloomberg_exchange_codes.csv", False, TODAY, "AAA.AX BBB.AX CCC", False),
        ("b3_ibov_footer.csv", False, WEEK[3], "AAAA3 BBBB4", False),
        ("ishares_same_ticker_two_exchanges.csv", False, WEEK[3], "AAA BBB", True),
    ],
)
def test_members(app, run, name, asks, day, members, is_warned_of):
    said = run("import constituents --index own", name, asks).err
    query = "SELECT symbol FROM constituents JOIN symbols USING (security_id) ORDER BY 1"
    assert app.column(query) == members.split()
    assert app.column("SELECT CAST(day AS text) FROM constituent_lists") == [day]
    assert (f"Warning: {name}" in said) == ("'BANCO AAA SA'" in said) == is_warned_of


@pytest.mark.parametrize(
    ("name", "currency", "day", "rows"),
    [
        ("wealthsimple_price_currency.csv", "CAD", MONTH_END, {"AAA": (100, 50), "BBB": (50, 140)}),
        ("hl_created_at.csv", "GBP", MONTH_END, {"AAA": (400, 2.5), "BBB": (50, 5)}),
        ("schwab_all_accounts_date.csv", "USD", MONTH_END, {"AAA": (100, 50)}),
        ("etrade_symbol_twice.csv", "USD", MONTH_END, {"AAA": (140, 50)}),
        ("vanguard_accounts_column.csv", "USD", TODAY, {"AAA": (100, 50), "BBB": (20, 100)}),
        ("avanza_no_price.csv", "SEK", TODAY, {"ALFA.B": (100, 50), "BETA": (20, 100)}),
        (
            "sbi_code_and_name.csv",
            "JPY",
            TODAY,
            {"1001": (100, 1000), "1003": (100, 2000), "100A": (200, 500)},
        ),
        (
            "thinkorswim_option_on_held_share.csv",
            "USD",
            MONTH_END,
            {"AAA": (100, 50), "BBB": (20, 100)},
        ),
    ],
)
def test_positions(app, run, name, currency, day, rows):
    app(f'strategy add core --set \'symbols=["AAA","BBB"]\' --set base_currency={currency}')
    if currency == "CAD":
        app.load("rates", f"date,USDCAD\n{MONTH_END},1.4\n")
    command = f"holdings core --cash 0 --currency {currency} --positions"
    said = run(command, name, asks=name.startswith("avanza")).err
    query = """SELECT symbol, quantity, price, CAST(as_of AS text) FROM holding_history
               WHERE NOT kept_aside"""
    stored = {row[0]: (float(row[1]), float(row[2]), row[3]) for row in app.rows(query)}
    assert stored == {symbol: (*own, day) for symbol, own in rows.items()}
    assert ("11111111, 22222222" in said) == name.startswith("vanguard")
    assert "--as-of" not in said


def test_weekly_bars_load_only_if_called_daily(app, run):
    run("import prices --symbol AAA", "akshare_weekly.csv", asks=True)
    assert len(app.rows(PRICES)) == 12


def test_a_title_that_names_a_field_is_no_header(app, run):
    run("import benchmarks", "msci_levels.xls")
    rows = app.rows(PRICES)
    assert (len(rows), len({name for name, *_ in rows})) == (12, 3)
    assert rows[0] == ("^ALPHALAND STANDARD (LARGE+MID CAP)", "2023-12-29", 1000)


def test_a_sheet_does_not_name_another_columns_prices(app):
    said = app("import prices --column close=#2", FOLDER / "economatica_wide.xlsx", status=1).err
    assert "--symbol" in said
