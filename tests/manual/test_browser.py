"""The report, as Chromium shows it."""

import shutil

import pytest
from selenium import webdriver

import robustboot as rb
from support.data import linear_frame

DECIMAL_POINTS = """
return [...document.querySelectorAll('.robustboot td:nth-child(2)')].map(cell => {
    const range = document.createRange(), text = cell.firstChild, at = text.data.indexOf('.');
    range.setStart(text, at);
    range.setEnd(text, at + 1);
    return range.getBoundingClientRect().left;
});
"""
HOSTILE = "<img src=x onerror=\"document.title='ran'\">"


@pytest.fixture
def browser():
    options = webdriver.ChromeOptions()
    for flag in ("--headless", "--no-sandbox", "--disable-background-networking"):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    if (driver := shutil.which("chromedriver")) is None:
        pytest.fail("this test needs Debian's chromium and chromium-driver")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


def test_the_report_in_a_browser(browser, tmp_path):
    frame = linear_frame().eval("x2 = 1000 * x2").assign(g=[HOSTILE, "b"] * 150)
    cube = rb.bootstrap(frame, "y ~ x1 + x2", by="g", seed=1)
    browser.get(cube.rb.report(tmp_path / "report.html", frame).as_uri())
    assert browser.title == "MM regression: y ~ x1 + x2"
    assert f"{HOSTILE}: 150 rows" in browser.find_element("tag name", "body").text
    widths = browser.execute_script("return [...document.images].map(each => each.naturalWidth)")
    assert [width > 500 for width in widths] == [True] * 7
    places = browser.execute_script(DECIMAL_POINTS)
    assert max(places) - min(places) < 1
    browser.set_window_size(500, 800)
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    assert browser.get_log("browser") == []
