"""Exchange rates as versioned market data."""

import os
import re

import pandas as pd
import pytest

from tests.support import ROOT, SHARED, needs_shared

WORLD = SHARED / "data" / "world"
FIELD = ROOT / "tests/field/rates"


def table(first="2024-06-03", **pairs):
    rates = pd.DataFrame(pairs)
    return rates.set_axis(pd.bdate_range(first, periods=len(rates))).to_csv(index_label="date")


def stored(app, pair="EURUSD"):
    return app.column("SELECT rate FROM rate_history WHERE pair = :pair ORDER BY day", pair=pair)


def test_restatement_dry_run_known_file_and_undo(app):
    first = app.file(table(EURUSD=[1.07, 1.08]))
    assert "1 EUR = 1.08 USD" in app("import rates --dry-run", first).out
    assert stored(app) == []
    assert not app("import rates", first).err
    said = app.load("rates", table(EURUSD=[1.07, 1.09, 1.1]))
    assert "Rates: 1 new, 1 revised." in said.out
    assert "restated: EURUSD (2024-06-04, by up to 0.93%)" in said.err
    assert "already imported" in app("import rates", first).out
    assert stored(app) == [1.07, 1.09, 1.1]
    assert "builds on it" in app("data undo 1 --reason x", status=1).err
    app("data undo 2 --reason x")
    assert stored(app) == [1.07, 1.08]


def test_the_flags_are_checked(app):
    text = "date,rate\n2024-06-03,1.08\n"
    assert "not a pair" in app.load("rates", text, "--pair EUREUR", status=2).err
    assert "rates only" in app.load("prices", text, "--pair EURUSD", status=2).err
    assert "1 EUR = 1.08 USD" in app.load("rates", text, "--pair eur/usd").out


@pytest.mark.parametrize(
    ("known", "first", "pair", "rates"),
    [
        ({"EURUSD": [1.08, 1.09]}, "2024-06-03", "USDEUR", [1.08, 1.09]),
        ({"EURUSD": [1.08, 1.09]}, "2024-06-03", "EURUSD", [0.926, 0.917]),
        ({"EURUSD": [1.08, 1.09]}, "2024-06-05", "EURUSD", [0.92]),
        ({"EURUSD": [1.08, 1.09]}, "2024-05-01", "USDEUR", [1.07, 1.06]),
        ({"USDJPY": [150.0]}, "2025-06-03", "JPYUSD", [144.0]),
        ({"EURUSD": [1.08], "EURGBP": [0.85]}, "2024-06-03", "USDGBP", [1.272]),
        ({"EURUSD": [1.08], "GBPUSD": [1.27]}, "2024-06-10", "EURGBP", [1.18]),
        ({"EURUSD": [1.002, 0.999, 1.003]}, "2024-06-03", "USDEUR", [1.002, 0.999, 1.003]),
        ({"EURUSD": [1.01, 1.012] * 3}, "2024-06-03", "USDEUR", [1.012, 1.009] * 3),
    ],
)
def test_a_series_upside_down_is_refused_and_the_remedy_works(app, known, first, pair, rates):
    app.load("rates", table(**known))
    file = app.file(table(first, rate=rates))
    error = app(f"import rates --pair {pair}", file, status=1).err
    assert re.search(rf"upside down: .* {file.name} line \d, but .* data version 1", error)
    assert app.value("SELECT count(*) FROM imports") == 1
    assert (
        "way up" not in app("import rates --pair", re.findall(r"is (\w{6}),", error)[0], file).err
    )


@pytest.mark.parametrize(
    ("first", "rates"),
    [
        ("2024-06-05", [0.996, 0.99, 0.992, 0.995, 0.994]),
        ("2024-06-04", [0.997]),
        ("2024-06-03", [1.001, 1.002]),
        ("2025-06-03", [0.95]),
    ],
)
def test_a_true_move_through_parity_is_taken(app, first, rates):
    app.load("rates", table(EURUSD=[0.998, 1.005]))
    assert "way up" not in app.load("rates", table(first, EURUSD=rates)).err


def test_what_may_be_either_is_warned_of(app):
    app.load("rates", table(EURUSD=[1.08]))
    assert "right way up" in app.load("rates", table("2025-06-03", EURUSD=[0.92])).err
    assert "right way up" in app.load("rates", table(GBPCHF=[1.15, 1.15, 0.87])).err


