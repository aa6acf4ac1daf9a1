"""What was stored by any release opens whole, verifies, and goes on as it would have."""

import json
import zipfile
from importlib.metadata import version

import pytest

from allocator.market.calendars.calendar import trading_calendar
from allocator.market.calendars.months import Month
from allocator.model.solvers import selection
from allocator.store.portfolios import load_published
from allocator.store.postgres import backup, schema
from allocator.store.postgres.readers import READERS
from tests.released import FOLDER, INBOX, NEXT_MONTH, expected, rows_of
from tests.store.postgres.test_readers import EMIT_RIGHTS, PUBLIC_ALONE, assert_closed, new_role  # noqa: F401

RELEASED = sorted(path.stem for path in FOLDER.glob("*.zip"))
CORRECTED = {"gapped"}  # the strategies whose months a later release decides otherwise


def as_released(session, revision):
    """Rebuild the database as that release had it, with no later migration."""
    schema.upgrade(session, revision)
    with zipfile.ZipFile(FOLDER / f"{revision}.zip") as archive, session.transaction():
        for table in backup._tables(session):
            backup._load(session, archive, table)
    assert schema.revision_of(session) == revision


def in_place(app, revision):
    as_released(app.session, revision)
    app("db upgrade")


def by_restore(app, revision):
    app("db restore", FOLDER / f"{revision}.zip")


@pytest.mark.parametrize("upgrade", [in_place, by_restore])
@pytest.mark.parametrize("revision", RELEASED)
def test_a_released_database_is_upgraded_whole(install, revision, upgrade):
    app, record = install(), expected(revision)
    upgrade(app, revision)
    for name, view in record["views"].items():
        assert rows_of(app.session, name, view["columns"]) == view["rows"], name
    for strategy in app.column("SELECT name FROM strategies"):
        assert "12 of 12 months match" in app(f"verify {strategy}").out
    assert "equal_weight" in app("study trial").out

    (app.folder / "inbox").mkdir()
    app.file(INBOX, "inbox/august.csv")
    app.session.run("UPDATE feeds SET location = :folder", folder=str(app.folder / "inbox"))
    app("rebalance")
    assert app.returns("S003")["2025-08"] == 0.04  # the feed's old file is still known
    found, then = (
        [tuple(row) for row in rows if row[0] not in CORRECTED]
        for rows in (app.rows(NEXT_MONTH), record["next_month"])
    )
    assert found == [pytest.approx(row, abs=1e-8) for row in then]


def test_recorded_holdings_become_those_of_the_strategys_own_account(install):
    app = install()
    in_place(app, "0002")
    app("account add anna --strategy young")
    query = "SELECT symbol, quantity FROM holding_history WHERE account = 'young' AND as_of = :day"
    day = app.value("SELECT max(as_of) FROM account_history WHERE account = 'young'")
    rows = "".join(f"{symbol},{n},50\n" for symbol, n in app.rows(query, day=day))
    command = "holdings young --cash 2500 --keep TBILL --as-of 2025-09-30 --positions"
    assert "no position has changed" in app(command, app.file(f"symbol,quantity,price\n{rows}")).out
    *earlier, last = app.column("SELECT account_return FROM account_history ORDER BY as_of")
    assert (set(earlier), last is None) == ({None}, False)  # 0.2 did not ask about deposits


def test_a_reader_of_the_last_release_sees_every_view_and_no_more(install, new_role):  # noqa: F811
    app, rights = install(), expected("0002")["reader"]
    as_released(app.session, "0002")
    signatures = (
        "SELECT CAST(CAST(oid AS regprocedure) AS text) FROM pg_proc WHERE proname = ANY(:f)"
    )
    closed = app.column(signatures, f=rights["closed_functions"])
    app.session.run(
        f"""REVOKE TEMPORARY ON DATABASE {app.database.url.database} FROM PUBLIC;
            REVOKE EXECUTE ON FUNCTION {", ".join(closed)} FROM PUBLIC;
            GRANT SELECT ON {", ".join(rights["views"])} TO {READERS}"""
    )
    reader = new_role(f"IN ROLE {READERS}")
    app("db upgrade")
    assert_closed(app, reader)
    assert app.column(EMIT_RIGHTS) == PUBLIC_ALONE


