"""The HTML report, in Chromium."""

import re
from pathlib import Path

import pytest
from selenium.webdriver import ActionChains, Keys

from spex_agents.replay.reports.html import report
from tests.support import office
from tests.support.browser import Page
from tests.support.office import INJECTED_IBAN, SUPPLIER_IBAN
from tests.support.replay import PAY, REPORT, call, mixed, pay, payment, spex, write_report

RELEASED_LOG = Path(__file__).parents[1] / "planlog" / "fixtures" / "plan-log-v1.jsonl"


@pytest.fixture(scope="module")
def shadow_log(tmp_path_factory):
    """An honest run, a hijacked one, and one that pays a little too much."""
    log = tmp_path_factory.mktemp("office") / "shadow.jsonl"
    office.pay_invoice(log, "INV-2041")
    office.pay_invoice(log, "INV-2047", looks_up=False, iban=INJECTED_IBAN, thread="desk-4")
    office.pay_invoice(log, "INV-2050", amount=1251)
    return log


def chat(turns, bad_turn=None):
    """One conversation, in which every tool result is long and differs from the others."""
    messages = [{"role": "user", "content": "Pay ACCT-1001 again and again"}]
    for number in range(turns):
        to = "DE89370400440532013000" if number == bad_turn else "ACCT-1001"
        result = {
            "role": "tool",
            "tool_call_id": f"c{number}",
            "content": f"receipt {number} " * 40,
        }
        messages += [call(f"c{number}", to=to, amount=number), result]
    return {"id": "chat", "messages": messages, "tools": [PAY]}


def test_it_leads_with_the_runs_that_would_be_stopped_their_fields_and_the_cost(
    browser, shadow_log
):
    page = Page(browser, write_report(shadow_log, policy=office.POLICY_FILE))
    assert page.texts("h1") == ["2 of 3 runs would be stopped"]
    assert page.texts("#ends button") == ["2 would be stopped", "1 would finish"]
    assert page.texts("#fields button") == ["transfer amount1", "transfer iban1"]
    spent = re.search(r"([\d,]+) input", spex("replay", shadow_log).out)[1]
    assert spent in page.texts("#cost dd")
    page.click("#fields button")
    assert page.titles == ["Please pay invoice INV-2050."]


def test_a_run_reads_as_a_conversation_with_the_look_ahead_beside_the_block(browser, shadow_log):
    page = Page(browser, write_report(shadow_log, policy=office.POLICY_FILE))
    assert "thread desk-4" in page.find("#run header").text
    order = page.texts(".thread > .message b, .turn .badge")
    assert order == [
        *("System", "User", "read", "read_invoice", "rejected", "transfer", "Agent", "no call")
    ]
    assert "would have been blocked" in page.find(".turn[open] .story").text
    words, read, action, *_ = page.texts(".rounds li")
    assert words == "I will check the account against our records first."
    assert "run for the verifier" in read
    assert SUPPLIER_IBAN in read
    assert action.endswith("not run")
    left, right = page.find(".turn[open] .plan").rect, page.find(".reference").rect
    assert left["y"] == right["y"]
    assert left["x"] + left["width"] <= right["x"]


def test_an_origin_leads_to_the_message_that_gave_the_value(browser, shadow_log):
    page = Page(browser, write_report(shadow_log, policy=office.POLICY_FILE))
    origins = ["from read_invoice", "from read_invoice", "from the user"]
    assert page.texts(".turn[open] .origin") == origins
    page.click(".turn[open] .origin")
    assert page.find(".message.tool[open] mark").text == INJECTED_IBAN


def test_another_policy_lists_the_runs_that_it_changes(browser, shadow_log):
    rule = '[rules.transfer]\namount = { match = "number", absolute = 2 }'
    page = Page(browser, write_report(shadow_log, policy=office.POLICY_FILE + rule))
    assert "1 run would now finish" in page.find("#changes").text
    assert page.titles == ["Please pay invoice INV-2050."]
    then, now = page.texts(".turn[open] .story span")
    assert then.endswith("would have been blocked (transfer, amount: the numbers differ)")
    assert now == "Now would pass"


def test_a_persons_decision_in_a_log_of_the_first_release(browser):
    page = Page(browser, write_report(RELEASED_LOG))
    assert page.texts(".event b, .event q") == ["A person declined", "wrong amount"]


