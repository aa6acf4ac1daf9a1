"""A mistyped home or URL must never pass for a healthy installation."""

import pytest

from allocator import cli
from allocator.rebalance.scheduler import Scheduler
from tests.installation import SMALL


@pytest.fixture(autouse=True)
def _monitored(web, monkeypatch):
    monkeypatch.setenv("ALLOCATOR_HEARTBEAT_URL", f"http://{web.address}/beat")


@pytest.mark.parametrize(
    "command",
    [
        "rebalance",
        "rebalance core --dry-run",
        "backfill core --from 2024-01 --to 2024-02",
        "approve core",
        "withdraw core --month 2024-01 --reason x",
        "status",
        "weights core",
        "explain core",
        "verify core",
        "db backup backup.zip",
    ],
)
def test_a_command_that_needs_a_database_makes_none(command, web, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.run(command.split()) == 1
    assert f"no database in {tmp_path / 'home'}. Check ALLOCATOR_HOME" in capsys.readouterr().err
    assert (list(tmp_path.iterdir()), web.seen) == ([], [])


def test_a_new_home_is_announced_and_is_not_healthy(web, tmp_path, capsys):
    assert cli.run(["strategy", "list"]) == 0
    assert f"new, empty database in {tmp_path / 'home'}" in capsys.readouterr().err
    assert cli.run(["rebalance"]) == 1
    assert capsys.readouterr().err.startswith(f"Error: There is no strategy yet in {tmp_path}")
    assert web.seen == []


@pytest.mark.parametrize("command", ["rebalance", "status"])
def test_an_external_database_with_no_strategy_is_not_healthy(app, web, command):
    assert "Check ALLOCATOR_DATABASE_URL" in app(command, status=1).err
    assert web.seen == []


def test_a_pass_that_only_pulls_feeds_succeeds_and_sends_no_heartbeat(app, web):
    app("feed add drops --folder", app.folder)
    assert "no strategy" in app("rebalance").err
    assert web.seen == []


def test_serve_alerts_once_and_beats_only_when_it_has_a_strategy(market, web, monkeypatch):
    monkeypatch.setenv("ALLOCATOR_ALERT_URLS", f"json://{web.address}/alert")
    scheduler = Scheduler(market.database, market.environment, market.now)
    assert [scheduler.make_pass(), scheduler.make_pass()] == [True, True]
    assert [(r.path, "no strategy" in r.body) for r in web.seen] == [("/alert", True)]
    market(f"strategy add core {SMALL}")
    scheduler.make_pass()
    assert [request.path for request in web.seen[1:]] == ["/alert", "/beat"]


def test_an_empty_database_replaces_no_backup(app, market, tmp_path):
    for _ in range(2):
        market("db backup --overwrite", tmp_path / "nightly.zip")
    good = (tmp_path / "nightly.zip").read_bytes()
    assert "is empty" in app("db backup --overwrite", tmp_path / "nightly.zip", status=1).err
    assert (tmp_path / "nightly.zip").read_bytes() == good


@pytest.mark.parametrize(
    ("given", "meant"),
    [("TARGET_FOLDER", "TARGETS_FOLDER"), ("ALERT_URL", "ALERT_URLS"), ("VENDOR_KEY", None)],
)
def test_a_misspelt_variable_is_named(app, monkeypatch, given, meant):
    monkeypatch.setenv(f"ALLOCATOR_{given}", "x")
    warning = f"Warning: ALLOCATOR_{given} is not a setting. Did you mean ALLOCATOR_{meant}?\n"
    assert app("strategy list").err == (warning if meant else "")
