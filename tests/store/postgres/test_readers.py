"""What an analyst's login can do, under an owner who is a superuser and one who is not."""

from contextlib import ExitStack, suppress
from uuid import uuid4

import alembic.command
import psycopg
import pytest
from psycopg.errors import InsufficientPrivilege
from sqlalchemy import make_url

from allocator.store.postgres import schema
from allocator.store.postgres.database import Database
from allocator.store.postgres.locks import Lock
from allocator.store.postgres.readers import READERS
from tests.installation import SMALL, load_small_market

PASSWORD = "for-the-test"
CLOSED = [
    "SELECT lo_create(0)",
    "SELECT lo_creat(-1)",
    "SELECT lo_from_bytea(0, 'x')",
    "SELECT lo_put(1, 0, 'x')",
    "SELECT pg_notify('allocator', '{}')",
    "SELECT announce('published', NULL)",
    *(
        f"SELECT pg_{tried}advisory_{scope}lock{mode}({key})"
        for tried in ("", "try_")
        for scope in ("", "xact_")
        for mode in ("", "_shared")
        for key in ("1", f"{Lock.STRATEGY}, 1")
    ),
    "CREATE TEMPORARY TABLE mine ()",
    "CREATE TABLE mine ()",
    "CREATE SCHEMA mine",
    "SET temp_file_limit = -1",
]


@pytest.fixture
def new_role(server, monkeypatch):
    monkeypatch.setenv("ALLOCATOR_READER_PASSWORD", PASSWORD)
    with suppress(psycopg.errors.DuplicateObject, psycopg.errors.UniqueViolation):
        server.admin.execute(f"CREATE ROLE {READERS} NOLOGIN")

    def make(options=""):
        name = f"role_{uuid4().hex}"
        server.admin.execute(f"CREATE ROLE {name} LOGIN PASSWORD '{PASSWORD}' {options}")
        return name

    return make


def url_of(app, role):
    return app.database.url.set(username=role, password=PASSWORD).render_as_string(False)


def log_in(app, role):
    connection = psycopg.connect(app.url, user=role, password=PASSWORD, autocommit=True)
    connection.execute("SET default_transaction_read_only = off")
    return connection


def add_reader(app):
    name = f"analyst {{}} :x %s {uuid4().hex}"
    return name, app("db add-reader", name).err


def assert_closed(app, role):
    with log_in(app, role) as reader:
        for view in schema.VIEWS:
            reader.execute(f"SELECT * FROM {view}")
        for statement in CLOSED:
            with pytest.raises(InsufficientPrivilege):
                reader.execute(statement)
        assert reader.execute("SHOW temp_file_limit").fetchone() == ("10GB",)
    limit = app.value("SELECT rolconnlimit FROM pg_roles WHERE rolname = :role", role=role)
    assert 0 < limit < int(app.value("SHOW max_connections"))


def assert_works(app):
    app.load("prices", "date,symbol,adj_close\n2024-11-29,XYZ,100\n2024-12-31,XYZ,110\n")
    app(f"strategy add core {SMALL}")
    app("rebalance")
    app("withdraw core --month 2025-10 --reason x")


@pytest.fixture
def managed(install, new_role):
    """As at a cloud provider: the owner may make roles, and is no superuser."""
    app, owner = install(), new_role("CREATEROLE")
    app.session.run(f"ALTER DATABASE {app.database.url.database} OWNER TO {owner}")
    app.session.run(f"GRANT {READERS} TO {owner} WITH ADMIN OPTION")  # as if it had made the group
    app.superuser_url, app.url = app.url, url_of(app, owner)
    app("db upgrade")
    as_owner = Database(app.database.url.set(username=owner, password=PASSWORD), embedded=False)
    with as_owner.connect() as session:
        load_small_market(session)
    return app


def test_a_reader_can_store_lock_and_call_nothing_and_other_roles_lose_nothing(market, new_role):
    database, other, operator = market.database.url.database, new_role(), new_role()
    market.session.run(
        f"""GRANT CREATE ON SCHEMA public TO PUBLIC; GRANT CREATE ON DATABASE {database} TO PUBLIC;
            GRANT SELECT ON current_targets TO {other};
            GRANT ALL ON ALL TABLES IN SCHEMA public TO {operator}"""
    )
    reader, warnings = add_reader(market)
    assert warnings == ""
    assert_closed(market, reader)
    with log_in(market, other) as program:
        for statement in CLOSED[:3] + CLOSED[6:-1]:
            program.execute(statement)
    market.url = url_of(market, operator)
    assert_works(market)


def test_a_publisher_added_later_should_notify_how_to_get_the_rights(market, new_role):
    add_reader(market)
    operator, superuser_url = new_role(), market.url
    market.session.run(f"GRANT ALL ON ALL TABLES IN SCHEMA public TO {operator}")
    market.url = url_of(market, operator)
    assert "db upgrade" in market.load("delistings", "symbol,date\nS001,2025-09-15\n", status=1).err
    market.url = superuser_url
    market("db upgrade")
    market.url = url_of(market, operator)
    assert_works(market)


def test_an_ordinary_owner_should_notify_what_stays_open_and_a_superuser_closes_it(managed):
    reader, warnings = add_reader(managed)
    assert "advisory locks, large objects" in warnings
    owner_url, managed.url = managed.url, managed.superuser_url
    assert managed("db upgrade").err == ""
    assert_closed(managed, reader)
    managed.url = owner_url
    assert add_reader(managed)[1] == ""
    assert_works(managed)