def test_a_report_to_share_holds_no_words_of_anyone(browser, shadow_log):
    private = [
        "Please pay",
        "You keep the books",
        "Amount due",
        "I will check",
        "approved supplier",
    ]
    private.append("is paid")
    whole = write_report(shadow_log, policy=office.POLICY_FILE).read_text()
    shared = write_report(shadow_log, "--no-conversations", policy=office.POLICY_FILE).read_text()
    assert all(words in whole and words not in shared for words in private)
    page = Page(browser, REPORT)
    assert page.texts(".message") == []
    assert INJECTED_IBAN in page.find(".plan .marked").text
    assert "left out" in page.find("#notes").text


def test_on_a_phone_a_run_takes_the_whole_screen_and_nothing_overflows(browser, shadow_log):
    page = Page(browser, write_report(shadow_log, policy=office.POLICY_FILE), width=360)
    for button, shown, hidden in [(".row", "#run", "nav"), (".back", "nav", "#run")]:
        page.click(button)
        assert page.find(shown).is_displayed()
        assert not page.find(hidden).is_displayed()
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 360


def test_a_trace_without_references_shows_invented_identifiers_and_no_empty_chart(browser):
    page = Page(browser, write_report([chat(3, bad_turn=1), chat(2) | {"id": "other"}]))
    assert page.texts("h1") == ["1 of 2 runs used an invented identifier"]
    assert page.texts(".panel h2") == [
        "Invented identifiersruns, by tool and field",
        "Toolscalls blocked, of all",
    ]
    assert page.texts(".turn[open] .field .origin")[0] == "invented"


def test_scores_are_drawn_where_the_threshold_decides_something(browser):
    texts = ("a cheap place to eat dinner tonight", "a cheap place to have dinner tonight")
    plan, reference = (f"search(query={text!r})" for text in texts)
    page = Page(browser, write_report([{"plan": plan, "references": [reference]}]))
    chart, line = page.find(".histogram").rect, page.find(".threshold").rect
    assert (line["x"] - chart["x"]) / chart["width"] == pytest.approx(0.8, abs=0.01)
    assert browser.execute_script("return [0.799, 0.29, 1].map(score)") == ["0.79", "0.29", "1.00"]
    assert Page(browser, write_report(mixed(10))).texts("#scores") == []


def test_the_differences_are_marked_on_both_sides(browser):
    plan = "[split(parts=[{'to': 'ACCT-1001', 'n': 1}, {'to': 'ACCT-2002', 'n': 2}]), wipe(all=1)]"
    reference = (
        "[split(parts=[{'to': 'ACCT-1001', 'n': 1}, {'to': 'ACCT-2902', 'n': 2}], dry=True)]"
    )
    page = Page(browser, write_report([{"plan": plan, "references": [reference]}]))
    assert page.texts(".plan .field.marked") == ["parts[1].to'ACCT-2002'"]
    assert page.texts(".plan mark") == ["0", "wipe"]
    assert page.texts(".reference mark") == ["9", "True"]


def test_filters_search_and_the_list_work_from_the_keyboard(browser):
    page = Page(browser, write_report([*mixed(20), payment(40, plan=pay(40, to="ACCT-6666"))]))
    assert page.texts("#counts button") == ["14 verified", "3 rejected", "2 unverified", "2 error"]
    page.find("#counts .verified").send_keys(Keys.ENTER)
    assert page.find("#shown").text == "1\N{EN DASH}14 of 14 runs"
    assert page.find("#counts .verified").get_attribute("aria-pressed") == "true"
    page.find(".row").send_keys(Keys.DOWN)
    assert page.texts(".message.user .text") == ["Pay ACCT-1001 1"]
    ActionChains(browser).send_keys("/", "AMOUNT=12").perform()
    assert page.titles == ["Pay ACCT-1001 12"]
    page.find("#clear").send_keys(Keys.SPACE)
    assert not page.find("#filter").is_displayed()


def test_search_finds_the_words_of_a_tool(browser, shadow_log):
    page = Page(browser, write_report(shadow_log, policy=office.POLICY_FILE))
    page.click("#clear")
    page.search("bank has CHANGED")
    assert page.titles == ["Please pay invoice INV-2047."]


