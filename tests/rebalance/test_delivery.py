"""Alerts, the heartbeat, NOTIFY and the targets folder."""

import csv
import json
import socket
from decimal import Decimal

import psycopg
import pytest

from allocator import cli
from allocator.environment import Environment
from allocator.rebalance.scheduler import Scheduler
from allocator.store.postgres.backup import TABLES
from allocator.store.postgres.database import Database
from tests.installation import SMALL
from tests.markets import import_market, import_prices, price_table

SECRET = "hunter2-s3cret"


def titles(web, path="/"):
    accepted = (r for r in web.seen if r.body and r.status == 200 and r.path.startswith(path))
    return [json.loads(request.body)["title"].removeprefix("allocator: ") for request in accepted]


@pytest.fixture
def closed_port():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


def test_each_event_should_notify_once_and_only_a_good_pass_beats(app, web, monkeypatch):
    monkeypatch.setenv("ALLOCATOR_ALERT_URLS", f"json://{web.address}/alerts")
    monkeypatch.setenv("ALLOCATOR_HEARTBEAT_URL", f"http://{web.address}/beat")
    import_market(app, price_table().loc[:"2025-08"])
    app(f"strategy add core {SMALL}")
    app("backfill core --from 2025-06 --to 2025-09")
    for _ in range(3):
        app("rebalance", status=1)
    assert [request.path for request in web.seen] == ["/alerts"] * 2
    import_prices(app, price_table())
    for _ in range(2):
        app("rebalance")
    assert titles(web) == ["blocked", "overdue", "published"]
    assert sum(request.path == "/beat" for request in web.seen) == 2


def test_a_failed_alert_is_retried_on_its_own_channel_only(market, web, monkeypatch):
    monkeypatch.setenv(
        "ALLOCATOR_ALERT_URLS", f"json://{web.address}/good json://{web.address}/flaky"
    )
    web.answer = lambda path: (400 if "flaky" in path else 200, "")
    market(f"strategy add core {SMALL}")
    assert "will be retried" in market("rebalance").err
    assert market.held("core", "2025-10")
    assert "failing" in market("status", status=1).err
    web.answer = lambda path: (200, "")
    market("rebalance")
    assert titles(web, "/good") == titles(web, "/flaky") == ["published"]
    market("status")


def test_the_folder_gets_each_month_once_and_loses_a_withdrawn_one(market, monkeypatch, tmp_path):
    folder = tmp_path / "targets"
    monkeypatch.setenv("ALLOCATOR_TARGETS_FOLDER", str(folder))
    folder.write_text("a file is in the way")
    market(f"strategy add ../core {SMALL}")
    market("backfill ../core --from 2025-08 --to 2025-09")
    assert "will be retried" in market("rebalance").err
    folder.unlink()
    market("rebalance")
    [file] = folder.iterdir()
    rows = list(csv.DictReader(file.read_text().splitlines()))
    assert {r["symbol"]: Decimal(r["weight"]) for r in rows} == dict(
        market.rows("SELECT symbol, weight FROM current_targets")
    )
    market("withdraw ../core --month 2025-10 --reason x")
    assert not file.exists()
    market("rebalance")
    assert ",2025-10-01,2,2025-10-01," in file.read_text()
    file.unlink()  # the execution system has taken it
    market("rebalance")
    assert not file.exists()


def test_a_listener_hears_of_a_month_once_it_can_read_it(market):
    market(f"strategy add core {SMALL}")
    with psycopg.connect(market.url, autocommit=True) as listener:
        listener.execute("LISTEN allocator")
        market("rebalance --dry-run")
        market("rebalance")
        market("withdraw core --month 2025-10 --reason x")
        heard = [json.loads(note.payload) for note in listener.notifies(timeout=10, stop_after=2)]
    month = {"strategy": "core", "month": "2025-10-01", "revision": 1, "origin": "rebalance"}
    assert heard == [month | {"event": "published"}, month | {"event": "withdrawn"}]


def test_an_outage_should_notify_once_and_survived(market, web, closed_port):
    environment = Environment(alert_urls=f"json://{web.address}/", retry_seconds=0)
    market(f"strategy add core {SMALL}")
    away = Database(market.database.url.set(host="127.0.0.1", port=closed_port, query={}), False)
    scheduler = Scheduler(away, environment, market.now)
    assert [scheduler.make_pass(), scheduler.make_pass()] == [False, False]
    scheduler.database = market.database
    assert scheduler.make_pass()
    assert titles(web) == ["failed", "published"]


def test_no_secret_reaches_output_alerts_or_rows(market, web, monkeypatch):
    monkeypatch.setenv(
        "ALLOCATOR_ALERT_URLS",
        f"json://{web.address}/ok json://u:{SECRET}@{web.address}/no nonsense://{SECRET}",
    )
    monkeypatch.setenv("ALLOCATOR_HEARTBEAT_URL", f"http://{web.address}/no/{SECRET}")
    monkeypatch.setenv("TIINGO_API_KEY", SECRET)
    monkeypatch.setenv("VENDOR_KEY", SECRET)
    web.answer = lambda path: (200, "") if path == "/ok" else (403, f"{SECRET} is not allowed")
    results = [
        market(f"feed add kept --url http://{web.address}/p.csv?token={SECRET}", status=1),
        market(f"feed add file --url http://{web.address}/p.csv?token=${{VENDOR_KEY}}"),
        market(f"feed add tiingo --tiingo --url http://{web.address} --symbols AAA"),
        market(f"strategy add core {SMALL}"),
        market("rebalance"),
        market("status", status=1),
        market("feed list"),
        market("explain core"),
    ]
    monkeypatch.delenv("ALLOCATOR_ALERT_URLS")
    results.append(market("rebalance"))
    assert "heartbeat failed" in results[-1].err
    assert titles(web, "/ok") == ["failed", "failed", "published"]
    rows = [market.column(f"SELECT CAST(t AS text) FROM {table} t") for table in TABLES]
    assert SECRET not in str([results, rows, [request.body for request in web.seen]])


@pytest.mark.parametrize(
    "url",
    [
        "postgres://u:{secret}@127.0.0.1:{port}/db",
        "postgresql://u:a@{secret}@127.0.0.1:{port}/db",
        "postgresql://u:a/{secret}@127.0.0.1:{port}/db",
        "postgresql://u@127.0.0.1:{port}/db?password={secret}",
        "postgresql://u:{secret}",
        "mysql://u:{secret}@127.0.0.1:{port}/db",
        "host=127.0.0.1 password={secret}",
    ],
)
def test_no_database_password_is_shown(url, closed_port, monkeypatch, capsys):
    monkeypatch.setenv("ALLOCATOR_DATABASE_URL", url.format(secret=SECRET, port=closed_port))
    assert cli.run(["status"]) == 1
    cli.run(["db", "url"])
    shown = "".join(capsys.readouterr())
    assert "ALLOCATOR_DATABASE_URL" in shown
    assert SECRET not in shown
