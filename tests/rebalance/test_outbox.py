"""Nothing drops out of the queue, and one strategy's trouble holds up no other's."""

import csv
import json
import os
import zipfile
from urllib.parse import quote

import pytest

from allocator.export import file_stem
from allocator.store.postgres import backup, schema
from allocator.store.postgres.locks import Lock, locked
from tests.installation import SMALL
from tests.released import FOLDER

CYRILLIC = "Сбалансированный портфель акций крупнейших компаний с дивидендом"


@pytest.fixture
def folder(monkeypatch, tmp_path):
    monkeypatch.setenv("ALLOCATOR_TARGETS_FOLDER", str(tmp_path / "targets"))
    return tmp_path / "targets"


def add(app, *names):
    """Strategies that have September and October to publish."""
    for name in names:
        app(f"strategy add {SMALL}", name)
        app("backfill --from 2025-08 --to 2025-08", name)


def let_pass(app, days):
    """The queue runs on the server's clock."""
    for table, column in ("events", "created_at"), ("deliveries", "tried_at"):
        app.session.run(f"UPDATE {table} SET {column} = {column} - interval '{days} days'")


def files(folder):
    return sorted(path.name for path in folder.iterdir() if path.is_file())


def told(web, path="/"):
    accepted = (r for r in web.seen if r.status == 200 and r.path == path)
    return [json.loads(request.body)["message"].split(":")[0] for request in accepted]


@pytest.mark.parametrize("days", [8, 400])
def test_a_folder_that_was_long_unusable_gets_every_file(market, folder, days):
    add(market, "a", "b")
    folder.write_text("a file is in the way")
    market("rebalance")
    let_pass(market, days)
    assert (
        "Undelivered: a 2025-09 published, a 2025-10 published, b 2025-09 published, "
        "b 2025-10 published." in market("status", status=1).err
    )
    folder.unlink()
    market("rebalance")
    assert files(folder) == ["a-2025-09.csv", "a-2025-10.csv", "b-2025-09.csv", "b-2025-10.csv"]
    assert market("status").err == ""


def test_a_withdrawal_that_no_pass_followed_for_long_still_removes_its_file(
    market, folder, monkeypatch
):
    add(market, "a")
    market("rebalance")
    market("strategy pause a")
    with monkeypatch.context() as another_shell:
        another_shell.delenv("ALLOCATOR_TARGETS_FOLDER")
        market("withdraw a --month 2025-10 --reason x")
    assert "Undelivered: a 2025-10 withdrawn" in market("status").err  # and not yet overdue
    let_pass(market, 8)
    assert "awaits the next pass" in market("status", status=1).err
    market("rebalance")
    assert files(folder) == ["a-2025-09.csv"]


@pytest.mark.parametrize("mended", ["/old", "/new"])
def test_alerts_outlast_a_long_outage_even_if_the_url_is_replaced(market, web, monkeypatch, mended):
    monkeypatch.setenv("ALLOCATOR_ALERT_URLS", f"json://{web.address}/old")
    add(market, "a")
    web.answer = lambda path: (403, "")
    market("rebalance")
    let_pass(market, 8)
    market("rebalance")
    web.answer = lambda path: (200, "")
    monkeypatch.setenv("ALLOCATOR_ALERT_URLS", f"json://{web.address}{mended}")
    market("status", status=1)
    market("rebalance")
    assert told(web, mended) == ["a 2025-09 published", "a 2025-10 published"]
    assert "Delayed: this is from 20" in web.seen[-1].body
    assert market("status").err == ""


def test_a_new_channel_should_notify_no_old_news(market, web, monkeypatch, tmp_path):
    add(market, "a")
    market("rebalance")
    let_pass(market, 8)
    monkeypatch.setenv("ALLOCATOR_ALERT_URLS", f"json://{web.address}/")
    monkeypatch.setenv("ALLOCATOR_TARGETS_FOLDER", str(tmp_path / "targets"))
    assert market("status").err == ""
    add(market, "b")
    market("rebalance")
    assert told(web) == ["b 2025-09 published", "b 2025-10 published"]
    assert files(tmp_path / "targets") == ["b-2025-09.csv", "b-2025-10.csv"]


def test_status_tells_of_another_process_channel_until_it_is_given_up(market, folder, monkeypatch):
    add(market, "a")
    folder.write_text("a file is in the way")
    market("rebalance")
    monkeypatch.delenv("ALLOCATOR_TARGETS_FOLDER")
    assert "a 2025-10 published" in market("status", status=1).err
    let_pass(market, 8)
    assert "a 2025-10 published" in market("status").err
    let_pass(market, 30)
    assert market("status").err == ""