def test_a_reader_who_takes_our_locks_holds_up_nothing(managed, monkeypatch, tmp_path):
    monkeypatch.setenv("ALLOCATOR_TARGETS_FOLDER", str(tmp_path / "targets"))
    reader, _ = add_reader(managed)
    with ExitStack() as stack:
        innocent = stack.enter_context(log_in(managed, reader))
        innocent.execute("SELECT pg_advisory_lock(1, 1)")
        for lock, key in (Lock.IMPORT, 0), (Lock.STRATEGY, 1), (Lock.DELIVERY, 0):
            session = log_in(managed, reader)
            stack.callback(session.close)
            session.execute(f"SELECT pg_advisory_lock_shared({lock}, {key})")
        managed.load("prices", "date,symbol,adj_close\n2024-11-29,XYZ,100\n")
        managed(f"strategy add core {SMALL}")
        assert managed("rebalance").err.count(f"{reader} took one of our locks. It was ended") == 2
        assert innocent.execute("SELECT count(*) > 0 FROM current_targets").fetchone() == (True,)
    assert (tmp_path / "targets" / "core-2025-10.csv").exists()


def test_a_second_owner_learns_how_to_get_the_readers_group(managed):
    if managed.session.driver.info.server_version < 160_000:
        pytest.skip("before PostgreSQL 16, whoever may create roles may grant any group")
    owner = make_url(managed.url).username
    managed.session.run(f"REVOKE {READERS} FROM {owner}")
    refusal = managed("db add-reader", f"analyst_{uuid4().hex}", status=1).err
    assert "another role made it" in refusal
    managed.session.run(refusal[refusal.index("GRANT") :])
    with log_in(managed, add_reader(managed)[0]) as reader:
        assert reader.execute("SELECT count(*) FROM current_targets").fetchone() == (0,)


EMIT_RIGHTS = """
    SELECT DISTINCT CAST(CAST(grantee AS regrole) AS text)
    FROM pg_proc, aclexplode(coalesce(proacl, acldefault('f', proowner)))
    WHERE proname = 'pg_logical_emit_message' AND grantee <> proowner ORDER BY 1"""
PUBLIC_ALONE = ["-"]


def close_emit_message(session, *keepers):
    """As version 0.2 did, with the keepers that it always added."""
    query = "SELECT CAST(CAST(oid AS regprocedure) AS text) FROM pg_proc WHERE proname = :name"
    functions = ", ".join(session.column(query, name="pg_logical_emit_message"))
    roles = ", ".join([*keepers, "pg_database_owner", "pg_write_all_data"])
    session.run(
        f"""REVOKE EXECUTE ON FUNCTION {functions} FROM PUBLIC;
            GRANT EXECUTE ON FUNCTION {functions} TO {roles}"""
    )


@pytest.mark.parametrize("with_readers", [True, False])
def test_an_upgrade_gives_emit_message_its_default_rights_back(app, new_role, with_readers):
    if with_readers:
        add_reader(app)
    assert app.column(EMIT_RIGHTS) == PUBLIC_ALONE
    close_emit_message(app.session, new_role())
    assert app("db upgrade").err == ""
    assert app.column(EMIT_RIGHTS) == PUBLIC_ALONE


def test_an_ordinary_owner_learns_what_a_superuser_must_undo(managed, new_role):
    close_emit_message(managed.session, new_role())
    warning = managed("db upgrade").err
    assert "pg_upgrade" in warning
    managed.session.run(warning[warning.index("GRANT") :])
    assert managed.column(EMIT_RIGHTS) == PUBLIC_ALONE
    assert managed("db upgrade").err == ""


def as_released(app, new_role):
    """The first schema, with a reader as the first release made one."""
    schema.upgrade(app.session, "0001")
    views = [v for v in schema.VIEWS if app.value("SELECT to_regclass(:view)", view=v)]
    app.session.run(
        f"""REVOKE TEMPORARY ON DATABASE {app.database.url.database} FROM PUBLIC;
            GRANT SELECT ON {", ".join(views)} TO {READERS}"""
    )
    return new_role(f"IN ROLE {READERS}")


def test_an_upgrade_restricts_earlier_readers_and_gives_them_its_views(
    install, new_role, monkeypatch
):
    app = install()
    reader, migrate = as_released(app, new_role), alembic.command.upgrade

    def with_more_views(config, revision):
        migrate(config, revision)
        config.attributes["session"].run(
            "CREATE VIEW added AS SELECT; DROP VIEW run_history; CREATE VIEW run_history AS SELECT"
        )

    monkeypatch.setattr(alembic.command, "upgrade", with_more_views)
    monkeypatch.setattr(schema, "VIEWS", (*schema.VIEWS, "added"))
    app("db upgrade")
    assert_closed(app, reader)


def test_an_upgrade_grants_no_view_that_was_withheld(install, new_role):
    may_read = f"SELECT has_table_privilege('{READERS}', :view, 'SELECT')"
    with_readers, without = install(), install()
    as_released(with_readers, new_role)
    with_readers.session.run(f"REVOKE SELECT ON run_history FROM {READERS}")
    with_readers("db upgrade")
    assert not with_readers.value(may_read, view="run_history")
    without("db upgrade")  # the group on this server is another database's
    assert not any(without.value(may_read, view=view) for view in schema.VIEWS)
    assert without.value("SELECT has_function_privilege('public', 'lo_create(oid)', 'EXECUTE')")
