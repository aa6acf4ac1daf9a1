"""Every line has a fate, unread cells are judged by their values, and advice works."""

import os
from datetime import date

import pytest

from allocator.errors import InvalidInput
from allocator.ingest.formats import delimited
from allocator.ingest.tables import table
from tests.accounts.test_valuation import Fund
from tests.ingest.reading import advised, as_options
from tests.test_docs import blocks, page

TWO = [("AAA",), ("BBB",)]
LIST = "Ticker,Name\nAAA,Alpha\nBBB,Beta\n"
BOARD = (
    "Closing prices\n\ndate,symbol,board,adj_close\n2024-03-27,AAA,EQ,5\n2024-03-27,AAA,N4,990\n"
    "2024-03-28,AAA,EQ,6\n2024-03-28,BBB,EQ,\nSource: the exchange\n\n"
)


@pytest.mark.parametrize("block", [10, 2**20])
def test_the_counts_add_up_to_the_files_lines(load, monkeypatch, block):
    monkeypatch.setattr(delimited, "BLOCK_LENGTH", block)
    monkeypatch.setattr(table, "BATCH_ROWS", block // 10)
    result = load("prices", BOARD, where=["Board=eq"])
    [tally] = result.reading.tallies
    assert +tally.counts == {
        "read": 2,
        "header": 1,
        "blank": 2,
        "title": 1,
        "note": 1,
        "by --where": 1,
        "with no price": 1,
    }
    assert [(line.number, line.fate) for line in tally.examples][2:4] == [
        (5, "by --where"),
        (7, "with no price"),
    ]
    assert [row["price"] for row in tally.preview] == [5, 6]
    assert not result.warnings


def test_judging_unread_cells_does_not_disturb_a_streamed_file(load, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_LENGTH", 5000)
    monkeypatch.setattr(table, "BATCH_ROWS", 100)
    rows = "".join(f"2024-03-28,A{n},Firm {n},USD,{n}\n" for n in range(1, 1001))
    result = load("prices", "date,symbol,name,currency,adj_close\n" + rows)
    assert sorted(result.rows("price")) == [(n,) for n in range(1, 1001)]


@pytest.mark.parametrize(
    ("last", "is_read", "is_named"),
    [
        ("Razem,30,", False, False),
        (",30,", False, False),
        ("TOTAL,30,", False, False),
        ("RAZEM,30,", False, True),
        ("Total,31,7", False, True),
        ("CCC,30,7", True, False),
        ("CCC,31,", True, False),
        ("TOTAL,31,7", True, True),
    ],
)
def test_a_total_sums_the_rows_or_lacks_what_they_have(load, last, is_read, is_named):
    result = load("positions", f"symbol,quantity,price\nAAA,10,5\nBBB,20,6\n{last}\n")
    assert len(result.rows("symbol")) == 2 + is_read
    assert ("line 4" in result.warnings) == is_named


@pytest.mark.parametrize(
    "text",
    [
        f"Skład z dnia 28.03.2024\n{LIST}",
        f"{LIST}\nUttag 2024-03-28 18:00\n",
        f"Period,1 March 2024 - 28 March 2024\nPrinted 2 April 2024\n\n{LIST}",
        f"Inception Date,2020-05-15\nNext review 2024-09-20\nList of March 28th 2024\n{LIST}",
        f"Listed on Thu Mar 28 19:05:01 AEDT 2024\n\n{LIST}",
        "Ticker,Dzień\nAAA,2024-03-28\nBBB,2024-03-28\n",
    ],
)
def test_a_date_anywhere_dates_the_list(load, text):
    result = load("constituents", text)
    assert set(result.rows("date")) == {("2024-03-28",)}
    assert not result.warnings
    assert set(load("constituents", text, as_of=date(2024, 5, 2)).rows("date")) == {("2024-05-02",)}


@pytest.mark.parametrize(
    ("title", "day", "is_sure"),
    [
        ("Wyciąg 2024-05-31", date(2024, 5, 31), True),
        ("Wyciąg 06/12/2024", date(2024, 6, 12), True),
        ("Wyciąg 03/04/2024", date(2024, 4, 3), False),
        ("Wyciąg 2024-05-31\nWydruk 2024-06-03", date(2024, 6, 3), False),
        ("Wyciąg 2024-06-15", None, False),
    ],
)
def test_a_statement_is_never_silently_dated_today(load, title, day, is_sure):
    reading = load("positions", f"{title}\nsymbol,quantity\nAAA,5\n").reading
    assert reading.statement_day == day
    assert ("--as-of" in reading.date_warning) != is_sure


@pytest.mark.parametrize("footer", ["2,Constituents", "Prepared by,J Doe", "Source: X,Inc."])
def test_a_footer_is_no_member(load, footer):
    assert load("constituents", f"{LIST}{footer}\n").rows("symbol") == TWO


@pytest.mark.parametrize(("first", "count"), [("BIG 50,,22000", 2), ("BIG 50,Index,22000", 3)])
def test_an_indexs_own_row_is_named(load, first, count):
    result = load("constituents", f"Symbol,Industry,Last\n{first}\nAAA,Oil,5\nBBB,Gas,6\n")
    assert len(result.rows("symbol")) == count
    assert "line 2 ('BIG 50" in result.warnings


def test_headings_in_capitals_are_no_members(load):
    text = "Ticker,Name,Weight\nBANKS,,\nAAA,Alpha,60\nENERGY,,\nBBB,Beta,40\n"
    assert load("constituents", text).rows("symbol") == TWO


@pytest.mark.parametrize("title", ["Deletions", "DELETIONS", "Usunięte\n"])
def test_titled_blocks_are_one_list_only_if_the_user_says_so(load, title):
    text = f"Additions\n{LIST}\n{title}\nTicker,Name\nCCC,Gamma\n"
    with pytest.raises(InvalidInput, match=r"line 6.*another table.*row 2.*'Ticker!=Ticker'"):
        load("constituents", text)
    assert load("constituents", text, header_row=2).rows("symbol") == TWO
    if not title.isupper():
        assert len(load("constituents", text, where=["Ticker!=Ticker"]).rows("symbol")) == 3


@pytest.mark.parametrize(
    ("heading", "count", "warning"),
    [
        ("Sold", 2, "table on line 6 was passed over"),
        ("Sprzedane", 3, "line 6 ('Sprzedane')"),
        ("Closed-end funds", 3, "line 6 ('Closed-end funds')"),
    ],
)
def test_rows_below_the_total_are_not_silently_held(load, heading, count, warning):
    text = f"Symbol,Qty,Value\nAAA,1,5\nBBB,2,6\nAll together,,11\n\n{heading}\nCCC,4,9\n"
    result = load("positions", text)
    assert len(result.rows("symbol")) == count
    assert warning in result.warnings


def test_a_quantity_that_may_be_a_part_is_warned_of(load):
    text = "Symbol,Quantity Available,Quantity Lent,Quantity Due\nAAA,50,25,0\nBBB,5,0,0\n"
    warnings = load("positions", text).warnings
    assert "under 'Quantity Lent' are held" in warnings
    assert not load("positions", text, **as_options(advised(warnings))).warnings


@pytest.mark.parametrize(
    ("title", "cell", "cap"),
    [
        ("(millones de euros)", "975", 975e6),
        ("Values in billions of dollars", "975", 975e9),
        ("Largest companies ($m)", "2B", 2e9),
        ("Companies (over $500 million)", "975", 975),
        ("Shares in millions", "9750000000", 975e7),
    ],
)
def test_a_title_gives_the_scale_of_caps(load, title, cell, cap):
    assert load("caps", f"{title}\nSymbol,Market Cap\nAAA,{cell}\n").rows("cap") == [(cap,)]


def test_a_date_that_a_file_shows_comes_before_its_arrival(app):
    (folder := app.folder / "drop").mkdir()
    os.utime(app.file(f"Skład 2020-03-31\n{LIST}", "drop/list.csv"), (1.7e9, 1.7e9))
    app("feed add drop --kind constituents --index own --folder", folder)
    app("feed pull")
    assert app.column("SELECT CAST(day AS text) FROM constituent_lists") == ["2020-03-31"]


def test_a_feed_takes_the_latest_of_several_dates_with_a_warning(load):
    text = f"Skład 2024-03-28\nWydruk 2024-04-02\n{LIST}"
    result = load("constituents", text, as_of=date(2024, 5, 2), as_of_is_arrival=True)
    assert set(result.rows("date")) == {("2024-04-02",)}
    assert "taken to be as of" in result.warnings


def test_accounts_as_headings_are_warned_of(load):
    text = "Symbol,Qty,Price\nAccount 11112222\nAAA,1,5\nAccount 33334444\nBBB,2,6\n"
    assert "11112222, 33334444 were added up" in load("positions", text).warnings


def test_currency_codes_and_account_numbers_need_no_known_heading(load):
    text = "Konto,symbol,qty,price,Waluta\nU1234567,A,1,5,USD\n"
    text += "U1234567,B,2,6,CAD\nU7654321,A,4,5,USD\n"
    result = load("positions", text)
    assert result.rows("symbol currency") == [("A", "USD"), ("A", "USD"), ("B", "CAD")]
    assert "--where Konto=U1234567" in result.warnings


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("prices", "Dzień,Walor,Cena\n2024-03-27,AAA,5\n2024-03-28,BBB,6\n"),
        ("prices", "AAA,2024-03-27,5\nBBB,2024-03-28,6\n"),
        ("prices", "date,symbol,close\n2024-03-28,AAA,5\n2024-03-28,C,halted\n2024-03-28,BBB,6\n"),
        ("prices", "date,symbol,close\n2024-03-28,AAA,5\n2024-03-28,C\n2024-03-28,BBB,6\n"),
        ("constituents", "AAA,Alpha\nBBB,Beta\n"),
        ("constituents", "Symbol,Change,Time\nAAA,0.1,2024-03-28\nBBB,0.2,2024-03-28\n"),
        ("positions", "Symbol,Qty,Price,In,Currency\nAAA,1,5,USD,CAD\nBBB,2,6,USD,CAD\n"),
        (
            "prices",
            "date,symbol,close,ccy\n2024-03-28,AAA,5,USD\n2024-03-28,AAA,4,EUR\n"
            "2024-03-28,BBB,6,USD\n",
        ),
        ("quotes", "symbol,Seria,price\nAAA,EQ,5\nAAA,N4,990\nBBB,EQ,6\n"),
        ("constituents", "index,symbol\nBig,AAA\nBig,BBB\nSmall,CCC\n"),
        ("constituents", f"Skład 2024-03-28\nWydruk 2024-04-02\n{LIST}"),
        ("constituents", "Ticker,SPY\n\nNazwa,Kod,Waga\nAlpha,AAA,60\nBeta,BBB,40\n"),
        ("caps", "Ticker,Weight\nAAA,60\nBBB,40\n\nKod,Waga\nCCC,30\nDDD,70\n"),
        (
            "positions",
            "symbol,qty,X,price,Note,Y\nAAA,1,USD,5,,USD\nBBB,2,USD,6,,CAD\nC,1,CAD,1,,CAD",
        ),
    ],
)
def test_the_advised_flags_finish_the_job(load, kind, text):
    with pytest.raises(InvalidInput) as refusal:
        load(kind, text)
    assert refusal.value.first_lines
    assert load(kind, text, **as_options(advised(refusal.value))).rows("symbol")[:2] == TWO


