"""What the report shows of the referee, of limits and of conversations, from a real gate's log."""

from pathlib import Path

import pytest

from spex_agents import Policy, Verifier
from spex_agents.gate import Approve, Gate, GatedRun
from tests.support.browser import Page
from tests.support.referee import both, call, calling, conversation, rules, tool
from tests.support.replay import write_report
from tests.support.server import ScriptedServer
from tests.support.verifying import endpoint

LOG = Path("plans.jsonl")
REQUEST = {
    "messages": conversation("Remind me of the rent."),
    "tools": [tool("remind"), tool("pay")],
}


def take_turn(gate, made, thread=None):
    run = GatedRun(gate, thread=thread)
    run.begin(REQUEST).decide(calling(made))
    return run


def refereed(allow, reason):
    with ScriptedServer(both([call("remind", time="10:00")], rules(allow, reason))) as server:
        verifier = Verifier(endpoint(server), Policy.for_agents(), referee=True)
        take_turn(Gate(verifier, log=LOG), call("remind", time="09:00"))
    return LOG


@pytest.mark.parametrize(("allow", "word"), [(True, "allowed"), (False, "refused")])
def test_it_says_what_the_referee_ruled_and_why(browser, allow, word):
    log = refereed(allow, "<b>The hour</b> is open.")
    page = Page(browser, write_report(log, policy="agents = true"))
    assert page.texts(".referee :is(b, q)") == [
        f"The referee {word} it",
        "<b>The hour</b> is open.",
    ]
    assert ("Excused: step 1, remind, time" in page.find(".referee").text) == allow
    assert page.texts(".chip.excused") == ["1 excused by the referee"] * allow
    assert page.texts(".marked .value") == ["'09:00'", "'10:00'"]
    shared = write_report(log, "--no-conversations", policy="agents = true")
    assert "is open" not in shared.read_text()


def test_it_shows_a_total_with_what_was_spent_and_who_approved(browser):
    limit = {
        "tool": "pay",
        "field": "amount",
        "max_total": 100,
        "per": "thread",
        "otherwise": "ask",
    }
    gate = Gate(None, log=LOG, policy=Policy(limits=[limit]), on_reject="interrupt")
    take_turn(gate, call("pay", amount=70), "desk")
    take_turn(gate, call("pay", amount=60), "desk").resolve([Approve(by="Ann", note="Once.")])
    policy = "[[limits]]\n" + "\n".join(f"{key} = {value!r}" for key, value in limit.items())
    page = Page(browser, write_report(LOG, policy=policy))
    assert page.find("#changes").text.startswith("1 conversation: 1 ")
    page.click("#fields button")
    assert page.find(".why").text.endswith("(so far 70)")
    assert page.find(".event small").text.startswith("Ann")
    assert "Ann" not in write_report(LOG, "--no-conversations", policy=policy).read_text()