NUDGE = """
    ALTER TABLE weights DISABLE TRIGGER permanent;
    UPDATE weights SET weight = weight + {} WHERE (portfolio_id, weight) = (
        SELECT portfolio_id, weight FROM weights WHERE portfolio_id = {}
        ORDER BY weight DESC LIMIT 1)"""


def edit_the_latest_month(app, strategy, change, forge_digest):
    query = "SELECT max(id) FROM portfolios_in_force WHERE strategy = :strategy"
    portfolio = app.value(query, strategy=strategy)
    app.session.run(NUDGE.format(change, portfolio))
    if forge_digest:
        digest = load_published(app.session, portfolio).decision.fingerprint
        app.session.run("ALTER TABLE portfolios DISABLE TRIGGER permanent")
        app.session.run(
            "UPDATE portfolios SET fingerprint = :x WHERE id = :id", x=digest, id=portfolio
        )


@pytest.mark.parametrize(
    ("revision", "strategy"), [("0001", "fund"), ("0002", "few"), ("0002", "gapped")]
)
def test_an_edited_weight_of_an_earlier_release_fails(install, revision, strategy):
    app, verify = install(), f"verify {strategy} --from 2025-09"
    by_restore(app, revision)
    edit_the_latest_month(app, strategy, 1e-12, forge_digest=False)
    assert "not those that were published" in app(verify, status=1).out
    edit_the_latest_month(app, strategy, 0.002, forge_digest=True)
    assert "0 of 1 months match" in app(verify, status=1).out


def test_only_an_earlier_release_gets_the_looser_tolerance(install):
    app = install()
    by_restore(app, "0001")
    edit_the_latest_month(app, "listed", 1e-6, forge_digest=True)
    app("verify listed --from 2025-09")
    app("backfill listed --from 2025-10 --to 2025-10")
    edit_the_latest_month(app, "listed", 1e-6, forge_digest=True)
    assert "Weights differ by up to 1e-06" in app("verify listed --from 2025-10", status=1).out


def test_a_dropped_move_explains_only_the_months_that_read_it(install):
    app = install()
    by_restore(app, "0002")
    rows = json.loads(app("verify gapped --format json").out)
    assert [row["month"] for row in rows] == [f"2025-0{month}" for month in range(3, 10)]
    assert all(
        "Since 0.3, a move across a holiday or a missing day" in r["difference"] for r in rows
    )
    assert app("verify young").out == "12 of 12 months match, on the data as it was then.\n"


def test_another_calendar_library_explains_a_daily_month_that_has_no_sessions(install, monkeypatch):
    app, calendar, month = install(), trading_calendar("NYSE"), Month.parse("2025-08")
    by_restore(app, "0002")
    app.session.run("ALTER TABLE portfolios DISABLE TRIGGER permanent")
    as_if = """UPDATE portfolios SET software =
               software || jsonb_build_object('exchange_calendars', CAST(:x AS text))"""
    app.session.run(as_if, x="4.11")
    monkeypatch.setitem(calendar._sessions, month, calendar.sessions(month)[::2])
    assert "another version of exchange_calendars" in app("verify young --from 2025-09").out
    app.session.run(as_if, x=version("exchange_calendars"))
    app("verify young --from 2025-09", status=1)


def test_a_later_correction_is_named_and_excuses_no_later_month(install, monkeypatch):
    app = install()
    by_restore(app, "0002")
    app("backfill few --from 2025-10 --to 2025-10")
    monkeypatch.setattr(selection, "LOYALTY", -0.5)  # as if the search had changed
    result = app("verify few --from 2025-07 --to 2025-09").out
    assert "Since 0.3, the search for few names finds other names" in result
    assert "3 of those differ only as a later correction explains" in result
    assert "Since" not in app("verify few --from 2025-10", status=1).out
