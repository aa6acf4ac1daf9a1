"""A pytest plugin that finds a few tests which between them run all of our SQL.

One run notes what each test runs, and a second, on another server, keeps only a cover of that. To
be covered are each statement of the product, each way in which the server refuses one, each SQL
function, each view that a test or `allocator sql` reads, and each command that is spawned.
"""

import json
import re
import sys
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import psycopg
import pytest

# Their outcome depends on the server's version, or on the data more than on the statement.
ALWAYS = (
    "tests/store/postgres/",
    "tests/store/test_performance.py",
    "tests/released/test_upgrade.py::test_a_released_database_is_upgraded_whole[0001-in_place]",
    "tests/released/test_upgrade.py::test_a_released_database_is_upgraded_whole[0002-by_restore]",
)
_TESTS = str(Path(__file__).parent)
_LITERAL = re.compile(r"'[^']*'|[0-9a-f]{8,}|\d+|(?<=^ANALYZE ).*")
_GO_BETWEENS = (
    "psycopg",
    "sqlalchemy",
    "alembic",
    "contextlib",
    "allocator.store.postgres.session",
)
# Cost is counted in statements, since times would choose other tests in each run.
_ROW_COST, _PROCESS_COST, _TEST_COST = 0.05, 1000, 100


def pytest_addoption(parser):
    parser.addoption("--record-sql", type=Path, help="add what each test runs to this file")
    parser.addoption("--cover-sql", type=Path, help="run only enough tests to cover this file")


def pytest_configure(config):
    if path := config.getoption("--record-sql"):
        config.pluginmanager.register(Recorder(path))


def pytest_collection_modifyitems(config, items):
    if path := config.getoption("--cover-sql"):
        chosen = cover(map(json.loads, path.read_text().splitlines()))
        config.hook.pytest_deselected(items=[i for i in items if i.nodeid not in chosen])
        items[:] = [item for item in items if item.nodeid in chosen]


def cover(records):
    """The tests that always run, and then in turn the one that adds most for its cost."""
    records = sorted(records, key=lambda record: record["test"])
    setup = defaultdict(int)  # any test of a file may have to pay for the file's fixtures
    for record in records:
        setup[record["file"]] = max(setup[record["file"]], record["setup"])
    cost = {r["test"]: _TEST_COST + r["call"] + setup[r["file"]] for r in records}
    left = {record["test"]: set(record["sql"]) for record in records}
    chosen, newest = set(), {test for test in left if test.startswith(ALWAYS)}
    while True:
        chosen |= newest
        covered = set().union(*(left[test] for test in newest))
        left = {test: rest for test, sql in left.items() if (rest := sql - covered)}
        if not left:
            return chosen
        newest = {max(left, key=lambda test: len(left[test]) / cost[test])}


def functions_called(session):
    """By any client of the session's database, if the server has `track_functions` on."""
    with suppress(psycopg.Error):  # a test may have ended the session
        if session.is_idle:
            session.driver.execute("SELECT pg_stat_force_next_flush(); COMMIT")
            query = "SELECT funcname FROM pg_stat_user_functions; COMMIT"
            return [f"{name}()" for (name,) in session.driver.execute(query).fetchall()]
    return []


class Recorder:
    def __init__(self, path):
        self.path = path
        self.sql, self.sessions, self.cost = set(), [], 0

    def pytest_collection_finish(self):
        from allocator.store.postgres.schema import VIEWS
        from tests.installation import Installation

        self.views = set(VIEWS)
        psycopg.Copy.write_row = self._counting_rows(psycopg.Copy.write_row)
        for name in "execute", "executemany", "copy":
            setattr(psycopg.Cursor, name, self._noting_sql(getattr(psycopg.Cursor, name)))
        Installation.__init__ = self._noting_sessions(Installation.__init__)
        Installation.spawn = self._noting_commands(Installation.spawn)

    def pytest_runtest_logstart(self):
        self.sql, self.sessions, self.cost = set(), [], 0

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item):
        setup, self.cost = self.cost, 0
        yield
        if item.get_closest_marker("database"):
            for session in self.sessions:
                self.sql.update(functions_called(session))
            names = {"test": item.nodeid, "file": str(item.path)}
            record = names | {"setup": setup, "call": self.cost, "sql": sorted(self.sql)}
            with self.path.open("ab", buffering=0) as file:  # one write, beside other workers'
                file.write(json.dumps(record).encode() + b"\n")

    def _noting_sql(self, method):
        def noted(cursor, query, *arguments, **options):
            self.cost += 1
            self.sql |= self._keys(query if isinstance(query, str) else repr(query))
            try:
                return method(cursor, query, *arguments, **options)
            except psycopg.Error as error:
                raised_at = re.findall(r"function \w+\(.*?\) line \d+", error.diag.context or "")
                self.sql.add(f"{error.sqlstate} {error.diag.constraint_name} {raised_at[:1]}")
                raise

        return noted

    def _counting_rows(self, write_row):
        def counted(copy, row):
            self.cost += _ROW_COST
            write_row(copy, row)

        return counted

    def _noting_sessions(self, initialise):
        def noted(installation, *arguments):
            initialise(installation, *arguments)
            self.sessions.append(installation.session)

        return noted

    def _noting_commands(self, spawn):
        def noted(installation, command, **variables):
            self.cost += _PROCESS_COST
            self.sql.add(f"allocator {command.split()[0]}")
            return spawn(installation, command, **variables)

        return noted

    def _keys(self, query):
        frame = sys._getframe(2)
        while frame.f_globals.get("__name__", "").startswith(_GO_BETWEENS):
            frame = frame.f_back
        if frame.f_code.co_filename.startswith(_TESTS) or frame.f_code.co_name == "read_only_query":
            return self.views & set(re.findall(r"\w+", query))
        return {" ".join(_LITERAL.sub("", query).split())}
