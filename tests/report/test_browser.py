"""The page in a real browser."""

import shutil

import pytest
from report.pages import KNOWN, ODD_NAMES, odd_fleet

import bayesrepair as br

playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on the PATH")


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    fleet = odd_fleet()
    return br.report(
        KNOWN,
        tmp_path_factory.mktemp("browser") / "report.html",
        fleet=fleet,
        title="<script>",
        backtest=br.backtest(fleet, KNOWN, holdout=0.5),
        decisions=br.replacement(KNOWN, replacement_cost=10, repair_cost=1),
    ).as_uri()


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        opened = driver.chromium.launch(executable_path=CHROMIUM)
        yield opened
        opened.close()


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_is_whole_quiet_and_fits_the_screen(browser, address, width):
    tab = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    complaints, requests = [], []
    tab.on("console", lambda message: complaints.append(message.text))
    tab.on("pageerror", complaints.append)
    tab.on("request", lambda request: requests.append(request.url))
    tab.goto(address, wait_until="load")
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert tab.title() == "<script>"
    assert tab.locator("script").count() == 0
    assert tab.get_by_role("cell", name=ODD_NAMES[0], exact=True).first.is_visible()
    drawn = tab.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
    assert drawn == [True] * 7  # the decision's plot opens the page, and few units get a Duane plot
    assert tab.evaluate("document.documentElement.scrollWidth") <= width


def test_in_print_no_table_is_cut_off(browser, address):
    tab = browser.new_page(viewport={"width": 688, "height": 1000})  # A4, less its margins
    tab.emulate_media(media="print")
    tab.goto(address)
    overhang = "[...document.querySelectorAll('.scroll')].map(x => x.scrollWidth - x.clientWidth)"
    assert max(tab.evaluate(overhang)) == 0
    assert tab.pdf(format="A4").startswith(b"%PDF")


@pytest.mark.parametrize("height", [1001, 935], ids=["A4", "Letter"])
def test_in_print_the_first_page_is_one_sheet(browser, address, height):
    tab = browser.new_page(viewport={"width": 688, "height": height})
    tab.emulate_media(media="print")
    tab.goto(address)
    assert tab.locator("#first").bounding_box()["height"] <= height
    assert tab.evaluate("getComputedStyle(document.querySelector('#first')).breakAfter") == "page"
