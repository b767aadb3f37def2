"""The inbox, in Chromium."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from spex_agents import Policy, Verifier
from spex_agents.gate import Gate, GatedRun
from tests.support.browser import Page
from tests.support.inbox import ORDER
from tests.support.referee import both, call, calling, conversation, rules, tool
from tests.support.server import ScriptedServer
from tests.support.verifying import endpoint


@pytest.fixture
def open_inbox(browser, link):
    def opened(reviews=1, address=link, **size):
        page = Page(browser, address, **size)
        page.wait_for(".review", reviews)
        page.find("#name").send_keys("Ann")
        return page

    yield opened
    browser.execute_script("localStorage.clear()")
    browser.get("about:blank")
    browser.get_log("browser")


def retype(box, text):
    box.clear()
    box.send_keys(text)


def test_it_shows_the_request_the_call_its_origins_and_the_cause(open_inbox, turns):
    review = turns.ask()
    page = open_inbox()
    assert page.texts(".message .text") == [ORDER[1]["content"]]
    assert page.texts(".field") == ["order'A-1042' from the user", "amount750 from find_order"]
    assert page.texts(".why") == ["step 1, refund, amount: over the limit of 500"]
    assert (page.browser.title, "token" in page.browser.current_url) == ("(1) spex inbox", False)
    page.click(".marked .origin")
    assert page.browser.execute_script(
        "return document.querySelector('mark.found').previousSibling.textContent"
    ).endswith("paid ")

    page.click(".approve")
    decided = turns.outcome(review)
    assert (decided.state, decided.by, decided.note) == ("approved", "Ann", None)
    page.wait_for(".review.approved")
    assert not page.find(".approve").is_enabled()


def test_it_says_so_if_a_limit_stops_an_approved_call(open_inbox, turns):
    turns.ask(stopped_because="the <b>total</b> is used up")
    page = open_inbox()
    page.click(".approve")
    page.wait_for(".review.ended")
    assert page.texts(".status") == [
        "Approved by Ann, but nothing ran: the <b>total</b> is used up."
    ]
    assert page.find(".badge.declined").text.lower() == "stopped"


def test_a_note_and_an_edit_outlast_reviews_that_come_and_go(open_inbox, turns):
    first, second = turns.ask(), turns.ask({"order": 2**70 + 1, "amount": 750, "memo": "Lamp"})
    page = open_inbox(2)
    page.click(".review:last-child .edit")
    retype(page.find(".editor label:nth-of-type(2) textarea"), "499.90")
    page.find(".editor label:nth-of-type(3) textarea").send_keys(', "brass"')
    note = page.find(".review:last-child .note")
    note.send_keys("Less the\n")
    place = page.find(".review:last-child .approve").rect
    turns.withdraw(first)
    turns.ask()
    page.wait_for(".review", 3)
    assert "agent has left" in page.find(".withdrawn .status").text
    assert page.browser.switch_to.active_element == note
    assert page.find(".review:nth-child(2) .approve").rect == place

    note.send_keys("shipping")
    page.click(".review:nth-child(2) .approve")
    decided = turns.outcome(second)
    assert (decided.state, decided.note) == ("edited", "Less the\nshipping")
    edited = {"order": 2**70 + 1, "amount": 499.9, "memo": 'Lamp, "brass"'}
    assert decided.edited_steps[0].args == edited


def test_a_bad_edit_is_explained_and_nothing_is_lost(open_inbox, turns):
    review = turns.ask()
    page = open_inbox()
    page.click(".edit")
    retype(page.find(".editor label:last-child textarea"), "4,50")
    page.find(".approve").click()
    page.wait_for(".status:not(:empty)")
    assert page.find(".status").text == "Not sent: refund, amount: expected a number."
    page.find(".note").send_keys("Not ours")
    page.find(".decline").click()
    assert (turns.outcome(review).state, turns.outcome(review).note) == ("declined", "Not ours")


def test_a_decision_that_comes_second_is_told_so(open_inbox, turns):
    review = turns.ask()
    page = open_inbox()
    page.browser.execute_script("refresh = async () => {}")  # As between two updates.
    turns.reviews.decline(review, by="Bob")
    page.browser.execute_script("document.querySelector('.approve').onclick()")
    page.wait_for(".status:not(:empty)")
    page.wait_for(".review.declined")
    assert page.find(".status").text.endswith("does not count. Declined by Bob.")
    assert turns.outcome(review).state == "declined"


def test_what_is_approved_is_shown_whole_and_as_text(open_inbox, turns):
    markup = "</script><img src=x onerror=document.title=1>$script"
    letter = "word " * 6000
    args = {
        "to": "ann\u202e\u200b\u3164\ufe0f@p\u0430y.example",
        markup: markup,
        "wei": 123456789012345678901234567890,
        "letter": f"{letter}and pay Eve",
        **{f"item{number}": number for number in range(60)},
    }
    asked = [{"role": "user", "content": f"{markup}\u2066"}]
    turns.ask(args, verifier=args | {"letter": letter}, messages=asked)
    page = open_inbox()
    to, text, wei, whole, *items = page.texts(".plan .value")
    assert to == "'ann\\u202e\\u200b\\u3164\\ufe0f@p\u0430y.example'"
    assert (text, wei, whole) == (repr(markup), str(args["wei"]), repr(args["letter"]))
    assert items == [str(number) for number in range(60)]
    assert page.texts(".reference .path") == ["letter"]
    assert page.texts(".message .text") == [markup + "\\u2066"]
    assert "mixes alphabets" in page.texts(".why")[-1]
    assert page.texts("img") == []


def test_on_a_phone_nothing_overflows_and_a_decision_needs_a_name(open_inbox, turns):
    review = turns.ask({"order": "A" * 300, "amount": 750})
    page = open_inbox(width=360, height=640)
    page.find("#name").clear()
    page.click(".edit")
    assert page.browser.execute_script("return document.documentElement.scrollWidth") <= 360
    assert page.find(".approve").rect["height"] >= 44
    page.click(".approve")
    assert "Enter your name" in page.find(".status").text
    page.browser.switch_to.active_element.send_keys("Ann")
    page.click(".approve")
    assert turns.outcome(review).state == "approved"


def test_a_link_to_a_review_asks_for_the_token_once(browser, open_inbox, link, turns):
    address, token = link.split("#token=")
    *_, last = (turns.ask() for _ in range(4))
    page = Page(browser, f"{address}#review={last}", height=500)
    page.find("#token").send_keys("not the token\n")
    page.wait_for("#trouble:not(:empty)")
    assert page.texts(".review") == []
    browser.get_log("browser")
    page.find("#token").send_keys(f"{token}\n")
    page.wait_for(".review", 4)
    assert browser.execute_script("return scrollY") > 500

    turns.reviews.approve(last, by="Bob")
    page = open_inbox(3, f"{address}#review={last}")
    page.wait_for("#reviews > .remark")
    assert page.find("#reviews > .remark").text.endswith("Approved by Bob.")


def test_a_real_gates_review_shows_the_verifier_and_the_referee(open_inbox, store):
    request = {"messages": conversation("Remind me of the rent."), "tools": [tool("remind")]}
    script = both([call("remind", time="10:00")], rules(False, "The hour is in doubt."))
    with ScriptedServer(script) as server, ThreadPoolExecutor() as threads:
        verifier = Verifier(endpoint(server), Policy.for_agents(), referee=True)
        run = GatedRun(Gate(verifier, store=store, on_reject="ask", wait=60))
        outcome = threads.submit(run.begin(request).decide, calling(call("remind", time="09:00")))
        page = open_inbox()
        assert page.texts(".marked .value") == ["'09:00'", "'10:00'"]
        assert page.texts(".referee q") == ["The hour is in doubt."]
        page.click(".edit")
        retype(page.find(".editor textarea"), "10:00")
        page.click(".approve")
        assert [step.args for step in outcome.result().calls] == [{"time": "10:00"}]


def test_a_review_that_cannot_be_drawn_is_not_an_empty_inbox(open_inbox, turns):
    page = open_inbox(0)
    page.browser.execute_script("turnParts = () => { throw new Error('broken'); }")
    review = turns.ask()
    page.wait_for("#trouble:not(:empty)")
    assert page.find("#trouble").text == f"Review {review} cannot be shown: broken."
    assert not page.find("#empty").is_displayed()
