"""Real PostgreSQL for the tests: ALLOCATOR_TEST_DATABASE_URL's server, or an embedded one."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import gc
import threading
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from uuid import uuid4

import pytest

from allocator.environment import Environment
from allocator.store.postgres import schema
from allocator.store.postgres.database import Database, open_database
from tests.installation import NOW, Installation, load_small_market


def pytest_collection_modifyitems(items):
    for item in items:
        if "server" in item.fixturenames:
            item.add_marker(pytest.mark.database)
    # The slowest files first, so that the workers end together.
    with_database = {item.path for item in items if "server" in item.fixturenames}
    items.sort(key=lambda item: (item.path.parent.name != "tests", item.path not in with_database))


def pytest_collection_finish():
    """As in the command line, spare the garbage collector what has been imported."""
    gc.freeze()
    gc.set_threshold(100_000)


@pytest.fixture(autouse=True)
def _isolated_environment(monkeypatch, tmp_path):
    """No test may reach the developer's own database, folders or alert services."""
    for name in list(os.environ):
        if name.startswith("ALLOCATOR_") and not name.startswith("ALLOCATOR_TEST_"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("ALLOCATOR_HOME", str(tmp_path / "home"))


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    url = os.environ.get("ALLOCATOR_TEST_DATABASE_URL")
    environment = Environment(database_url=url, home=tmp_path_factory.mktemp("server"))
    with open_database(environment) as database, database.connect_unchecked() as session:
        session.driver.autocommit = True
        if database.embedded:
            make_throwaway(session.driver, database.password)
        yield SimpleNamespace(url=database.url, admin=session.driver)


def make_throwaway(admin, password):
    """The server need not last, survive a power cut, or make its password hard to find."""
    for setting in "fsync", "full_page_writes", "synchronous_commit", "autovacuum":
        admin.execute(f"ALTER SYSTEM SET {setting} = off")
    admin.execute("ALTER SYSTEM SET track_functions = 'all'")  # for sql_coverage.py
    admin.execute("SELECT pg_reload_conf()")
    admin.execute(f"SET scram_iterations = 1; ALTER ROLE CURRENT_USER PASSWORD '{password}'")


@contextmanager
def new_database(server, template=None):
    name = f"test_{uuid4().hex}"
    source = template.url.database if template else "template0"
    server.admin.execute(f"CREATE DATABASE {name} TEMPLATE {source} STRATEGY file_copy")
    try:
        yield Database(server.url.set(database=name), embedded=False)
    finally:
        server.admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(scope="session")
def _migrated(server):
    with new_database(server) as database:
        with database.connect_unchecked() as session:
            schema.upgrade(session)
        yield database


@pytest.fixture(scope="session")
def make_template(server, _migrated):
    """For a database that is filled once, and copied for each test with `install`."""
    return lambda: new_database(server, _migrated)


@pytest.fixture(scope="session")
def _with_market(make_template):
    with make_template() as database:
        with database.connect() as session:
            load_small_market(session)
        yield database


@pytest.fixture
def install(server, monkeypatch, capsys, tmp_path):
    """Makes installations, each on a database of its own that is a copy of `template`."""
    clock = SimpleNamespace(moment=NOW)
    frozen = SimpleNamespace(now=lambda zone: clock.moment.astimezone(zone))
    monkeypatch.setattr("allocator.cli.connection.datetime", frozen)
    with ExitStack() as stack:

        def make(template=None):
            database = stack.enter_context(new_database(server, template))
            session = stack.enter_context(database.connect_unchecked())
            return Installation(database, session, tmp_path, clock, monkeypatch, capsys)

        yield make


@pytest.fixture
def make_app(install, _migrated):
    return lambda: install(_migrated)


@pytest.fixture
def make_market(install, _with_market):
    return lambda: install(_with_market)


@pytest.fixture
def app(make_app):
    """An installation with the schema and no data."""
    return make_app()


@pytest.fixture
def market(make_market):
    """An installation with the small simulated market, and no strategy."""
    return make_market()


@pytest.fixture
def web():
    """A server on loopback. `answer` maps a path to a status and a body; `seen` is its log."""
    site = SimpleNamespace(seen=[], answer=lambda path: (200, ""))

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            status, text = site.answer(self.path)
            site.seen.append(SimpleNamespace(path=self.path, body=body, status=status))
            self.send_response(status)
            self.send_header("Content-Length", str(len(text.encode())))
            self.end_headers()
            self.wfile.write(text.encode())

        do_POST = do_GET  # noqa: N815

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        site.address = f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield site
        server.shutdown()
