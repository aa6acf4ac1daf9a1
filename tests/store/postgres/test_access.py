"""Read-only access, and backups."""

import zipfile
from uuid import uuid4

import psycopg
import pytest

from allocator import cli
from allocator.store.postgres.analysts import VIEWS
from allocator.store.postgres.backup import TABLES
from tests.installation import SMALL

WRITES = [
    "UPDATE strategies SET paused = true",
    "WITH x AS (UPDATE strategies SET paused = true RETURNING 1) SELECT * FROM x",
    "EXPLAIN ANALYZE UPDATE strategies SET paused = true",
    "COMMIT; UPDATE strategies SET paused = true",
    "SET TRANSACTION READ WRITE; UPDATE strategies SET paused = true",
    "DO $$ BEGIN UPDATE strategies SET paused = true; END $$",
    "SELECT nextval('runs_id_seq')",
    "CREATE TABLE mine (x int)",
    "DROP VIEW current_targets",
    "CALL make_permanent('feeds')",
]


@pytest.fixture
def core(market):
    market(f"strategy add core {SMALL}")
    market("backfill core --from 2024-01 --to 2024-03")
    return market


def test_sql_cannot_write(core, tmp_path):
    others = "COMMIT", "DELETE FROM current_targets", f"COPY strategies TO '{tmp_path}/x'"
    for statement in [*WRITES, *others]:
        assert "only reads" in core("sql", statement, status=1).err
    assert core.value("SELECT paused FROM strategies") is False


def test_sql_passes_the_query_on_as_it_is(core):
    query = "select 'a:b %s 5%'::text as t, 1 as n, 2 as n, 0.1::float8 + 0.2 as f, null as z;"
    assert core("sql --format csv", query).out == "t,n,n,f,z\na:b %s 5%,1,2,0.30000000000000004,\n"
    assert '"n": 1, "n_3": 2' in core("sql --format json", query).out


def test_a_mistyped_view_lists_the_views(app):
    assert "current_targets" in app("sql", "select * from targets", status=1).err


def test_a_reader_sees_the_views_and_can_write_nothing(core, monkeypatch):
    role = f"analyst {uuid4().hex}"
    monkeypatch.setenv("ALLOCATOR_READER_PASSWORD", "it's a 'secret'")
    core("db add-reader", role)
    core("db add-reader", role)
    with psycopg.connect(
        core.url, user=role, password="it's a 'secret'", autocommit=True
    ) as reader:
        counts = {view: len(reader.execute(f"SELECT * FROM {view}").fetchall()) for view in VIEWS}
        assert counts["performance_history"] == counts["rebalance_history"] == 3
        reader.execute("SET default_transaction_read_only = off")
        more = ["SELECT * FROM weights", "DELETE FROM import_history", "CREATE TEMP TABLE t ()"]
        for statement in WRITES + more:
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                reader.execute(statement)


def test_an_existing_role_is_not_made_a_reader(app, monkeypatch):
    monkeypatch.setenv("ALLOCATOR_READER_PASSWORD", "anything")
    assert "exists" in app("db add-reader", app.value("SELECT current_user"), status=1).err


def contents(app):
    return {table: sorted(app.column(f"SELECT CAST(t AS text) FROM {table} t")) for table in TABLES}


def test_a_backup_round_trips_through_the_embedded_server(core, install, monkeypatch, tmp_path):
    core("withdraw core --month 2024-03 --reason 'a tab\tand ünïcode'")
    core("db backup", tmp_path / "first.zip")
    monkeypatch.delenv("ALLOCATOR_DATABASE_URL")
    assert cli.run(["db", "restore", str(tmp_path / "first.zip")]) == 0
    assert cli.run(["db", "backup", str(tmp_path / "second.zip")]) == 0
    copy = install()
    copy("db restore", tmp_path / "second.zip")
    assert contents(copy) == contents(core)
    copy("backfill core --from 2024-01 --to 2024-04")
    assert "4 of 4" in copy("verify core").out
    with pytest.raises(psycopg.IntegrityError), psycopg.connect(copy.url) as connection:
        connection.execute("DELETE FROM weights")


def test_nothing_is_overwritten(core, tmp_path):
    core("db backup", tmp_path / "backup.zip")
    assert "--overwrite" in core("db backup", tmp_path / "backup.zip", status=1).err
    assert "not empty" in core("db restore", tmp_path / "backup.zip", status=1).err


def test_a_damaged_backup_restores_nothing(core, install, tmp_path):
    core("db backup", tmp_path / "whole.zip")
    with (
        zipfile.ZipFile(tmp_path / "whole.zip") as whole,
        zipfile.ZipFile(tmp_path / "cut.zip", "w") as cut,
    ):
        for name in whole.namelist():
            cut.writestr(name, b"" if name == "weights" else whole.read(name))
    copy = install()
    for file in tmp_path / "cut.zip", copy.file("not a zip"):
        assert "damaged" in copy("db restore", file, status=1).err
    assert copy.value("SELECT to_regclass('portfolios')") is None
