"""Each security's currency is a stored fact."""

import json

import pytest

from allocator.store.postgres import schema

ROWS = "{0},2025-01-31,10{1}\n{0},2025-02-28,11{1}\n"


def load(app, *symbols, flags="", unit=""):
    header = "symbol,date,close" + ",currency" * bool(unit)
    rows = "".join(ROWS.format(symbol, f",{unit}" * bool(unit)) for symbol in symbols)
    return app.load("prices", f"{header}\n{rows}", flags)


def currencies(app):
    query = "SELECT symbol, currency || repeat('?', CAST(is_assumed AS int)) FROM currency_history"
    return dict(app.rows(query))


def test_it_is_stated_or_else_assumed_from_the_exchange(app):
    said = load(app, "AAA", "BBB.L", "7203.T").out
    assert "1 assumed from the exchange to be GBP" in said
    load(app, "CCC", flags="--calendar XETR")
    load(app, "DDD.L", unit="USD")
    load(app, "BBB.L", unit="GBp")
    load(app, "DDD.L", flags="--again")
    assert currencies(app) == {
        "AAA": "USD?",
        "BBB.L": "GBP",
        "7203.T": "JPY?",
        "CCC": "EUR?",
        "DDD.L": "USD",
    }


def test_a_strategys_calendar_decides_only_for_a_numeric_ticker(app):
    app("strategy add core --set calendar=JPX --set", 'symbols=["7203","AAPL"]')
    load(app, "7203", "AAPL")
    assert currencies(app) == {"7203": "JPY?", "AAPL": "USD?"}


def test_it_can_be_corrected_and_the_correction_undone(app):
    load(app, "AAA", "BBB")
    app("data set-currency cad aaa --reason 'Listed in Toronto'")
    app.load("symbols", "old,new,date\nAAA,NEW,2025-03-03\n")
    assert currencies(app) == {"NEW": "CAD", "BBB": "USD?"}
    app("data undo 2 --reason x")
    assert currencies(app) == {"NEW": "USD?", "BBB": "USD?"}
    assert "no currency" in app("data set-currency AAA CAD", status=1).err
    assert "no data for ZZZ" in app("data set-currency CAD ZZZ", status=1).err


def test_a_security_keeps_one_when_its_first_import_is_undone(app):
    load(app, "AAA.PA")
    app.load("prices", "symbol,date,close\nAAA.PA,2025-06-30,12\n")
    app("data undo 1 --reason x")
    assert currencies(app) == {"AAA.PA": "EUR?"}


def test_an_upgrade_gives_stored_securities_theirs(install):
    app = install()
    schema.upgrade(app.session, "0002")
    expected = {
        "AAA": "USD?",
        "BRK.B": "USD?",
        "BAC.PR.L": "USD?",
        "VOD.L": "GBP?",
        "VOD.LN": "GBP?",
        "MC.PA": "EUR?",
        "7203.T": "JPY?",
        "600519.SS": "CNY?",
        "ERICB.SS": "SEK?",
        "GIVEN": "CHF?",
        "PENCE.L": "GBP",
        "DOLLARS.L": "USD",
    }
    with app.session.transaction():
        app.session.run(
            """INSERT INTO imports VALUES (1, 'prices', '{}', NULL, '{}', '{}');
               INSERT INTO exchanges VALUES ('GIVEN', 'SIX', 1)"""
        )
        for id_, symbol in enumerate(expected):
            unit = {"PENCE.L": "GBX", "DOLLARS.L": "USD"}.get(symbol)
            for statement in (
                "securities VALUES (:id, NULL, 1)",
                "symbols VALUES (:id, :symbol, '0001-01-01', '9999-12-31', 1)",
                "returns VALUES (:id, '2025-01-01', '2025-01-31', NULL, true, 'ok', NULL, 1)",
                "prices VALUES (:id, '2025-01-31', 9, 9, 1, 1, NULL, :unit)",
            ):
                app.session.run(f"INSERT INTO {statement}", id=id_, symbol=symbol, unit=unit)
    app("db upgrade")
    assert currencies(app) == expected


@pytest.mark.parametrize(
    ("kind", "heading", "symbol"),
    [("prices", "Adj Close", "A"), ("returns", "Return", "A"), ("benchmarks", "Close", "^A")],
)
@pytest.mark.parametrize(
    ("title", "header", "cell", "flags"),
    [
        ("", ",currency", ",SEK", ""),
        ("", ",quoted", ",SEK", ""),
        ("", " (SEK)", "", ""),
        ("Currency:,SEK\n", "", "", ""),
        ("ConocoPhillips (COP). Currency in SEK\n", "", "", ""),
        ("Currency: NOK\n", "", "", "--currency SEK"),
    ],
)
def test_every_kind_of_series_states_it(app, kind, heading, symbol, title, header, cell, flags):
    value = "0.01" if kind == "returns" else "10"
    rows = "".join(f"A,{day},{value}{cell}\n" for day in ("2025-01-31", "2025-02-28"))
    app.load(kind, f"{title}symbol,date,{heading}{header}\n{rows}", flags)
    assert currencies(app) == {symbol: "SEK"}


def test_wide_tables_state_it(app):
    app.load("prices", "Prices in EUR\ndate,A,B\n2025-01-31,10,20\n")
    app.load("prices", "Base currency: EUR\nStocks in ALL markets\ndate,C,D.T\n2025-01-31,10,20\n")
    app.load("benchmarks", "date,World (EUR),Home\n2025-01-31,10,20\n")
    named = {"^WORLD (EUR)": "EUR", "^HOME": "USD?"}
    assert currencies(app) == {"A": "EUR", "B": "EUR", "C": "USD?", "D.T": "JPY?", **named}


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("prices", "symbol,date,adj_close\nA,2025-01-31,10\n"),
        ("prices", "symbol,date,adj_close,close\nA,2025-01-30,10,10\nA,2025-01-31,10,10\n"),
        ("returns", "symbol,date,return\nA,2025-01,1%\n"),
        ("benchmarks", "symbol,date,close\nA,2025-01-31,10\n"),
    ],
)
def test_the_same_file_with_another_flag_corrects_it_with_a_warning(app, kind, text):
    file = app.file(text)
    app(f"import {kind}", file)
    assert not app(f"import {kind} --currency CAD", file).err
    for old, new in ("CAD", "EUR"), ("EUR", "CAD"):
        assert f"A (from {old} to {new})" in app(f"import {kind} --currency {new}", file).err
        assert list(currencies(app).values()) == [new]
    assert "already imported" in app(f"import {kind} --currency CAD", file).out


def test_tiingo_states_it(app, web, monkeypatch):
    monkeypatch.setenv("TIINGO_API_KEY", "a-test-key")
    web.answer = lambda _: (200, json.dumps([{"date": "2025-09-30", "adjClose": 9, "close": None}]))
    app(f"feed add eod --tiingo --url http://{web.address} --symbols A,600519.SS")
    app("feed pull")
    assert currencies(app) == {"A": "USD", "600519.SS": "CNY"}
