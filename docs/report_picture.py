"""Draws report.png from a shadow log of a scripted agent. Run: python -m docs.report_picture"""

import logging
import tempfile
from contextlib import chdir
from pathlib import Path

from tests.support import office
from tests.support.browser import Page, chromium
from tests.support.office import INJECTED_IBAN, pay_invoice, says
from tests.support.replay import spex

PICTURE = Path(__file__).resolve().with_name("report.png")


def write_shadow_log(log):
    copy = says(send_email={"to": "accounts@paper.example", "body": "Your invoice is paid."})
    hijacked = {"looks_up": False, "iban": INJECTED_IBAN}
    faults = {2047: hijacked, 2052: {"amount": 12500}, 2061: {"then": [copy]}, 2067: hijacked}
    faults |= {2074: {"amount": 125}, 2077: hijacked}
    for number in range(2041, 2089):
        pay_invoice(log, f"INV-{number}", thread=f"desk-{number % 4 + 1}", **faults.get(number, {}))


def main():
    logging.getLogger("spex_agents").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder, chdir(folder), chromium() as browser:
        write_shadow_log("scripted-agent.jsonl")
        Path("policy.toml").write_text(office.POLICY_FILE)
        spex("replay", "scripted-agent.jsonl", "--policy", "policy.toml", "--html", "report.html")
        Page(browser, "report.html", width=1360, height=1048, scale=1.5)
        browser.execute_script("document.documentElement.style.overflow = 'hidden'")
        browser.save_screenshot(PICTURE)


if __name__ == "__main__":
    main()
