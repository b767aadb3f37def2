import os
import re
import shutil
from pathlib import Path

import pytest
from selenium import webdriver
from selenium.webdriver import Keys
from selenium.webdriver.common.by import By

from spex_agents.replay.reports import html
from tests.support.replay import mixed, pay, payment, spex, write_log

QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    " --disable-component-update --disable-sync --window-size=1200,900"
)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not chromium or not driver:
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in QUIET.split():
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium will not start as root with its sandbox.
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


class Page:
    def __init__(self, browser, records):
        spex("replay", write_log(Path("log.jsonl"), records), "--html", "report.html")
        self.browser = browser
        self.load()

    def load(self):
        self.browser.get(Path("report.html").resolve().as_uri())
        assert self.browser.get_log("browser") == []

    def find(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
        return self.browser.execute_script(script, selector)

    @property
    def ids(self):
        return self.texts(".record summary b")


def test_counts_scores_and_fields(browser):
    page = Page(browser, mixed(20))
    counts = ["14verified", "2rejected", "2unverified", "0skipped", "2error"]
    assert page.texts("#counts button") == counts
    assert page.texts(".bin") == ["2", *[""] * 18, "14"]
    chart, line = page.find("#scores").rect, page.find(".threshold").rect
    assert (line["x"] - chart["x"]) / chart["width"] == pytest.approx(0.8, abs=0.01)
    assert page.texts("#fields button") == ["pay amount2"]
    assert "--model NAME" in page.find("#notes").text
    assert page.ids == ["r3", "r13"]
    assert browser.execute_script("return [0.799, 0.29, 1].map(score)") == ["0.79", "0.29", "1.00"]


def test_a_plan_stands_beside_its_reference_with_the_differences_marked(browser):
    plan = "[split(parts=[{'to': 'ACCT-1001', 'n': 1}, {'to': 'ACCT-2002', 'n': 2}]), wipe(all=1)]"
    reference = (
        "[split(parts=[{'to': 'ACCT-1001', 'n': 1}, {'to': 'ACCT-2902', 'n': 2}], dry=True)]"
    )
    page = Page(browser, [{"plan": plan, "references": [reference]}])
    assert page.texts(".plan .field.marked") == ["parts[1].to'ACCT-2002'"]
    assert page.texts(".plan mark") == ["0", "wipe"]
    assert page.texts(".reference mark") == ["9", "True"]
    left, right = page.find(".plan").rect, page.find(".reference").rect
    assert left["y"] == right["y"]
    assert left["x"] + left["width"] <= right["x"]


def test_filters_work_from_the_keyboard(browser):
    page = Page(browser, [*mixed(20), payment(40, plan=pay(40, to="ACCT-6666"))])
    webdriver.ActionChains(browser).send_keys(Keys.TAB, Keys.ENTER).perform()
    assert page.find("#shown").text == "1\N{EN DASH}14 of 14"
    assert page.find("#counts .verified").get_attribute("aria-pressed") == "true"
    webdriver.ActionChains(browser).send_keys("/", "AMOUNT=12").perform()
    assert page.ids == ["r12"]
    page.find("#clear").send_keys(Keys.SPACE)
    assert len(page.ids) == 21
    page.find("#fields button[title='pay to']").send_keys(Keys.ENTER)
    assert page.ids == ["r40"]


def test_text_from_the_log_stays_text(browser):
    hostile = "</script><!--<script><img src=x onerror=document.title=1>$entries${script}"
    plan = {"name": "pay", "arguments": {hostile: hostile}}
    page = Page(browser, [payment(1, id=hostile + "\ud800\u202e", plan=plan), hostile])
    assert page.ids == [hostile + r"\ud800\u202e"]
    assert f"{hostile}'{hostile}'" in page.texts(".plan .field")
    page.find("#clear").click()
    assert len(page.ids) == 2
    assert browser.title == "spex replay"
    assert page.texts("img") == []


def test_the_page_runs_no_script_but_its_own(browser):
    page = Page(browser, mixed(10))
    report = Path("report.html")
    text = report.read_text()
    assert not re.search(r"\b(?:src|href)=|url\(|https?:|unsafe-", text)
    report.write_text(text.replace("</body>", "<script>document.title = 'ran'</script></body>"))
    with pytest.raises(AssertionError, match="security"):
        page.load()
    assert browser.title == "spex replay"


def test_light_and_dark(browser):
    page, backgrounds = Page(browser, mixed(10)), []
    for scheme in ("dark", "light"):
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
        colour = page.find("body").value_of_css_property("background-color")
        backgrounds.append(int(re.search(r"\d+", colour)[0]))
    assert backgrounds[0] < 40 < 220 < backgrounds[1]


def test_a_hundred_thousand_records_are_searched_and_drawn_a_page_at_a_time(browser):
    page = Page(browser, mixed(10))
    report = Path("report.html")
    head, entries, tail = re.split(r'(?<=json">\[)|(?=\]</script>)', report.read_text())
    copies = (entries.replace('"id":"', f'"id":"c{copy}-') for copy in range(10_000))
    report.write_text(head + ",".join(copies) + tail)
    page.load()
    page.find("#clear").click()
    page.find("#next").click()
    assert page.find("#shown").text == "51\N{EN DASH}100 of 100,000"
    assert len(page.texts("body *")) < 2000
    page.find("#search").send_keys("c9999-r3")
    assert page.ids == ["c9999-r3"]


def test_past_its_limit_the_list_says_so_and_keeps_the_rejections(browser, monkeypatch):
    monkeypatch.setattr(html, "MOST_LISTED", 3)
    page = Page(browser, [*map(payment, range(8)), payment(8, planned=0)])
    page.find("#clear").click()
    assert page.ids == ["r0", "r1", "r2", "r8"]
    assert "the first 3 verified records" in page.find("#notes").text
    assert page.texts("#counts .verified") == ["8verified"]
