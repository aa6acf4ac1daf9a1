"""What the database itself guarantees, whoever connects."""

import psycopg
import pytest

from allocator.store.postgres.backup import TABLES
from allocator.store.postgres.schema import VIEWS
from tests.installation import SMALL

RUN = "INSERT INTO runs (strategy_id, month, origin, process) VALUES (1, '{month}', 'sql', 'me');"
PORTFOLIO = (
    RUN
    + """
    INSERT INTO portfolios (strategy_id, month, revision, trade_date, run_id, data_version,
                            settings, software, fingerprint, growth_this_year)
    VALUES (1, '{month}', 9, '{month}', lastval(), 1, '{{}}', '{{}}', '', 1);"""
)
WEIGHTS = "INSERT INTO weights VALUES (lastval(), 1, 'A', {}, 0), (lastval(), 2, 'B', {}, 0);"
MARCH = PORTFOLIO.format(month="2024-03-01")
FORBIDDEN = [
    *(f"DELETE FROM {t}" for t in ("weights", "portfolios", "calibrations", "runs", "returns")),
    *(f"TRUNCATE {t} CASCADE" for t in ("weights", "strategies", "imports", "prices", "runs")),
    "UPDATE weights SET weight = weight",
    "UPDATE portfolios SET turnover = 0",
    "UPDATE calibrations SET delta = 0",
    "UPDATE runs SET origin = 'serve'",
    "UPDATE strategies SET name = 'other'",
    "DELETE FROM strategies",
    "UPDATE returns SET total_return = 0",
    "UPDATE returns SET added_in = 2",
    "UPDATE returns SET retired_in = 5; UPDATE returns SET retired_in = NULL",
    "INSERT INTO weights VALUES (1, 39, 'A', 0.1, 0), (1, 40, 'B', -0.1, 0)",
    "INSERT INTO weights VALUES (1, 39, 'A', 1, 0)",
    "INSERT INTO notes VALUES (1, 99, 'warning', 'x', 'y')",
    "INSERT INTO withdrawals VALUES (1, 'not the latest', 'test')",
    MARCH,
    MARCH + WEIGHTS.format(0.5, 0.499999999999),
    MARCH + WEIGHTS.format(0.5, "'NaN'"),
    PORTFOLIO.format(month="2024-02-01") + WEIGHTS.format(0.5, 0.5),
    "INSERT INTO constituents VALUES ('sim', 1, '2020-01-15', '2020-01-20', 1)",
    "INSERT INTO symbols VALUES (1, 'OTHER', '2020-01-15', '2020-01-20', 1)",
    "INSERT INTO securities VALUES (99, NULL, 1); "
    "INSERT INTO symbols VALUES (99, 'S001', '2020-01-15', '2020-01-20', 1)",
]


def test_direct_sql_cannot_break_the_record(market):
    market(f"strategy add core {SMALL}")
    market("backfill core --from 2024-01 --to 2024-02")
    before = market.history()
    with psycopg.connect(market.url, autocommit=True) as connection:
        for script in FORBIDDEN:
            with pytest.raises(psycopg.IntegrityError), connection.transaction():
                connection.execute(script)
        assert market.history() == before
        with connection.transaction():  # the same statements do work when they are sound
            connection.execute(MARCH + WEIGHTS.format(0.5, 0.5))
    assert market.held("core", "2024-03") == {"A", "B"}


def test_every_table_view_and_column_has_a_comment(app):
    bare = app.rows(
        """SELECT relname, attname FROM pg_class c JOIN pg_attribute ON attrelid = c.oid
           WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'v') AND attnum > 0
               AND (col_description(c.oid, attnum) IS NULL OR obj_description(c.oid) IS NULL)"""
    )
    assert bare == [("alembic_version", "version_num")]


def test_backups_and_readers_know_every_table_and_view(app):
    tables = app.column("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
    views = app.column("SELECT viewname FROM pg_views WHERE schemaname = 'public'")
    assert {*tables} == {*TABLES, "alembic_version"}
    assert {*views} == {*VIEWS, "portfolios_in_force", "outstanding_lists"}


def test_no_extension_is_needed(app):
    assert app.column("SELECT extname FROM pg_extension") == ["plpgsql"]


def test_an_external_database_should_notify_to_upgrade(install):
    app = install()
    assert "allocator db upgrade" in app("strategy list", status=1).err
    app("db upgrade")
    app("db upgrade")
    app("strategy list")


def test_migrations_that_race_all_succeed(install):
    app = install()
    racers = [app.spawn("db upgrade") for _ in range(3)]
    assert [(racer.communicate()[1], racer.returncode) for racer in racers] == [("", 0)] * 3


@pytest.mark.parametrize("command", ["status", "db upgrade", "serve"])
def test_a_newer_database_is_refused(app, command):
    app.session.run("UPDATE alembic_version SET version_num = '9999'")
    assert "newer" in app(command, status=1).err


@pytest.mark.parametrize("revisions", [["ae1027a6acf"], ["0002"], ["0001", "0002"], []])
def test_another_applications_database_is_named_and_left_alone(install, revisions):
    app = install()
    app.session.run(
        "CREATE TABLE alembic_version AS SELECT unnest(CAST(:all AS text[])) AS version_num",
        all=revisions,
    )
    for command in "status", "db upgrade":
        assert "another application's" in app(command, status=1).err
    assert app.column("SELECT version_num FROM alembic_version") == revisions
