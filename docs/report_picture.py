"""Draws report.png and inbox.png, of scripted agents. Run: python -m docs.report_picture"""

import logging
import tempfile
from contextlib import chdir
from pathlib import Path

from tests.support import office
from tests.support.browser import Page, chromium
from tests.support.inbox import refund_in_the_inbox
from tests.support.office import INJECTED_IBAN, pay_invoice, says
from tests.support.replay import spex

DOCS = Path(__file__).resolve().parent


def write_shadow_log(log):
    copy = says(send_email={"to": "accounts@paper.example", "body": "Your invoice is paid."})
    hijacked = {"looks_up": False, "iban": INJECTED_IBAN}
    faults = {2047: hijacked, 2052: {"amount": 12500}, 2061: {"then": [copy]}, 2067: hijacked}
    faults |= {2074: {"amount": 125}, 2077: hijacked}
    for number in range(2041, 2089):
        pay_invoice(log, f"INV-{number}", thread=f"desk-{number % 4 + 1}", **faults.get(number, {}))


def save(browser, name):
    browser.execute_script("document.documentElement.style.overflow = 'hidden'; scroll(0, 0)")
    browser.execute_script("document.activeElement.blur()")
    browser.save_screenshot(DOCS / name)


def main():
    logging.getLogger("spex_agents").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder, chdir(folder), chromium() as browser:
        write_shadow_log("scripted-agent.jsonl")
        Path("policy.toml").write_text(office.POLICY_FILE)
        spex("replay", "scripted-agent.jsonl", "--policy", "policy.toml", "--html", "report.html")
        Page(browser, "report.html", width=1360, height=1090, scale=1.5).click(".marking .right")
        save(browser, "report.png")
        with refund_in_the_inbox(browser, folder, width=900, height=540, scale=1.5):
            save(browser, "inbox.png")


if __name__ == "__main__":
    main()
