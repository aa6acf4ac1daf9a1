"""Each security's currency is a stored fact."""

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
