"""A stored suspicion is known by its code. Its sentence is only for display."""

import pytest

from allocator.errors import AllocatorError
from allocator.market.prices.suspicions import Code
from tests.released import make
from tests.released.test_upgrade import as_released, by_restore, in_place

CODES = {
    "S006": "extreme",
    "FLAT": "flat",
    "HOLES": "missing_days",
    "SEAM": "unlinked_step",
    "PLAIN": "unadjusted_step",
    "SPLIT": "stated_split",
    "MOVED": "currency_change",
    "JUMP": "unexplained_change",
}
EVERY_CODE = """SELECT DISTINCT symbol, suspicion_code FROM returns JOIN symbols USING (security_id)
                WHERE suspicion IS NOT NULL"""
HISTORY = """SELECT security_id, month, day, total_return, status, suspicion_code, added_in,
                 retired_in FROM returns ORDER BY 1, 2, added_in"""
EXTREME = "date,adj_close\n2024-12-31,10\n2025-01-31,10.5\n2025-02-20,50\n"


def add_suspects(app):
    """One of each kind, and a retired row whose copy an undo brought back."""
    make.add_suspects(app)
    app.load("prices", EXTREME, "--symbol S006")


@pytest.mark.parametrize("upgrade", [in_place, by_restore])
def test_an_upgrade_gives_every_old_suspicion_its_code(install, upgrade):
    app = install()
    upgrade(app, "0002")
    assert sorted(app.rows(EVERY_CODE)) == sorted(CODES.items())  # retired rows among them
    assert set(CODES.values()) <= set(Code)


def test_an_upgrade_rewrites_no_row_without_a_suspicion(install):
    app = install()
    as_released(app.session, "0002")
    query = "SELECT CAST(ctid AS text) FROM returns WHERE suspicion IS NULL ORDER BY 1"
    places = app.column(query)
    app("db upgrade")
    assert app.column(query) == places


def test_an_import_stores_the_same_codes_and_a_backup_keeps_them(app, install, tmp_path):
    add_suspects(app)
    assert sorted(app.rows(EVERY_CODE)) == sorted(CODES.items())
    app("db backup", tmp_path / "backup.zip")
    copy = install()
    copy("db restore", tmp_path / "backup.zip")
    assert copy.rows(HISTORY) == app.rows(HISTORY)


def test_a_code_moves_with_its_history(app):
    app.load("prices", EXTREME, "--symbol OLD")
    app.load("symbols", "symbol,permno,start\nOLD,10001,2020-01-01\n")
    query = "SELECT security_id, suspicion_code FROM returns WHERE status = 'suspect'"
    assert app.rows(f"{query} AND retired_in IS NULL") == [(2, "extreme")]


def test_a_code_is_permanent_and_goes_with_a_sentence(install):
    app = install()
    by_restore(app, "0002")
    add = """INSERT INTO returns (security_id, month, day, is_close, status, added_in, {})
             VALUES (1, '1990-01-01', '1990-01-31', true, 'suspect', 1, 'flat')"""
    for statement, refusal in (
        ("UPDATE returns SET suspicion_code = suspicion_code WHERE false", "permanent"),
        ("UPDATE returns SET retired_in = 99 WHERE retired_in IS NOT NULL", "permanent"),
        (add.format("suspicion"), "suspicion_has_code"),
        (add.format("suspicion_code"), "suspicion_has_code"),
    ):
        with pytest.raises(AllocatorError, match=refusal), app.database.connect() as session:
            session.run(statement)


def test_rewording_a_stored_sentence_changes_nothing_else(make_app):
    histories = []
    for sentence in "suspicion", "'In other words'":
        app = make_app()
        add_suspects(app)
        app.session.run(
            f"""ALTER TABLE returns DISABLE TRIGGER USER;
                UPDATE returns SET suspicion = {sentence} WHERE suspicion IS NOT NULL;
                ALTER TABLE returns ENABLE TRIGGER USER"""
        )
        version = app.value("SELECT max(id) FROM imports")
        last_files = {symbol: file for symbol, *file in make.SUSPECTS}
        for symbol, file in last_files.items():
            make.load_suspect(app, symbol, *file, flags="--again")
        assert app.value("SELECT max(id) FROM imports") == version
        make.load_suspect(app, "PLAIN", *last_files["PLAIN"], flags="--adjusted")
        app.load("prices", "date,adj_close\n2025-02-20,50\n2025-02-28,11\n", "--symbol S006")
        app.load("prices", "date,adj_close\n2025-02-28,9\n2025-03-31,10\n", "--symbol FLAT")
        suspects = app.column("SELECT symbol FROM return_history WHERE status = 'suspect'")
        assert set(suspects) == CODES.keys() - {"PLAIN", "S006"}
        histories.append(app.rows(HISTORY))
    assert histories[0] == histories[1]
