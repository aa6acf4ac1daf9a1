"""Columns named by --column, by vendors and in other languages."""

import os

import pytest

from allocator.errors import InvalidInput
from allocator.ingest.tables.columns import FORMS, NAMES
from tests.accounts.test_valuation import Fund

PRICE = "symbol date price"
ONE = [("AAA", "2024-03-28", 10.5)]
POLISH = "Dzień;Walor;Zamknięcie\n2024-03-28;AAA;10,5\n"
POLISH_FLAGS = ["date=Dzień", "ticker=walor", "adj_close=Zamkniecie"]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (POLISH, POLISH_FLAGS),
        ("date,close,NAV\n2024-03-28,9,10.5\n", ["close=NAV"]),
        ("date,Close (USD),Close (EUR)\n2024-03-28,9,10.5\n", ["price=Close (EUR)"]),
        ("date,close,close\n2024-03-28,9,10.5\n", ["close=#3"]),
        ("date,close,adj close\n2024-03-28,10.5,9\n", ["ignore=adj close"]),
        ("Dag,AAA,Volume\n2024-03-28,10.5,9\n", ["date=Dag", "ignore=Volume"]),
        ("date,x=y\n2024-03-28,10.5\n", ["close=x=y", "close=Another file's"]),
        ("Firm,Walor,2024-03-27,2024-03-28\nAlpha,AAA,,10.5\n", ["symbol=Walor"]),
    ],
)
def test_a_told_column_plays_its_role(load, text, flags):
    assert load("prices", text, "AAA.csv", column=flags).rows(PRICE) == ONE


def test_a_told_column_keeps_its_unit_and_beats_its_rivals(load):
    text = "symbol,Market Value,Udział (%)\nA,900,0.5\n"
    assert load("caps", text, column=["weight=Udział (%)"]).rows("cap") == [(0.005,)]


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        (["close=NVA"], "No column of the prices is named 'NVA'"),
        (["quantity=NAV"], "have no quant"),
    ],
)
def test_a_mistyped_flag_is_refused(load, flags, problem):
    with pytest.raises(InvalidInput, match=problem):
        load("prices", "date,symbol,close,NAV\n2024-03-28,A,9,10.5\n", column=flags)


def test_the_flag_works_on_imports_and_feeds(app):
    (folder := app.folder / "drop").mkdir()
    file = app.file(POLISH + "2024-04-30;AAA;21\n", "drop/prices.csv")
    assert "ROLE=NAME" in app("import prices --column when=Dzień", file, status=2).err
    flags = " ".join(f"--column {flag}" for flag in POLISH_FLAGS).replace("adj_close", "close")
    assert "close from 'Zamknięcie'" in app(f"import prices --dry-run {flags}", file).out
    os.utime(file, (1e9, 1e9))  # long since complete
    app(f"feed add drop --adjusted {flags} --folder", folder)
    assert "adjusted" not in app("feed pull").err
    assert app.returns("AAA")["2024-04"] == 1


def test_orders_take_flags_for_either_file(app):
    flags = "--cash 0 --column symbol=Walor --column quantity=Sztuk --column price=Cena"
    fund = Fund(app).start()
    assert fund.orders("Walor,Sztuk\nAAA,100\n", flags, "symbol,Cena\nAAA,51\n").worth == 5100
    assert "'Sztuk'" in fund.refusal("Walor,Shares\nAAA,100\n", flags)


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        (
            "Konto,Ticker,Sztuk\nX123 J Doe,AAA,100\n",
            ["Line 1 has symbol ('Ticker')", "no quantity"],
        ),
        ("X123,J Doe,100\nX123,J Doe,200\n", ["'symbol=#1'", "'quantity=#3'"]),
    ],
)
def test_no_table_names_the_roles_and_no_account(load, text, parts):
    with pytest.raises(InvalidInput) as error:
        load("positions", text)
    assert all(part in str(error.value) for part in [*parts, "--column"])
    assert not any(secret in str(error.value) for secret in ("X123", "Doe", "100"))


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Datum,Eröffnung,Zuletzt", "cp1252"),
        ("Date,Ouv.,Dernier", "utf-8"),
        ("FECHA,APERTURA,ULTIMO", "utf-8"),
        ("Data,Abertura,Último", "utf-8"),
        ("Data,Apertura,Chiusura", "utf-8"),
        ("Datum,Open,Slotkoers", "utf-8"),
        ("日期,开盘价,收盘价（元）", "gbk"),
        ("日期,開盤價,收盤價", "big5"),
        ("日付,終値,調整後終値", "shift_jis"),
        ("t,vw,x,c", "utf-8"),
    ],
)
def test_other_languages_and_their_code_pages(load, header, encoding):
    row = "2024-03-28," + "9," * (header.count(",") - 1) + "10.5"
    assert load("prices", f"{header}\n{row}\n".encode(encoding), "AAA.csv").rows(PRICE) == ONE