def test_the_pairs_of_one_import_must_agree(app):
    text = table(EURUSD=[1.08], EURGBP=[0.85], USDGBP=[1.27])
    assert "in this import" in app.load("rates", text, status=1).err
    error = app.load("rates", "date,EURUSD\n2024-06-03,1.08\n2024-06-03,1.09\n", status=1).err
    assert re.search("line 2, but .* line 3. Keep one", error)


@pytest.mark.parametrize(
    ("first", "pairs"),
    [
        ("2024-07-01", {"USDTRY": [32.0, 3.25, 32.1]}),
        ("2024-06-03", {"EURJPY": [1.7]}),
        ("2024-06-04", {"EURJPY": [1690.0]}),
        ("2024-06-03", {"JPYUSD": [0.635]}),
    ],
)
def test_a_tenfold_jump_is_refused_until_accepted(app, first, pairs):
    app.load("rates", table(EURUSD=[1.08], EURJPY=[170.0]))
    error = app.load("rates", table(first, **pairs), status=1).err
    assert re.search(r"tenfold.* line \d", error)
    accepted = app.load("rates", table(first, **pairs), re.findall(r"--accept \w+", error)[0])
    assert "Accepted" in accepted.err
    assert not app.load("rates", table(first, **pairs), "--again").err


def test_folder_and_url_feeds(app, web):
    (app.folder / "inbox").mkdir()
    os.utime(app.file(table(rate=[157.0]), "inbox/yen.csv"), (1.7e9, 1.7e9))
    web.answer = lambda path: (200, (FIELD / "eurofxref-hist.csv").read_text())
    app("feed add drop --kind rates --pair USDJPY --folder", app.folder / "inbox")
    app(f"feed add ecb --kind rates --url http://{web.address}/latest")
    for _ in range(2):
        app("feed pull")
        assert app.value("SELECT count(*) FROM imports") == 2
    assert (stored(app, "USDJPY"), stored(app)) == ([157], [1.1, 1.101, 1.102, 1.103])


def test_data_check(app):
    rows = (
        f"{s},{day},9\n"
        for s in ("A", "B.L", "C.T", "D.SW")
        for day in ("2025-08-29", "2025-09-30")
    )
    app.load("prices", "symbol,date,adj_close\n" + "".join(rows))
    app.load("benchmarks", "date,symbol,close\n2025-09-30,SPC,9\n", "--currency CAD")
    app("strategy add core --set base_currency=EUR --set", 'symbols=["A","B.L","C.T"]')
    app.load("rates", "date,EURUSD,GBPUSD\n2025-08-29,1.17,1.35\n2025-09-30,1.18,\n")
    said = app("data check").out
    assert "4 assumed" in said
    assert re.search(r"EURUSD +2 +2025-08-29 +2025-09-30 +15 +1 EUR = 1.18 USD", said)
    assert app("data check --format csv").out.splitlines()[1:] == [
        'missing_rate,CADEUR,,"no rates, needed by core"',
        'missing_rate,GBPEUR,,"no rate after 2025-08-29, needed by core"',
        'missing_rate,JPYEUR,,"no rates, needed by core"',
        "rate_gap,EURUSD,2025-08-01,no rate from 2025-08-30 to 2025-09-29",
    ]


@needs_shared
def test_the_real_histories(app):
    app.set_clock("2026-06-01T12:00")
    said = app("import rates", WORLD / "eurofxref-hist.zip")
    assert "1 EUR = 1.1684 USD" in said.out
    assert not said.err
    euro = pd.read_csv(WORLD / "eurofxref-hist.zip", index_col="Date")
    assert app.value("SELECT count(*) FROM rate_history") == euro.count().sum()
    assert stored(app, "EURTRL") == euro["TRL"].dropna().sort_index().tolist()
    francs = app.file((WORLD / "DEXSZUS.csv").read_text().replace("DEXSZUS", "CHFUSD"))
    assert "upside down" in app("import rates", francs, status=1).err
    (warning,) = app("import rates", *sorted(WORLD.glob("DEX*"))).err.splitlines()
    assert "restated: EURUSD" in warning
    assert stored(app, "USDJPY")[0] == 357.73
