"""Reviewing a report in Chromium: the search, links, keys and marks."""

import json
import time
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pytest
from selenium.webdriver import ActionChains, Keys

from tests.support.browser import Page
from tests.support.replay import call, mixed, pay, payment, spex, write_log, write_report

TOLERANT = '[rules.pay]\namount = { match = "number", absolute = 2 }'


@pytest.fixture(autouse=True)
def no_stored_marks(browser):
    yield
    browser.execute_script("localStorage.clear()")


def runs(numbers, stopped=()):
    return [payment(n, planned=n + 1 if n in stopped else n, thread=f"run #{n}") for n in numbers]


def address(page):
    return dict(parse_qsl(urlsplit(page.browser.current_url).fragment))


def asked(page):
    (words,) = page.texts(".message.user .text")
    return int(words.split()[-1])


def export(page):
    download = {"behavior": "allow", "downloadPath": str(Path.cwd())}
    page.browser.execute_cdp_cmd("Browser.setDownloadBehavior", download)
    page.click("#export")
    while not Path("spex-marks.json").exists():
        time.sleep(0.05)
    return Path("spex-marks.json").rename("marks.json")


def test_a_search_covers_every_run_until_the_reader_picks_a_filter(browser):
    page = Page(browser, write_report(runs(range(30), stopped=[3, 25])))
    assert page.find("#filter").text.splitlines() == ["Filter: would be stopped", "Show all 30"]
    page.search("amount=2")
    assert (len(page.titles), page.find("#filter").is_displayed()) == (11, False)
    page.click(".chip.stopped")
    assert (page.titles, page.find("#clear").text) == (["Pay ACCT-1001 25"], "Show all 11")
    page.click("#clear")
    assert (len(page.titles), page.find("#search").get_attribute("value")) == (11, "amount=2")


def test_the_keys_cross_pages_and_the_address_follows_them(browser):
    page = Page(browser, write_report(runs(range(60))))
    page.click(".row:last-child")
    page.find(".row:last-child").send_keys(Keys.DOWN, Keys.DOWN)
    assert (asked(page), address(page)["run"]) == (51, "run #51")
    assert page.find("#shown").text.startswith("51")
    ActionChains(browser).send_keys(Keys.UP, Keys.UP, Keys.UP).perform()
    assert (asked(page), address(page)["run"]) == (48, "run #48")
    ActionChains(browser).send_keys(Keys.TAB).perform()
    assert (browser.switch_to.active_element, asked(page)) == (page.find("#run"), 48)
    page.find("#next").send_keys(Keys.TAB, Keys.TAB)
    assert (browser.switch_to.active_element, asked(page)) == (page.find("#run"), 48)


def test_a_link_keeps_its_run_and_its_search_in_a_rebuilt_report(browser):
    page = Page(browser, write_report(runs(range(10, 20), stopped=[12, 15])))
    page.search("acct-1001")
    page.click(".chip.stopped")
    page.click(".row:last-child")
    link = browser.current_url
    assert address(page) == {"run": "run #15", "search": "acct-1001", "filter": "stopped"}
    browser.back()
    assert asked(page) == 12

    write_report(runs(range(80, 0, -1), stopped=[12]))  # The run finishes, and is on page two.
    page = Page(browser, link)
    assert (asked(page), page.find("#search").get_attribute("value")) == (15, "acct-1001")
    assert page.texts('.row[aria-current="true"] > b') == ["Pay ACCT-1001 15"]

    write_report(runs(range(3)))
    assert Page(browser, link).texts("#run .empty") == ["This report has no run run #15."]


def test_on_a_phone_a_bar_brings_the_list_into_view_and_a_link_opens_its_run(browser):
    page = Page(browser, write_report(runs(range(40), stopped=range(20))), width=360, height=500)
    page.click("#fields button")
    assert 0 < browser.execute_script("return byId('runs').getBoundingClientRect().top") < 300
    page.click(".row:nth-child(2)")
    page.reload()
    assert (asked(page), page.find("nav").is_displayed()) == (1, False)
    page.click(".back")
    assert page.find("#filter output").text == "Filter: is blocked on pay amount"


def test_marks_outlast_a_reload_and_replay_says_which_a_policy_would_change(browser):
    log = [payment(1, planned=2), payment(5, planned=6), payment(7, planned=700), payment(9)]
    page = Page(browser, write_report(log))
    for row, mark in [(1, "false_alarm"), (2, "false_alarm"), (2, "right"), (3, "right")]:
        page.click(f".row:nth-child({row})")
        page.click(f".marking .{mark}")
    page.reload()
    assert page.texts(".row .marks") == ["false alarm", "right", "right"]
    assert page.texts('.marking [aria-pressed="true"]') == ["Right"]
    assert page.find("#marks output").text == "3 of 3 blocks marked."
    marks = export(page)
    written = [(mark["turn"], mark["mark"]) for mark in json.loads(marks.read_text())["marks"]]
    assert sorted(written) == [("r1", "false_alarm"), ("r5", "right"), ("r7", "right")]

    browser.execute_script("localStorage.clear()")  # As in a colleague's browser.
    page = Page(browser, write_report(log, "--marks", marks, policy=TOLERANT))
    assert page.find("#filter output").text == "Filter: would pass a block marked right"
    assert page.titles == ["Pay ACCT-1001 5"]
    page.click(".marking .right")
    page.reload()
    assert page.find("#marks output").text == "2 of 3 blocks marked."

    said = spex("replay", "log.jsonl", "--policy", "policy.toml", "--marks", marks).out
    assert "right block would pass  turn r5  pay(to='ACCT-1001', amount=6)" in said
    assert "false alarm would pass  turn r1" in said
    assert "warning: Of 2 right blocks, 1 would pass, 1 would be blocked." in said


def test_a_mark_does_not_pass_to_another_call_with_the_same_id(browser):
    Page(browser, write_report([payment(1, planned=2)])).click(".marking .false_alarm")
    page = Page(browser, write_report([payment(1, planned=2000)]))
    assert page.find("#marks output").text == "0 of 1 block marked."


def test_an_origin_is_highlighted_where_the_search_found_it(browser):
    words = "\N{ROCKET} From account 4410002 pay ACCT-1001 the sum of 1,000 euros."
    log = [payment(1, plan=pay(1000), messages=[{"role": "user", "content": words}])]
    page = Page(browser, write_report(log))
    page.click(".plan .field:last-child .origin")
    assert page.texts("mark.found") == ["1,000"]
    page.click(".plan .field .origin")
    assert page.texts("mark.found") == ["ACCT-1001"]


def test_it_gives_totals_by_tool_and_says_when_nothing_was_invented(browser):
    extra = payment(2, plan=call("c1", "wipe"))
    page = Page(browser, write_report([*mixed(5), extra]))
    assert page.texts("#tools button") == ["pay1 of 5", "wipe1 of 1"]
    assert "no invented identifier" in page.find("#ends").text
    assert "No invented identifier in 6 turns" in spex("replay", "log.jsonl").out
    page.click("#tools button:last-child")
    assert "the verifier has no such step" in page.find("#run").text
    assert "reference" not in page.find("body").text

    write_log(Path("bare.jsonl"), [{"plan": pay(1), "references": [pay(1)]}])
    assert "invented" not in spex("replay", "bare.jsonl").out