@pytest.mark.parametrize(
    "title",
    [
        'Al,"28/03/2024"',
        "Positions du fonds au,28 mars 2024",
        "Posiciones del fondo a,28-mar-2024",
        "Posição em 28 de março de 2024",
        "Stand: 28.03.2024 18:00 Uhr",
        "Fondsposities per,28/mrt/2024",
        "截至2024年3月28日",
        "2024年3月28日現在",
        "Holdings as of 06:00 PM ET, 03/28/2024",
        "Aufgelegt am,15.05.2000\nFondsposition per,28.03.2024",
    ],
)
def test_as_of_lines(load, title):
    result = load("constituents", f"{title}\nTicker,Name,Sector\nAAA,Alpha,Oil\n")
    assert result.rows("date") == [("2024-03-28",)]


def test_a_fund_in_italian_loses_its_cash(load):
    text = (
        "Ticker dell'emittente;Settore;Asset Class;Valore di mercato;Ponderazione (%)\n"
        "AAA;IT;Azionario;900,00;90\nEUR;-;Liquidità;100,00;10\n"
    )
    assert load("caps", text).rows("symbol cap") == [("AAA", 1)]


def test_a_code_page_is_found_where_any_name_would_do(load):
    data = "日期,开盘,收盘\n2024-03-28,9,10.5\n".encode("gbk")
    assert load("benchmarks", data, "SSE.csv").rows("name level") == [("SSE", 10.5)]


def test_an_isin_stands_in_only_for_want_of_a_ticker(load):
    text = "date,ISIN,close\n2024-03-28,US0000000010,10.5\n"
    assert load("prices", text).rows("symbol") == [("US0000000010",)]
    assert load("prices", text, "AAA.csv").rows(PRICE) == ONE
    assert load("prices", text, symbol="AAA").rows(PRICE) == ONE
    assert load("prices", "date,isin,ticker,close\n2024-03-28,X,AAA,10.5\n").rows(PRICE) == ONE
    crsp = load("returns", "permno,cusip,date,ret\n10001,00000010,2024-03,0.1\n")
    assert crsp.rows("symbol permno") == [("", "10001")]
    with pytest.raises(InvalidInput, match="Leave out --symbol"):
        load("prices", text + "2024-03-28,US0000000020,7\n", symbol="AAA")


@pytest.mark.parametrize(
    "text",
    [
        "T,v,vw,o,c,h,l,t,n\nAAA,1,9,9,10.5,9,9,1711656000000,1\n",
        "Start,2024-03-28\nName,ALPHA - TOT RETURN IND,#ERROR\nCode,@AAA(RI),\nCURRENCY,U$,\n"
        '2024-03-28,10.5,"$$ER: E100,INVALID CODE"\n',
        "Code,U:AAA(P),U:AAA(VO),U:AAA(RI)~U$\n2024-03-28,9,700,10.5\n",
        "Name,ALPHA INC\nCode,@AAA\nCURRENCY,USD\n2024-03-28,10.5\n",
        "Name,AAA,AAA - TOT RETURN IND,AAA - EARNINGS PER SHR\n2024-03-28,9,10.5,2\n",
        "Name,Code,2024-03-27,2024-03-28\nALPHA INC,@AAA(RI),NA,10.5\n",
    ],
)
def test_polygon_and_datastream(load, text):
    assert load("prices", text).rows(PRICE) == ONE


def test_words_of_the_vocabulary_that_are_tickers_stay_tickers(load):
    tickers = ["C", "O", "H", "L", "T", "DATA", "LOW", "OPEN", "PESO", "FIN", "TOT", "VAN", "SLOT"]
    text = f"date,{','.join(tickers)}\n2024-03-28{',5' * len(tickers)}\n"
    assert load("prices", text).rows("symbol") == [(name,) for name in sorted(tickers)]


@pytest.mark.parametrize(
    ("kind", "text", "problem"),
    [
        ("prices", "datadate,cshtrm,prchm\n2024-01-31,500,9\n", "no close"),
        ("prices", "caldt,vwretd,spindx\n2024-01-31,0.02,4000\n", "--column"),
        ("prices", "date,nav,aum\n2024-01-31,9,25000000000\n", "--column"),
        ("returns", "date,fund,units\n2024-01,-0.167,5000\n2024-02,0.02,5100\n", "units is typ"),
        ("factors", "date,A,B\n2024-01,2,.01\n2024-02,-3,-.02\n2024-03,4,.03\n", "one unit"),
    ],
)
def test_fields_are_not_tickers_and_scales_share_no_unit(load, kind, text, problem):
    with pytest.raises(InvalidInput, match=problem):
        load(kind, text)


def test_unknown_words_as_tickers_are_doubted(load):
    assert "turnover were taken" in load("prices", "date,nav,turnover\n2024-01-31,9,7\n").warnings


def test_no_name_has_two_roles_in_one_form():
    for form in (form for forms in FORMS.values() for form in forms):
        names = [name for role in form.roles for name in set(NAMES[role])]
        assert {name for name in names if names.count(name) > 1} <= {"symbols", "securityid"}
