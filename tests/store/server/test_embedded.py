"""The embedded server's life, seen from outside."""

import os
import pwd
import shutil
import signal
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import psycopg
import pytest

from allocator.environment import Environment
from allocator.store.postgres.database import open_database
from allocator.store.server import supervisor
from allocator.store.server.supervisor import SERVER, try_lock
from tests.installation import ALLOCATOR
from tests.support import ROOT, wait_for

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


@pytest.fixture
def home():
    return Path(os.environ["ALLOCATOR_HOME"])


def is_running(home):
    with (home / SERVER).open() as lock:
        return not try_lock(lock)


def allocator(*arguments, **options):
    return subprocess.run(
        [*ALLOCATOR, *arguments], capture_output=True, text=True, check=False, **options
    )


def hold():
    client = subprocess.Popen(
        [*ALLOCATOR, "db", "url", "--hold"], stdout=subprocess.PIPE, text=True
    )
    with client.stdout:
        return client, client.stdout.readline().strip()


def test_a_server_that_cannot_stop_cleanly_does_not_hang_its_last_client(home, monkeypatch):
    monkeypatch.setattr(supervisor, "_SECONDS_TO_STOP", 0.1)
    with open_database(Environment(home=home)) as database, database.connect() as session:
        query = "SELECT pid FROM pg_stat_activity WHERE backend_type = 'checkpointer'"
        os.kill(session.value(query), signal.SIGSTOP)
    assert not is_running(home)
    assert allocator("strategy", "add", "core").returncode == 0


def test_clients_that_race_share_one_private_server_and_the_last_stops_it(home):
    racers = [subprocess.Popen([*ALLOCATOR, "strategy", "add", name]) for name in "abc"]
    assert [racer.wait() for racer in racers] == [0, 0, 0]
    assert not is_running(home)
    client, url = hold()
    try:
        assert allocator("strategy", "list", "--format", "csv").stdout.count("\n") == 4
        assert allocator("db", "shell", "-Atc", "show listen_addresses").stdout == "\n"
        with psycopg.connect(url) as connection:
            sockets = Path(connection.info.host)
        with pytest.raises(psycopg.OperationalError, match="password"):
            psycopg.connect(url, password="a guess")
        assert stat.S_IMODE(sockets.stat().st_mode) == 0o700
        assert stat.S_IMODE((home / "password").stat().st_mode) == 0o600
        assert (home / "password").read_text().split(":")[-1].strip() not in url
    finally:
        client.terminate()
    assert client.wait() == 0
    assert not is_running(home)


def test_the_server_stops_after_its_last_client_is_killed(home):
    client, _ = hold()
    assert is_running(home)
    client.kill()
    client.wait()
    wait_for(lambda: not is_running(home))


def test_a_crashed_server_is_started_again(home):
    with open_database(Environment()) as database:
        with database.connect():
            os.kill(int((home / SERVER).read_text()), signal.SIGKILL)
        assert database.persist(lambda session: session.value("SELECT 1"), seconds=30) == 1


def test_an_awkward_home_works_and_nothing_above_it_changes(tmp_path, monkeypatch):
    private = tmp_path / "private"
    private.mkdir(mode=0o700)
    monkeypatch.setenv("ALLOCATOR_HOME", str(private / ("it's a long, long näme " * 6)))
    monkeypatch.setenv("PGPASSWORD", "for another server")
    before = private.stat()
    result = allocator("sql", "--format", "csv", "select 1", umask=0o077)
    assert result.returncode == 0, result.stderr
    assert (private.stat().st_mode, private.stat().st_uid) == (before.st_mode, before.st_uid)


def test_another_major_version_is_refused_with_the_way_out(home):
    allocator("db", "upgrade")
    (home / "postgres" / "data" / "PG_VERSION").write_text("12\n")
    result = allocator("status")
    assert (result.returncode, "db backup" in result.stderr) == (1, True)


def test_a_failed_start_gives_the_servers_reason(home):
    allocator("db", "upgrade")
    with (home / "postgres" / "data" / "postgresql.conf").open("a") as settings:
        settings.write("max_connections = many\n")
    assert "did not start: configuration file" in allocator("status").stderr


def test_alembic_works_from_the_checkout(home):
    for arguments, shown in (["upgrade", "head"], ""), (["current"], "(head)"):
        command = [sys.executable, "-m", "alembic", *arguments]
        assert shown in subprocess.check_output(command, cwd=ROOT, text=True)


@as_root
def test_it_works_for_an_ordinary_user():
    """Root keeps only the right to read, since this Python may lie in root's own folder."""
    if not shutil.which("setpriv"):
        pytest.skip("needs setpriv")
    user = pwd.getpwnam("daemon")
    with tempfile.TemporaryDirectory() as folder:
        os.chown(folder, user.pw_uid, user.pw_gid)
        become = [
            *("setpriv", f"--reuid={user.pw_uid}", f"--regid={user.pw_gid}", "--clear-groups"),
            *("--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"),
        ]
        variables = {"HOME": folder, "PATH": os.environ["PATH"], "PYTHONDONTWRITEBYTECODE": "1"}
        subprocess.run(
            [*become, *ALLOCATOR, "db", "upgrade"], env=variables, cwd=folder, check=True
        )
        home = Path(folder, ".local", "share", "allocator")
        assert (home / "postgres" / "data").stat().st_uid == user.pw_uid
        assert not is_running(home)