def test_a_failure_holds_back_only_its_own_strategy(market, folder, web, monkeypatch):
    monkeypatch.setenv("ALLOCATOR_ALERT_URLS", f"json://{web.address}/")
    web.answer = lambda path: (200 if web.seen else 400, "")
    (folder / "a-2025-09.csv").mkdir(parents=True)
    add(market, "a", "b")
    assert f"{folder}/a-2025-09.csv" in market("rebalance").err
    assert files(folder) == ["b-2025-09.csv", "b-2025-10.csv"]
    assert told(web) == ["b 2025-09 published", "b 2025-10 published"]
    (folder / "a-2025-09.csv").rmdir()
    market("rebalance")
    assert len(files(folder)) == 4
    assert told(web)[2:] == ["a 2025-09 published", "a 2025-10 published"]


def test_files_do_not_wait_for_another_process_alerts(market, folder, web, monkeypatch):
    monkeypatch.setattr("allocator.rebalance.delivery._LOCK_WAIT", 0)
    monkeypatch.setenv("ALLOCATOR_ALERT_URLS", f"json://{web.address}/")
    add(market, "a")
    with locked(market.session, Lock.DELIVERY, 1):
        assert "still delivering to alert" in market("rebalance").err
    assert (len(files(folder)), web.seen) == (2, [])


def test_an_upgrade_sends_what_was_dropped_unless_it_has_been_overtaken(install, folder):
    app = install()
    schema.upgrade(app.session, "0001")
    with zipfile.ZipFile(FOLDER / "0001.zip") as archive, app.session.transaction():
        for table in backup._tables(app.session):
            backup._load(app.session, archive, table)
    app.session.run(
        "DELETE FROM deliveries; DELETE FROM events; UPDATE strategies SET paused = true"
    )
    a, b, *_ = app.column("SELECT name FROM strategies ORDER BY name")
    for name, month, kind, delivered in [
        (a, "2025-07", "published", True),
        (a, "2025-08", "published", False),
        (a, "2025-09", "withdrawn", False),
        (b, "2025-09", "published", False),
        (a, "2025-09", "published", True),
    ]:
        event = app.value(
            """INSERT INTO events (strategy_id, month, kind, cause, message, portfolio_id)
               SELECT strategy_id, month, :kind, '', '', id FROM portfolios_in_force
               WHERE strategy = :name AND to_char(month, 'YYYY-MM') = :month RETURNING id""",
            name=name,
            month=month,
            kind=kind,
        )
        if delivered:
            app.session.run("INSERT INTO deliveries VALUES (:event, 'folder')", event=event)
    let_pass(app, 8)
    folder.mkdir()
    (folder / f"{a}-2025-09.csv").write_text("the second revision")
    app("db upgrade")
    app("rebalance")
    assert files(folder) == [f"{a}-2025-09.csv", f"{b}-2025-09.csv"]


def test_names_too_long_for_a_file_get_files_and_reports_of_their_own(market, folder, monkeypatch):
    names = [CYRILLIC, CYRILLIC[:-1] + "и", "📈" * 64, "я" * 40 + "abc"]
    for name in names:
        market(f"strategy add {SMALL}", name)
    market("rebalance")
    found = {
        next(csv.DictReader(path.read_text("utf-8").splitlines()))["strategy"]: path.name
        for path in folder.iterdir()
    }
    assert found.keys() == set(names)
    assert found[names[-1]] == "%D1%8F" * 40 + "abc-2025-10.csv"  # 255 bytes, as it always was
    market("withdraw --month 2025-10 --reason x", CYRILLIC)
    assert files(folder) == sorted(found[name] for name in names[1:])
    monkeypatch.chdir(market.folder)
    market("report", names[2])
    [report] = market.folder.glob("*.html")
    assert names[2] in report.read_text("utf-8")


@pytest.mark.parametrize("ending", [".html", "-2025-10.csv"])
@pytest.mark.parametrize("first", ["a", "."])
def test_a_stem_is_shortened_only_where_the_file_system_refuses_it(tmp_path, first, ending):
    longest = os.pathconf(tmp_path, "PC_NAME_MAX")
    names = [first + "я" * 39 + "x" * more for more in range(25)]
    for name in names:
        plain = quote(name).replace(".", "%2E")
        assert (file_stem(name, ending) == plain) == (len(plain + ending) <= longest)
        (tmp_path / (file_stem(name, ending) + ending)).touch()
    assert len(list(tmp_path.glob("[!.]*"))) == len(names)