def test_the_header_may_be_given_far_down_or_in_a_statement(load):
    far = "symbol,name\n" + "ZZZ,Zeta\n" * 150 + f"\n{LIST}"
    assert load("constituents", far, header_row=153).rows("symbol") == TWO
    accounts = "One\nSymbol,Qty\nCCC,1\n\nTwo\nSymbol,Qty\nAAA,2\nBBB,3\n"
    assert load("positions", accounts, header_row=6).rows("symbol") == TWO


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"where": ["bord=EQ"]}, "must name one column.*'board'"),
        ({"where": ["board=XX"]}, "keeps no row.*EQ, N4"),
        ({"header_row": 1}, "no table of prices"),
        ({"header_row": 99}, "nothing from line 99"),
    ],
)
def test_a_flag_that_fits_nothing_is_refused(load, options, problem):
    with pytest.raises(InvalidInput, match=problem):
        load("prices", BOARD, **options)


def test_the_manual_shows_what_the_commands_print(app, monkeypatch):
    text = page("how-to/import-files.md")
    monkeypatch.chdir(app.folder)
    app.file(blocks(text, "csv")[0], "closes.csv")
    for status, step in zip((1, 0), blocks(text, "console"), strict=True):
        command, shown = step.removeprefix("$ allocator ").split("\n", 1)
        result = app(command, status=status)
        assert result.out + result.err == shown


def test_a_feed_keeps_the_flags(app):
    (folder := app.folder / "drop").mkdir()
    file = app.file(BOARD, "drop/prices.csv")
    os.utime(file, (1e9, 1e9))  # long since complete
    app("feed add drop --where board=EQ --header-row 3 --folder", folder)
    app("feed pull")
    assert app.column("SELECT count(*) FROM price_history") == [2]


def test_an_accounts_flags_must_fit_one_of_its_files(app):
    fund, flags = Fund(app).start(), "--cash 0 --header-row 2 --where Account=Ours"
    positions = "Title\nAccount,Symbol,Qty\nOurs,AAA,100\nTheirs,AAA,7\n"
    assert fund.orders(positions, flags, "symbol,price\nAAA,51\n").worth == 5100
    assert "--where Acount=Ours fits no" in fund.refusal(positions, "--cash 0 --where Acount=Ours")