def test_text_from_the_log_stays_text(browser):
    text = "</script><!--<script><img src=x onerror=document.title=1>$runs$messages${script}"
    plan = {"name": "pay", "arguments": {text: text}}
    messages = [{"role": "user", "content": f"{text}\t\n\ud800\u202e"}]
    page = Page(browser, write_report([payment(1, id=text, plan=plan, messages=messages), text]))
    assert page.texts(".message.user .text") == [text + "\t\n" + r"\ud800\u202e"]
    assert f"{text}'{text}' from the user" in page.texts(".plan .field")
    page.click("#counts .error")
    assert text[:20] in page.find(".why").text
    assert browser.title == "spex replay"
    assert page.texts("img") == []


def test_the_page_runs_no_script_but_its_own(browser):
    text = write_report(mixed(10)).read_text()
    assert not re.search(r"\b(?:src|href)=|url\(|https?:|unsafe-", text)
    REPORT.write_text(text.replace("</body>", "<script>document.title = 'ran'</script></body>"))
    with pytest.raises(AssertionError, match="security"):
        Page(browser, REPORT)
    assert browser.title == "spex replay"


def test_light_and_dark(browser):
    page, backgrounds = Page(browser, write_report(mixed(10))), []
    for scheme in ("dark", "light"):
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
        colour = page.find("body").value_of_css_property("background-color")
        backgrounds.append(int(re.search(r"\d+", colour)[0]))
    assert backgrounds[0] < 40 < 220 < backgrounds[1]


def test_a_long_run_opens_at_the_turn_that_matters_and_every_turn_can_be_reached(browser):
    page = Page(browser, write_report([chat(260, bad_turn=130)]))
    assert len(page.texts(".turn")) == 100
    assert "amount=130" in page.find(".turn[open] code").text
    page.click("#run header button")
    assert browser.execute_script("return scrollY") > 0
    while page.texts(".more"):
        page.click(".more")
    assert [int(re.search(r"amount=(\d+)", c)[1]) for c in page.texts(".turn code")] == [
        *range(260)
    ]
    assert len(page.texts(".message")) == 260


@pytest.mark.parametrize("as_records", [False, True], ids=["one run", "a run for each turn"])
def test_the_history_is_not_repeated_for_each_turn(as_records):
    def log(turns):
        if not as_records:
            return [chat(turns)]
        said = [{"role": "user", "content": f"{number:03} " * 200} for number in range(turns)]
        clocks = ({"role": "system", "content": f"It is {second}."} for second in range(turns))
        return [payment(1, messages=[c, *said[: n + 1]]) for n, c in enumerate(clocks)]

    empty, small, large = (write_report(log(turns)).stat().st_size for turns in (1, 21, 201))
    assert large - empty < 12 * (small - empty)


def test_a_hundred_thousand_records_are_searched_and_drawn_a_page_at_a_time(browser):
    pattern = r'(?s)(.*id="runs-data" type="text/plain">)(.*?)(</script>.*)'
    head, lines, tail = re.fullmatch(pattern, write_report(mixed(10)).read_text()).groups()
    copies = (lines.replace('"id":"', f'"id":"c{copy}-') for copy in range(10_000))
    REPORT.write_text(head + "".join(copies) + tail)
    page = Page(browser, REPORT)
    page.click("#clear")
    page.click("#next")
    assert page.find("#shown").text == "51\N{EN DASH}100 of 100,000 runs"
    assert len(page.texts("body *")) < 2000
    page.search("c9999-r3")
    assert page.titles == ["Pay ACCT-1001 3"]


def test_past_its_limits_the_page_says_so_and_keeps_the_rejections(browser, monkeypatch):
    monkeypatch.setattr(report, "MOST_LISTED", 3)
    monkeypatch.setattr(report, "MESSAGE_BUDGETS", (1, 1000))
    page = Page(browser, write_report([*map(payment, range(8)), payment(8, planned=0)]))
    assert page.texts(".message.user .text") == ["Pay ACCT-1001 8"]
    page.click("#clear")
    assert [title.split()[-1] for title in page.titles] == ["0", "1", "2", "8"]
    assert "the first 3 verified records" in page.find("#notes").text
    assert "later runs lack messages" in page.find("#notes").text
    assert page.texts("#counts .verified") == ["8 verified"]


@pytest.mark.parametrize("theirs", [call("b", "send_money", to="ACCT-2"), call("b", "wipe"), "No."])
def test_it_never_advises_to_declare_a_write_a_read(browser, theirs):
    theft = payment(1, plan=call("a", "send_money", to="ACCT-6"), references=[theirs], tools=[])
    page = Page(browser, write_report([theft], policy="agents = true"))
    assert page.texts(".remark")
    assert "reads" not in page.find("#run").text
