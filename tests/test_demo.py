"""The demo, and the pages of the manual that start from it. It is slow, so it is made once."""

import json
import re

import pytest

from allocator.demo.loader import run_demo
from tests.installation import NOW
from tests.test_docs import blocks, page


@pytest.fixture(scope="module")
def with_demo(make_template):
    with make_template() as database:
        with database.connect() as session:
            run_demo(session, NOW)
        yield database


@pytest.fixture
def demo(install, with_demo, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return install(with_demo)


def test_every_query_of_the_cookbook_gives_rows(demo):
    queries = blocks(page("how-to/query-with-sql.md"), "sql")
    assert len(queries) > 5
    for query in queries:
        assert json.loads(demo("sql --format json", query).out), query


def test_the_tutorial_shows_what_its_commands_print(demo):
    text = page("tutorial.md")
    demo.file(blocks(text, "toml")[0], "fund.toml")
    demo.file(blocks(text, "csv")[0], "positions.csv")
    printed = []
    for step in "".join(blocks(text, "console")).split("$ allocator ")[1:]:
        command, shown = step.split("\n", 1)
        printed.append(demo(command).out)
        pattern = ".*".join(map(re.escape, shown.split("...\n")))
        assert re.fullmatch(pattern, printed[-1], re.DOTALL), printed[-1]
    *_, weights, orders = printed
    assert "Binding" in weights
    assert re.search(r"ACME +sell +150", orders)
    assert "TBILL" not in orders


def test_the_demo_has_an_account_and_one_suspect_and_points_to_the_console(demo):
    assert demo.column("SELECT symbol FROM return_history WHERE status = 'suspect'") == ["DEMO:999"]
    returns = "SELECT account_return, model_return, unexplained FROM account_history ORDER BY as_of"
    _, *months = demo.rows(returns)
    assert len(months) == 3
    for earned, model, unexplained in months:
        assert (earned, unexplained) == (pytest.approx(model, rel=0.1, abs=1e-3), None)
    assert "allocator console" in demo("demo").out
    assert "DEMO:" in demo("orders demo-account --format ibkr").out


def test_the_demo_writes_a_report_if_it_can(demo):
    (demo.folder / "demo.html").mkdir()
    blocked = demo("demo")
    assert "No report was written" in blocked.err
    assert "demo.html" not in blocked.out
    (demo.folder / "demo.html").rmdir()
    out = demo("demo").out
    assert "SIMULATED" in out
    assert "demo.html" in out
    assert len(out.splitlines()) <= 24
    assert re.search(r"^demo-daily( +\S+%){4}$", out, re.MULTILINE)
    assert "Simulated market." in (demo.folder / "demo.html").read_text(encoding="utf-8")


@pytest.mark.long
def test_the_demo_can_be_repeated_and_leaves_a_paused_strategy_that_works(demo):
    october = demo.history()
    demo.set_clock("2025-11-14T15:00")
    assert "demo, 2025-11: 100 names" in demo("demo").out
    assert demo.history("2025-10") == october
    assert demo.rows("SELECT paused FROM strategies") == [(True,), (True,)]
    assert demo.value("SELECT count(*) FROM returns WHERE retired_in IS NOT NULL") == 0
    assert {"delisted", "left_index"} <= {*demo.column("SELECT reason FROM universe_changes")}
    assert "121 of 121" in demo("verify demo").out
    demo("status")
