"""Servers as people have them: with timeouts, and with standbys."""

import signal
import socket
import time
from contextlib import suppress

import psycopg
import pytest

from allocator import interrupts
from allocator.errors import DatabaseUnavailable, InvalidInput
from allocator.store import portfolios
from allocator.store.postgres import schema
from allocator.store.postgres.url import parse_url
from allocator.strategy import decide as deciding
from tests.installation import SMALL

TIMEOUTS = [
    "statement_timeout",
    "lock_timeout",
    "idle_session_timeout",
    "idle_in_transaction_session_timeout",
    "transaction_timeout",
]


def set_for_database(app, setting, value):
    app.session.run(f"ALTER DATABASE {app.database.url.database} SET {setting} = '{value}'")


def test_a_servers_timeouts_stop_no_publication(market, monkeypatch):
    market(f"strategy add core {SMALL}")
    known = market.column("SELECT name FROM pg_settings WHERE name = ANY(:all)", all=TIMEOUTS)
    for setting in known:
        set_for_database(market, setting, "200ms")
    decide, insert, seen = deciding.decide, portfolios.insert_portfolios, []

    def insert_slowly(session, *arguments):
        seen.extend(session.value(f"SHOW {setting}") for setting in known)
        session.run("SELECT pg_sleep(0.3)")
        time.sleep(0.3)
        return insert(session, *arguments)

    monkeypatch.setattr(deciding, "decide", lambda *a, **k: time.sleep(0.3) or decide(*a, **k))
    monkeypatch.setattr(portfolios, "insert_portfolios", insert_slowly)
    assert market("rebalance").err == ""
    assert market.column("SELECT outcome FROM run_history") == ["published"]
    assert seen in (["0"] * 4, ["0"] * 5)  # transaction_timeout came with PostgreSQL 17


def test_the_servers_timeout_still_limits_an_ad_hoc_query(app):
    set_for_database(app, "statement_timeout", "200ms")
    assert "statement timeout" in app("sql", "select pg_sleep(60)", status=1).err


def test_a_cancelled_statement_is_not_called_an_outage(app):
    stopped = pytest.raises(DatabaseUnavailable, match="stopped the work: canceling statement")
    with stopped, app.database.connect() as session:
        session.run("SELECT pg_cancel_backend(pg_backend_pid()), pg_sleep(60)")


def test_an_upgrade_does_not_queue_for_ever_behind_an_open_transaction(install):
    app = install()
    schema.upgrade(app.session, "0001")
    set_for_database(app, "lock_timeout", "200ms")
    with psycopg.connect(app.url) as analyst:
        analyst.execute("SELECT FROM prices")
        assert "Another session holds a lock" in app("db upgrade", status=1).err
    assert schema.revision_of(app.session) == "0001"
    app("db upgrade")


@pytest.mark.parametrize(
    ("written", "hosts", "ports"),
    [
        ("a:1,b:2/db", "a,b", "1,2"),
        ("a,b/db", "a,b", None),
        ("a,b:2,c/db", "a,b,c", ",2,"),
        ("a,b/db?port=7", "a,b", "7,7"),
        ("[::1]:1,[fe80::2],b:3/db", "::1,fe80::2,b", "1,,3"),
        ("%2Frun%2Fpg:1,b:2/db", "/run/pg,b", "1,2"),
        ("/db?host=a,b&port=7", "a,b", "7,7"),
        ("/db?host=a,b&port=1,2", "a,b", "1,2"),
        ("/db?host=a:1&host=b:2", "a,b", "1,2"),
    ],
)
def test_several_hosts_are_read_in_every_form(written, hosts, ports):
    url = parse_url(f"postgres://u:p,w%40d@{written}")
    assert (url.username, url.password, url.database) == ("u", "p,w@d", "db")
    assert (url.query["host"], url.query.get("port")) == (hosts, ports)
    assert url.query["target_session_attrs"] == "primary"


@pytest.mark.parametrize("written", ["a:x,b/db", "a:1:2,b/db", "/db?host=a,b,c&port=1,2"])
def test_a_malformed_list_of_hosts_is_refused(written):
    with pytest.raises(InvalidInput, match="ALLOCATOR_DATABASE_URL"):
        parse_url(f"postgresql://u:p@{written}")


def test_the_host_that_is_up_is_used_and_psql_can_read_the_url(app):
    server, url = app.session.driver.info, app.database.url
    with socket.socket() as down:
        down.bind(("127.0.0.1", 0))
        hosts = f"127.0.0.1:{down.getsockname()[1]},{server.host.replace('/', '%2F')}:{server.port}"
        login = url._replace(host=None, port=None, database=None, query={}).render_as_string(False)
        app.url = f"{login}{hosts}/{url.database}"
        app("strategy add core")
        with psycopg.connect(app("db url").out.strip(), password=app.database.password) as other:
            assert other.execute("SELECT name FROM strategies").fetchall() == [("core",)]
        app.url += "?target_session_attrs=standby"
        assert "not in hot standby" in app("strategy list", status=1).err


def fail_the_rollback(session):
    with session.transaction():
        session.run("SELECT 1")
        session.driver.pgconn.send_query(b"SELECT 1")
        signal.raise_signal(signal.SIGTERM)


def swallow_it(session):
    with suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)
    session.run("SELECT 1")


@pytest.fixture
def listening(app):
    before = {stop: signal.getsignal(stop) for stop in (signal.SIGINT, signal.SIGTERM)}
    interrupts.listen()
    yield app
    interrupts._received = False
    for stop, handler in before.items():
        signal.signal(stop, handler)


@pytest.mark.parametrize("lose", [fail_the_rollback, swallow_it])
def test_an_interrupt_is_neither_lost_nor_retried_as_an_outage(listening, lose, caplog):
    with pytest.raises(KeyboardInterrupt):
        listening.database.persist(lose, seconds=5)
    assert "Retrying" not in caplog.text
