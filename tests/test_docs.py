"""The manual is run, and compared with the code."""

import json
import re
from dataclasses import fields

import pytest

from allocator import Constraints
from allocator.environment import Environment
from allocator.store.postgres.schema import VIEWS
from allocator.strategy.settings import Settings
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def test_the_views_have_the_columns_listed(app):
    listed = dict(
        re.findall(r"^\| `(\w+)` \|.*\| (.+) \|$", page("reference/sql.md"), re.MULTILINE)
    )
    assert listed.keys() == {view for view in VIEWS if not view.startswith("study")}
    for view, columns in listed.items():
        assert app(f"sql --format csv 'table {view}'").out.strip() == columns.replace(" ", "")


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
