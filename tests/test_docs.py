"""The manual is run, and compared with the code."""

import json
import re
from dataclasses import fields

import pytest

from allocator import Constraints
from allocator.demo.loader import run_demo
from allocator.environment import Environment
from allocator.store.postgres.schema import VIEWS
from allocator.strategy.settings import Settings
from tests.installation import NOW
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def with_demo(make_template):
    with make_template() as database:
        with database.connect() as session:
            run_demo(session, NOW)
        yield database


@pytest.fixture
def demo(install, with_demo):
    return install(with_demo)


def test_every_query_of_the_cookbook_gives_rows(demo):
    queries = blocks(page("how-to/query-with-sql.md"), "sql")
    assert len(queries) > 5
    for query in queries:
        assert json.loads(demo("sql --format json", query).out), query


def test_the_views_have_the_columns_listed(app):
    listed = dict(
        re.findall(r"^\| `(\w+)` \|.*\| (.+) \|$", page("reference/sql.md"), re.MULTILINE)
    )
    assert listed.keys() == {view for view in VIEWS if not view.startswith("study")}
    for view, columns in listed.items():
        assert app(f"sql --format csv 'table {view}'").out.strip() == columns.replace(" ", "")


def test_the_tutorial_shows_what_its_commands_print(demo, monkeypatch):
    text = page("tutorial.md")
    monkeypatch.chdir(demo.folder)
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


def test_every_setting_is_documented_with_its_default():
    rows = dict(
        re.findall(r"^\| `(\w+)` \| ?(.*?) ?\|", page("reference/settings.md"), re.MULTILINE)
    )
    names = {field.name for kind in (Settings, Constraints) for field in fields(kind)}
    variables = {f"ALLOCATOR_{name}".upper() for name in Environment.model_fields}
    assert (names | variables) - rows.keys() == {"constraints"}
    for name, default in Settings().to_dict().items():
        assert name == "constraints" or json.loads(rows[name].strip("`")) == default


def test_the_readme_lists_every_page():
    listed = re.findall(r"\]\((.+?)\)", PAGES[0].read_text("utf-8").split("## Manual")[1])
    assert {ROOT / link for link in listed} == set(PAGES[1:])


@pytest.mark.parametrize("path", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_links_lead_somewhere(path):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", path.read_text("utf-8")):
        target = path.parent / file if file else path
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}
