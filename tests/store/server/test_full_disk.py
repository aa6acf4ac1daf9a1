"""A real full disk: a small file system that only this test's processes can see."""

import os
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from allocator.store.server.supervisor import SERVER, try_lock
from tests.installation import ALLOCATOR, SMALL
from tests.support import wait_for


class Disk:
    def __init__(self, path, holder):
        self.path = path
        self.from_outside = Path(f"/proc/{holder.pid}/root{path}")
        self._enter = ["nsenter", f"--target={holder.pid}", "--mount", f"--wd={Path.cwd()}"]

    def fill(self, leaving=0):
        self.clear()
        free = shutil.disk_usage(self.from_outside).free
        with (self.from_outside / "ballast").open("wb") as file:
            os.posix_fallocate(file.fileno(), 0, free - leaving)

    def clear(self):
        (self.from_outside / "ballast").unlink(missing_ok=True)

    def start(self, command, **variables):
        variables = os.environ | {"ALLOCATOR_HOME": f"{self.path}/home"} | variables
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([*self._enter, *ALLOCATOR, *command], env=variables, **pipes)

    def run(self, *command, status=0, **variables):
        process = self.start(command, **variables)
        out, err = process.communicate()
        assert process.returncode == status, err
        return out + err

    def is_served(self):
        with suppress(FileNotFoundError), (self.from_outside / "home" / SERVER).open() as lock:
            return not try_lock(lock)
        return False


@pytest.fixture
def disk(tmp_path):
    if not (shutil.which("unshare") and shutil.which("nsenter")):
        pytest.skip("needs unshare and nsenter")
    (tmp_path / "disk").mkdir()
    script = 'mount -t tmpfs -o size=200m tmpfs "$0" && echo mounted && exec cat'
    command = ["unshare", "--mount", "sh", "-c", script, tmp_path / "disk"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("needs the right to mount")
        yield Disk(tmp_path / "disk", holder)


def is_named(said):
    return "disk is full" in said.splitlines()[-1]


@pytest.mark.long
def test_at_creation_and_at_a_start(disk):
    for room in 0, 5 << 20:  # for not even the password, and for a part of the database
        disk.fill(leaving=room)
        assert is_named(disk.run("strategy", "add", "core", status=1))
    disk.clear()
    disk.run("strategy", "add", "core")
    disk.fill()
    assert is_named(disk.run("rebalance", status=1, ALLOCATOR_RETRY_SECONDS="0"))
    disk.clear()
    assert "core" in disk.run("strategy", "list")
    wait_for(lambda: not disk.is_served())


@pytest.mark.long
@pytest.mark.parametrize("room", [1 << 20, 14 << 20], ids=["a table", "the write-ahead log"])
def test_during_a_write(disk, tmp_path, room):
    rows = (
        f"{year}-{month:02}-28,S{name},{100 + month}\n"
        for name in range(150)
        for year in range(2005, 2025)
        for month in range(1, 13)
    )
    (tmp_path / "prices.csv").write_text("date,symbol,adj_close\n" + "".join(rows))
    disk.run("db", "upgrade")
    disk.fill(leaving=room)
    said = disk.run("import", "prices", tmp_path / "prices.csv", status=1)
    assert is_named(said)
    disk.clear()
    assert disk.run("sql", "--format=csv", "select count(*) from imports") == "count\n0\n"


def test_a_target_file_and_a_backup_are_never_half_written(disk, market):
    market(f"strategy add core {SMALL}")
    market("rebalance")
    market("strategy pause core")
    there = {"ALLOCATOR_DATABASE_URL": market.url, "ALLOCATOR_TARGETS_FOLDER": str(disk.path)}
    disk.fill()
    assert f"disk is full, so {disk.path}/core-2025-10.csv" in disk.run("rebalance", **there)
    assert is_named(disk.run("db", "backup", disk.path / "backup.zip", status=1, **there))
    disk.clear()
    disk.run("rebalance", **there)
    assert [path.name for path in disk.from_outside.iterdir()] == ["core-2025-10.csv"]


def test_an_external_servers_full_disk_is_named(market, monkeypatch):
    market(f"strategy add core {SMALL}")
    market.session.run(
        """CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS $$
           BEGIN RAISE disk_full USING MESSAGE = 'could not extend file'; END $$;
           CREATE TRIGGER no_room BEFORE INSERT ON weights EXECUTE FUNCTION no_room()"""
    )
    monkeypatch.setenv("ALLOCATOR_RETRY_SECONDS", "0")
    assert is_named(market("rebalance", status=1).err)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_log_on_a_full_disk_stops_no_publication(market, monkeypatch):
    market(f"strategy add a {SMALL} --set index=nowhere")  # which is logged, as blocked
    market(f"strategy add b {SMALL}")
    with suppress(OSError), Path("/dev/full").open("w") as full, monkeypatch.context() as patch:
        patch.setattr("sys.stderr", full)
        market("rebalance", status=1)
    assert market.held("b", "2025-10")
