"""pg_upgrade between the two major versions that come with the embedded server."""

import os
import re
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from sqlalchemy import make_url

from allocator.store.postgres import schema
from allocator.store.postgres.analysts import add_reader
from allocator.store.postgres.database import Database
from allocator.store.server import binaries
from tests.store.postgres.test_readers import close_emit_message

ACCOUNT = {"user": "nobody"} if os.geteuid() == 0 else {}  # PostgreSQL refuses to run as root


@pytest.fixture
def folder():
    with tempfile.TemporaryDirectory(dir="/tmp") as name:  # short enough for a socket
        if ACCOUNT:
            shutil.chown(name, **ACCOUNT)
        yield Path(name)


def test_pg_upgrade_works_after_add_reader_and_after_undoing_version_0_2(folder, monkeypatch):
    new = binaries.copy_installation(folder / "programs-18") / "bin"
    monkeypatch.setattr(binaries, "MAJOR_VERSION", "")  # the package's 16 has no number
    old = binaries.copy_installation(folder / "programs-16") / "bin"

    def run(*command, check=True):
        return subprocess.run(command, cwd=folder, capture_output=True, check=check, **ACCOUNT)

    def create(programs, data):
        run(programs / "initdb", data, "-N", "-k", "-U", "admin", "-E", "UTF8", "--no-locale")

    @contextmanager
    def on_the_old_server():
        options = f"-k {folder} -p 5432 --listen_addresses= --fsync=off"
        run(old / "pg_ctl", "start", "-D", "old", "-l", "log", "-o", options)
        try:
            url = make_url(f"postgresql://admin@/postgres?host={folder}&port=5432")
            with Database(url, embedded=False).connect_unchecked() as session:
                yield session
        finally:
            run(old / "pg_ctl", "stop", "-D", "old")

    def pg_upgrade(data):
        create(new, data)
        flags = "-b", old, "-d", "old", "-D", data, "-U", "admin", "--no-sync"
        return run(new / "pg_upgrade", *flags, check=False)

    create(old, "old")
    with on_the_old_server() as session:
        schema.upgrade(session)
        add_reader(session, "analyst", "for-the-test")
        close_emit_message(session)
    assert pg_upgrade("failed").returncode == 1
    logs = "".join(log.read_text() for log in folder.glob("failed/pg_upgrade_output.d/*/log/*"))
    assert re.search(r"pg_logical_emit_message\(.*\) does not exist", logs)
    with on_the_old_server() as session:
        schema.upgrade(session)
        add_reader(session, "another", "for-the-test")
    outcome = pg_upgrade("new")
    assert outcome.returncode == 0, outcome.stdout
