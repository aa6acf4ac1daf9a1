"""The cache of calendars."""

import subprocess
import sys

import pytest

from allocator.market.calendars import trading_days as module
from tests.installation import SMALL

read = module.trading_days.__wrapped__  # as a new process would


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(module.platformdirs, "user_cache_path", lambda _: tmp_path / "cache")
    return tmp_path / "cache"


def test_a_damaged_or_unwritable_cache_changes_nothing(folder):
    folder.touch()
    truth = read("XSES")
    folder.unlink()
    assert read("XSES") == truth
    (file,) = folder.glob("*/*")
    whole = file.read_bytes()
    for damaged in (b"", whole[:-9], whole[:99] + b"?" + whole[100:]):
        file.write_bytes(damaged)
        assert read("XSES") == truth


def test_the_cache_lasts_as_long_as_the_librarys_version(folder, monkeypatch):
    truth = read("XSES")
    monkeypatch.setattr(module, "_from_library", lambda _: None)
    assert read("XSES") == truth
    monkeypatch.setattr(module, "version", lambda _: "99")
    assert read("XSES") is None


def test_routine_commands_do_not_load_the_library(market, monkeypatch, tmp_path):
    market(f"strategy add core {SMALL}")
    market("backfill core --from 2025-09 --to 2025-09")
    market("strategy pause core")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    read("XNYS")
    script = """if True:
        import sys
        from allocator.cli import run
        statuses = [run(command.split()) for command in ("status", "weights core", "rebalance")]
        sys.exit(any(statuses) or "exchange_calendars" in sys.modules)"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
