"""The console in headless Chromium."""

import csv
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from allocator.console.rendering import MAX_UPLOAD, link
from tests.console.serving import HOSTILE, TOKEN
from tests.installation import SMALL
from tests.markets import price_table
from tests.report.test_browser import CHROMIUM, DESKTOP, PHONE

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="chromium is not on the PATH")
PATIENCE = 90_000  # milliseconds
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@contextmanager
def signed_in(browser, console, width, scheme):
    """A page that must ask no other server for anything, and must log nothing."""
    address, events, requests = str(console.base_url), [], []
    viewport = {"width": width, "height": 800}
    with browser.new_context(base_url=address, viewport=viewport, color_scheme=scheme) as context:
        context.set_default_timeout(PATIENCE)
        page = context.new_page()
        for event in "console", "pageerror", "dialog":
            page.on(event, lambda happening: events.append(happening))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(f"/?token={TOKEN}")
        assert page.url == f"{address}/"
        assert page.evaluate("document.cookie") == ""
        yield page
    assert list(map(str, events)) == []
    assert [url for url in requests if not url.startswith((address, "data:"))] == []


def press(page, name, leads_to):
    """By keyboard, as every step can be taken."""
    page.get_by_role("button", name=name).or_(page.get_by_role("link", name=name)).press("Enter")
    expect(page.locator("main")).to_contain_text(leads_to)
    page.wait_for_load_state()


def test_a_whole_month_from_uploads_to_a_basket(fund, console, browser):
    fund("strategy update core --set turnover_ceiling=0.001")
    fund("account update core --set number=U1234567")
    fund.set_clock("2025-11-03 15:00")
    september = price_table().iloc[-1].dropna()
    october = (september * 1.01).round(2)
    held = sorted(fund.held("core", "2025-10"))
    october[held[0]] *= 5
    closes = {"2025-09-30": september, "2025-10-31": october}
    rows = [f"{day},{symbol},{own[symbol]}" for day, own in closes.items() for symbol in own.index]
    prices = fund.file("\n".join(["Date,Ticker,Zed", *rows]), "october.csv")

    def statement(shares):
        lines = [f"{symbol},{quantity},{october[symbol]}" for symbol, quantity in shares.items()]
        return fund.file("\n".join(["Symbol,Quantity,Price", *lines]))

    def record(shares, cash, day, shows):
        page.get_by_label("Statement").set_input_files(statement(shares))
        press(page, "Read the statement", "no clear total of cash")
        page.get_by_label("Cash").fill(cash)
        page.locator("[name=as_of]").fill(day)
        press(page, "Read it again", shows)
        press(page, "Record the statement", "Recorded")

    with signed_in(browser, console, DESKTOP, "light") as page:
        expect(page.locator("main")).to_contain_text("November 2025 is overdue")
        page.get_by_role("link", name="Data").click()
        page.get_by_label("Files").set_input_files(prices)
        press(page, "Read the files", "How it was read")
        page.get_by_label("Role of Zed").select_option(label="Adj close")
        press(page, "Read it again", "from 'Zed'")
        press(page, "Import", "Imported")
        press(page, "Open the overview", "1 suspect return awaits review")
        press(page, "Review", f"{held[0]}: +40")
        expect(page.locator("figure .scatterlayer .trace").first).to_be_attached()
        page.get_by_label("Reason").press("Enter")  # which gives no verdict
        press(page, "Accept as real", "accepted")

        page.goto("/account?name=core")
        shares = dict.fromkeys(held, 100)
        record(shares, "5000", "2025-10-31", "no earlier statement")
        page.goto("/")
        press(page, "Decide it now", "awaits approval")
        page.get_by_label("Reason").fill("A takeover")
        press(page, "Approve and publish", "Published")
        press(page, "Open core", "Targets and trades for November 2025")
        press(page, "Go to the orders", "Upload a statement")
        press(page, "Make the orders", "Passed")
        table = page.locator(".long tbody tr").all_inner_texts()
        shown = [row.replace(",", "").split("\t")[:3] for row in table]
        press(page, "Save the orders", "Saved")
        press(page, "Go to the download", "Outstanding")
        with page.expect_download() as download:
            page.get_by_role("button", name="Download the basket").click()
        assert download.value.suggested_filename == "core-2025-11-basket.csv"
        basket = download.value.path().read_text()
        assert basket == fund("orders core --format ibkr").out
        orders = list(csv.DictReader(basket.splitlines()))
        assert [[o["Symbol"], o["Action"].title(), o["Quantity"]] for o in orders] == shown != []

        fund.set_clock("2025-11-04 22:00")
        cash = 5000
        for order in orders:
            bought = int(order["Quantity"]) * (1 if order["Action"] == "BUY" else -1)
            shares[order["Symbol"]] = shares.get(order["Symbol"], 0) + bought
            cash -= bought * october[order["Symbol"]]
        record(shares, f"{cash:.2f}", "2025-11-04", f"{len(orders)} filled")
        press(page, "Open core", "Beside the model")
        expect(page.locator("figure .scatterlayer .trace").first).to_be_attached()
        page.goto("/")
        expect(page.locator("h1")).to_have_text("All is well")


def test_on_a_dark_phone_every_page_fits_and_hostile_text_stays_text(fund, console, browser):
    fund(f"strategy add {SMALL}", HOSTILE)
    fund("backfill --from 2025-08 --to 2025-10", HOSTILE)
    fund("withdraw --month 2025-10 --reason", HOSTILE, HOSTILE)
    fund("strategy pause core --reason", HOSTILE)
    cell = '"' + HOSTILE.replace('"', '""') + '"'
    symbol = "ODD"
    rows = (
        f"2025-07-31,{symbol},1,{cell}\n2025-08-29,{symbol},20,{cell}\n2025-09-30,{symbol},,{cell}"
    )
    prices = fund.file(f"date,symbol,adj_close,{cell}\n{rows}", "<img src=x>.csv")
    with (fund.folder / "huge.csv").open("wb") as huge:
        huge.truncate(MAX_UPLOAD + 1)

    def check(shows):
        expect(page.locator("main")).to_contain_text(shows)
        drawn = page.locator("figure").filter(has=page.locator(".cartesianlayer .xtick"))
        expect(drawn).to_have_count(page.locator("figure").count())
        assert page.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE

    with signed_in(browser, console, PHONE, "dark") as page:
        check(HOSTILE)
        expect(page.locator("body")).to_have_css("background-color", "rgb(17, 22, 28)")
        page.get_by_role("link", name=HOSTILE).click()
        check(HOSTILE)
        assert page.locator(".legendtext").first.text_content() == HOSTILE
        page.get_by_role("link", name="October 2025: withdrawn").click()
        check(f"UTC. {HOSTILE}")
        for path in "performance", "decide", "withdraw":
            page.goto(link(f"/strategy/{path}", name=HOSTILE))
            check(HOSTILE)
        for address in link("/account", name=HOSTILE), "/accounts":
            page.goto(address)
            check(HOSTILE)
        page.goto("/data")
        page.get_by_label("Files").set_input_files(huge.name)
        assert "100 MB at most" in page.get_by_label("Files").evaluate("x => x.validationMessage")
        page.get_by_label("Files").set_input_files(prices)
        press(page, "Read the files", "How it was read")
        check(HOSTILE)
        press(page, "Import", "Imported")
        page.goto("/data")
        check("<img src=x>.csv")
