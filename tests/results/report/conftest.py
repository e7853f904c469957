"""Runs that the report's tests share, and its page in a real browser."""

import csv
import re
import shutil
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import pytest

import ranbus
from ranbus.results.report import write_report

_BROWSERS = ("chromium", "chromium-browser", "google-chrome")
_FLAGS = ["--disable-gpu", "--disable-quic"]  # Playwright itself turns background networking off
_VARIANTS = {
    "districts": ("downtown", {"clusters.count": 3}),
    "two cities": ("city", {"clusters.count": 2}),
    "city with a crash": (
        "city",
        {"slots": 2, "sites.count": 4, "network.crash": [{"mvno": "video", "round": 1}]},
    ),
    "many slots": ("outage", {"slots": 500, "rounds_per_slot": 12, "learner": "newton"}),
}


class Report:
    """An open page. `page` is Playwright's, whose input events are those of a real user."""

    def __init__(self, page):
        self.page = page

    def card(self, title):
        return self.page.locator(f'xpath=//section[starts-with(h3, "{title}")]').first

    def rows(self, title):
        """Return a card's table, as a dict for each row."""
        head, *body = (
            self.card(title)
            .locator("tr")
            .evaluate_all("rows => rows.map(row => [...row.cells].map(cell => cell.textContent))")
        )
        return [dict(zip(head, row, strict=True)) for row in body]

    def readout(self, title):
        return self.card(title).locator(".readout").text_content()

    def zoom(self):
        return [int(self.page.input_value(f"input.{end}")) for end in ("from", "to")]

    def type(self, selector, text):
        self.page.focus(selector)
        self.press("Control+a")
        self.page.keyboard.type(str(text))
        self.press("Enter")

    def type_zoom(self, low, high):
        self.type("input.from", low)
        self.type("input.to", high)

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def turn_to(self, slot):
        self.page.focus("#slot")
        self.press("Home", *["ArrowRight"] * slot)

    def saved(self, title, kind):
        with self.page.expect_download() as download:
            self.card(title).get_by_text(f"Save {kind}").click()
        return download.value.path().read_text("utf-8-sig")

    def csv(self, title):
        return list(csv.DictReader(self.saved(title, "CSV").splitlines()))

    def svg(self, title):
        return ElementTree.fromstring(self.saved(title, "SVG"))


@pytest.fixture(scope="session")
def run_of(tmp_path_factory):
    """Return a bundled scenario's run, or a variant's. Each is played once."""
    folder = tmp_path_factory.mktemp("runs")

    @cache
    def played(name):
        scenario, values = _VARIANTS.get(name, (name, {}))
        return ranbus.simulate(scenario, engine="sim", set=values, out=folder / name)

    return played


@pytest.fixture(scope="module")  # no wider, as Playwright holds the thread's event loop meanwhile
def browser():
    program = next(filter(None, map(shutil.which, _BROWSERS)), None)
    if not program:
        pytest.skip("needs Chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=_FLAGS)


@pytest.fixture
def opened(browser, run_of):
    """Open the report of some runs from a file. It must raise no error, and load nothing else."""
    pages, faults = [], []

    def open_report(*runs, phone=False):
        path = Path(f"report-{len(pages)}.html").absolute()
        write_report([run_of(run) if isinstance(run, str) else run for run in runs], path)
        assert not re.search(r"(src|href)=|url\(|@import", path.read_text("utf-8"))
        size = {"width": 390 if phone else 1250, "height": 850}
        page = browser.new_page(viewport=size, has_touch=phone, is_mobile=phone, offline=True)
        pages.append(page)
        page.set_default_timeout(20_000)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: request.url == path.as_uri() or faults.append(request))
        page.goto(path.as_uri())
        return Report(page)

    yield open_report
    for page in pages:
        faults += re.findall("NaN|undefined|Infinity", page.inner_html("main"))
        page.close()
    assert not faults
