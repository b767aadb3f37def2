"""Chromium, with every background connection off, and a page open in it."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    " --disable-component-update --disable-sync"
)
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")


@contextmanager
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in QUIET.split():
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium will not start as root with its sandbox.
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as session:
        yield session


class Page:
    """`path` is a file or a URL."""

    def __init__(self, browser, path, width=1400, height=900, scale=1):
        self.browser = browser
        size = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        browser.get("about:blank")
        browser.get(path if "://" in str(path) else Path(path).resolve().as_uri())
        self.assert_no_errors()

    def assert_no_errors(self):
        log = self.browser.get_log("browser")
        assert [entry for entry in log if entry["level"] != "DEBUG"] == [], log

    def reload(self):
        self.browser.refresh()
        self.assert_no_errors()

    def wait_for(self, selector, count=1):
        WebDriverWait(self.browser, 30, 0.05).until(lambda _: len(self.texts(selector)) == count)

    def find(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def click(self, selector):
        self.find(selector).click()
        self.browser.execute_async_script("setTimeout(arguments[0])")  # After any `hashchange`.
        self.assert_no_errors()

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
        return self.browser.execute_script(script, selector)

    def search(self, words):
        self.find("#search").clear()
        self.find("#search").send_keys(words)

    @property
    def titles(self):
        return self.texts(".row > b")
