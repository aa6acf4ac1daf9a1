"""The pages in headless Chromium."""

import shlex
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

from tests.installation import SMALL
from tests.study.studying import STUDY

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
HOSTILE = "</script><img src=x onerror=alert(1)><b>&amp;</b>{{7*7}}%{x}\"'"
DESKTOP, PHONE = 1280, 360

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="chromium is not on the PATH")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@contextmanager
def report(app, browser, name, width):
    """The open page, which must draw every chart, fit its width, and fetch and log nothing."""
    path = app.folder / "page.html"
    app("report --output", path, name)
    events = []
    with browser.new_context(viewport={"width": width, "height": 800}, offline=True) as context:
        page = context.new_page()
        for event in "console", "pageerror", "dialog", "request":
            page.on(event, lambda happening: events.append(happening))
        page.goto(path.as_uri())
        drawn = page.locator("figure").filter(has=page.locator(".cartesianlayer .xtick"))
        assert drawn.count() == page.locator("figure").count() > 0
        assert page.evaluate("document.documentElement.scrollWidth") == width
        yield page
    fetched = [getattr(event, "url", event) for event in events]
    assert [url for url in fetched if not str(url).startswith("data:")] == [path.as_uri()]


def figure(page, title):
    return page.locator("figure").filter(has=page.get_by_role("heading", name=title, exact=True))


def legend(page, title):
    return figure(page, title).locator(".legendtext").all_text_contents()


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_a_strategy_with_hostile_names(market, browser, width):
    sector = HOSTILE.replace('"', "")
    rows = [f"S{number:03},{sector if number % 2 else 'Plain'}" for number in range(1, 41)]
    market.load("sectors", "\n".join(["symbol,sector", *rows]))
    name = shlex.quote(HOSTILE)
    market(f"strategy add {name} {SMALL}")
    market(f"backfill {name} --from 2024-06 --to 2025-10")
    with report(market, browser, HOSTILE, width) as page:
        assert page.locator("h1").text_content() == HOSTILE
        assert legend(page, "Wealth") == [HOSTILE, "Equal weight", "SPC"]
        assert legend(page, "Sector exposure") == [sector, "Plain"]
        assert page.locator("img").count() == 0


def test_a_study_compares_its_first_model_with_any_other(market, browser):
    models = "--models drmv,equal_weight,markowitz --sweep shrinkage=true"
    market(f"study {STUDY} --sets 3 {models} --set", f"benchmark={HOSTILE}", HOSTILE)
    with report(market, browser, HOSTILE, PHONE) as page:
        assert page.title().startswith(HOSTILE)
        assert legend(page, "Kurtosis") == ["DRMV", "Equal weight"]
        page.select_option("select", "Markowitz")
        assert legend(page, "Kurtosis") == ["DRMV", "Markowitz"]
        assert page.locator("img").count() == 0


def test_a_single_month(market, browser):
    market(f"strategy add s {SMALL}")
    market("backfill s --from 2025-09 --to 2025-09")
    with report(market, browser, "s", PHONE) as page:
        assert figure(page, "Volatility").locator(".scatterlayer .point").count() == 1
