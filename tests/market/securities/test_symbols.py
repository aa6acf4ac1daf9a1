"""The same two letters are different exchanges at different vendors."""

import pytest

from allocator.market.calendars.exchanges import exchange_by_suffix
from allocator.market.securities.symbols import canonical, with_yahoo_suffix
from allocator.store.postgres import schema
from allocator.strategy.settings import Settings


@pytest.mark.parametrize(
    ("typed", "symbol", "exchange"),
    [
        *(("BHP AT", "BHP.AX", "ASX"), ("bhp au equity", "BHP.AX", "ASX")),
        *(("OPAP.AT", "OPAP.AT", "ASEX"), ("OPAP GA", "OPAP.AT", "ASEX")),
        *(("VOD LN", "VOD.L", "LSE"), ("BT/A LN", "BT-A.L", "LSE"), ("BP/ LN", "BP.L", "LSE")),
        *(("AAA UW", "AAA", ""), ("BRK/B UN", "BRK.B", ""), ("AAA-UN", "AAA.UN", "")),
        *(("EDP PL", "EDP.LS", "XLIS"), ("BAC-PL", "BAC.PL", ""), ("BRK B", "BRK.B", "")),
        *(
            ("RY CN", "RY.TO", "TSX"),
            ("TCS IS", "TCS.NS", "XBOM"),
            ("GARAN TI", "GARAN.IS", "XIST"),
        ),
        *(("AZN SS", "AZN.ST", "XSTO"), ("600519 SS", "600519.SS", "XSHG")),
        *(("600519 CH", "600519.SS", "XSHG"), ("000333 CH", "000333.SZ", "XSHG")),
        *(("700 HK", "0700.HK", "HKEX"), ("7203 JT", "7203.T", "JPX")),
        *(("ISA.CL", "ISA.CL", "XBOG"), ("ISA CB", "ISA.CL", "XBOG")),
        *(("VOD.LN", "VOD.LN", "LSE"), ("AZN.SS", "AZN.SS", "XSTO"), ("CDR.PW", "CDR.PW", "")),
    ],
)
def test_a_space_marks_bloombergs_code_and_a_dot_yahoos(typed, symbol, exchange):
    assert canonical(typed) == canonical(symbol) == symbol
    assert exchange_by_suffix(symbol) == exchange


def test_stored_settings_keep_their_symbols():
    stored = {"symbols": ["BT/A LN", "VOD.LN"]}
    assert list(Settings.from_stored(stored).symbols) == stored["symbols"]
    assert list(map(with_yahoo_suffix, stored["symbols"])) == ["BT-A.L", "VOD.L"]


def prices(day, *symbols):
    return "date,symbol,adj_close\n" + "".join(f"{day},{symbol},10\n" for symbol in symbols)


def symbols_on(app, day):
    return sorted(app.column("SELECT symbol FROM price_history WHERE day = :day", day=day))


def test_sydney_and_athens_stay_apart(app):
    app.load("prices", prices("2024-07-31", "AAA.AT"))
    app.load("prices", prices("2024-08-30", "AAA AT", "AAA.AT"))
    assert symbols_on(app, "2024-08-30") == ["AAA.AT", "AAA.AX"]


def test_a_ticker_means_what_an_earlier_release_stored_until_it_is_renamed(install):
    app, typed, stored = install(), ["BHP AT", "BT/A LN", "VOD LN"], ["BHP.AT", "BT/A LN", "VOD.LN"]
    schema.upgrade(app.session, "0002")
    app.session.run("INSERT INTO imports VALUES (1, 'prices', '{}', NULL, '{}', '{}')")
    for number, symbol in enumerate(stored, 1):
        app.session.run(
            """WITH security AS (INSERT INTO securities VALUES (:id, NULL, 1))
               INSERT INTO symbols VALUES (:id, :symbol, '0001-01-01', '9999-12-31', 1)""",
            id=number,
            symbol=symbol,
        )
    app("db upgrade")
    app.load("prices", prices("2024-07-31", *typed, "RIO LN"))
    assert symbols_on(app, "2024-07-31") == sorted([*stored, "RIO.L"])
    app("strategy add core --set", "symbols=['RIO.L', 'BHP.AT']")
    app("strategy update core --set", f"symbols={typed}")
    assert app.value("SELECT settings -> 'symbols' FROM strategies") == stored
    app.load("symbols", "old,new,date\nBHP.AT,BHP.AX,2024-08-01\n")
    app.load("prices", prices("2024-08-30", "BHP AT"))
    assert symbols_on(app, "2024-08-30") == ["BHP.AX"]
    assert app.value("SELECT count(*) FROM securities") == 4
