"""The report in headless Chromium. Without it these skip, unless REQUIRE_BROWSER is set."""

import base64
import json
import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service

from tests.reporting.pages import HOSTILE, page

pytestmark = pytest.mark.slow

# For each figure: its least text size on the screen, and how much of its text is outside it.
MEASURE = """
return [...document.querySelectorAll("svg")].map(svg => {
  const box = svg.getBoundingClientRect(), scale = box.width / svg.viewBox.baseVal.width;
  const texts = [...svg.querySelectorAll("text")];
  const cut = texts.map(text => text.getBoundingClientRect()).map(own => Math.max(
    box.left - own.left, own.right - box.right, box.top - own.top, own.bottom - box.bottom));
  const sizes = texts.map(text => scale * parseFloat(getComputedStyle(text).fontSize));
  return [Math.min(...sizes), Math.max(...cut)];
});
"""


@pytest.fixture(scope="module")
def browser():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        message = "Chromium is absent; Debian's packages are chromium and chromium-driver"
        (pytest.fail if os.environ.get("REQUIRE_BROWSER") else pytest.skip)(message)
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in ("--headless", "--no-sandbox", "--disable-dev-shm-usage"):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"performance": "ALL", "browser": "ALL"})
    with webdriver.Chrome(options, Service(driver)) as opened:
        yield opened


def show(browser, name, width, folder):
    """Open a report, and return the addresses that were asked for."""
    page(name).save(path := folder / "report.html")
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width < 500}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get(path.as_uri())
    events = (json.loads(entry["message"])["message"] for entry in browser.get_log("performance"))
    return [
        x["params"]["request"]["url"] for x in events if x["method"] == "Network.requestWillBeSent"
    ]


@pytest.mark.sweep
@pytest.mark.parametrize("width", [360, 1100])
@pytest.mark.parametrize("name", ["inventory", "four lists", "labels", "register", "districts"])
def test_the_page_fits_and_asks_for_nothing(browser, name, width, tmp_path):
    assert show(browser, name, width, tmp_path) == [(tmp_path / "report.html").as_uri()]
    assert not browser.get_log("browser")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    sizes, cut = zip(*browser.execute_script(MEASURE), strict=True)
    assert min(sizes) >= 7 and max(cut) <= 1


def test_labels_are_shown_as_text_and_the_page_prints(browser, tmp_path):
    show(browser, "labels", 1100, tmp_path)
    assert browser.title == browser.find_element("tag name", "h1").text == HOSTILE
    assert base64.b64decode(browser.print_page()).startswith(b"%PDF")
