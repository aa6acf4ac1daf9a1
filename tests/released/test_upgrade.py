"""What was stored by any release opens whole, verifies, and goes on as it would have."""

import zipfile

import pytest

from allocator.store.postgres import backup, schema
from allocator.store.postgres.readers import READERS
from allocator.strategy import decide
from tests.released import FOLDER, INBOX, NEXT_MONTH, expected, rows_of
from tests.store.postgres.test_readers import assert_closed, new_role  # noqa: F401

RELEASED = sorted(path.stem for path in FOLDER.glob("*.zip"))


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
    assert app.rows(NEXT_MONTH) == [pytest.approx(tuple(r), abs=1e-8) for r in record["next_month"]]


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


def test_a_month_is_verified_by_the_solver_that_published_it(install, monkeypatch):
    app, routes, allocate = install(), [], decide.allocate
    by_restore(app, "0001")
    app("backfill fund --from 2025-10 --to 2025-10")

    def noting_the_route(window, recipe, exact_release):
        routes.append(exact_release)
        return allocate(window, recipe, exact_release=exact_release)

    monkeypatch.setattr(decide, "allocate", noting_the_route)
    app("verify fund --from 2025-09")
    assert routes == [True, False]
