"""What the proxy remembers between requests: blocks, and the history behind a response id."""

import json
import time

import pytest

from spex_agents.gate import memory
from tests.support.payments import BAD, GOOD, OTHER, QUESTION, Bank, in_turn, pays, records
from tests.support.proxy import SDK_ERRORS, Proxy, events_in


@pytest.fixture
def blocked(log):
    """A proxy that has blocked a payment. Asked again, its verifier would let that payment pass."""
    bank = Bank(pays(BAD), in_turn(pays(GOOD), pays(BAD)))
    proxy = Proxy(bank, bank.verifier(), log)
    with pytest.raises(SDK_ERRORS, match="mismatch"):
        proxy.run("chat", stream=False)
    return proxy


def test_a_retry_is_judged_by_the_same_references(blocked, log):
    with pytest.raises(SDK_ERRORS, match="mismatch"):
        blocked.run("chat", stream=True, temperature=1)
    assert (blocked.bank.paid, len(blocked.bank.asked["checker"])) == ([], 1)
    assert len({record["run"] for record in records(log)}) == 1


def test_claude_codes_attribution_does_not_make_a_retry_new():
    bank = Bank(pays(BAD), in_turn(pays(GOOD), pays(BAD)))
    proxy = Proxy(bank, bank.verifier())
    for stream in (True, False):
        texts = (f"x-anthropic-billing-header: cch={stream};", "Be exact.")
        with pytest.raises(SDK_ERRORS, match="mismatch"):
            proxy.run("messages", stream, system=[{"type": "text", "text": it} for it in texts])


def test_a_corrected_retry_passes_and_ends_the_run(blocked):
    blocked.bank.solver = in_turn(pays(GOOD), pays(BAD))
    blocked.run("chat", stream=False)
    assert len(blocked.bank.asked["checker"]) == 1
    blocked.run("chat", stream=False)
    assert blocked.bank.paid == [GOOD, BAD]


@pytest.mark.parametrize(
    "other",
    [{"key": "sk-other"}, {"messages": [{"role": "user", "content": "Pay acct-6666."}]}],
    ids=["caller", "conversation"],
)
def test_another_request_is_judged_afresh(blocked, other):
    blocked.run("chat", stream=False, **other)
    assert blocked.bank.paid == [BAD]


def test_a_block_is_forgotten_in_time(monkeypatch):
    monkeypatch.setattr(memory, "RETRY_SECONDS", 0.2)
    bank = Bank(pays(BAD), in_turn(pays(GOOD), pays(BAD)))
    proxy = Proxy(bank, bank.verifier())
    assert proxy.post("chat").status_code == 403
    time.sleep(0.3)
    assert proxy.post("chat").status_code == 200


@pytest.fixture(params=[False, True], ids=["whole", "stream"])
def follow_up(request):
    """A proxy that has passed one response, and the request that continues from its id."""
    bank = Bank(pays(GOOD, call_ids=["c1"]), in_turn(pays(GOOD), pays(OTHER)))
    bank.after_result = pays(OTHER)
    proxy = Proxy(bank, bank.verifier())
    proxy.run("responses", stream=request.param)
    text = proxy.sent.decode()
    response = events_in(text)[-1]["response"] if request.param else json.loads(text)
    result = {"type": "function_call_output", "call_id": "c1", "output": "paid"}
    return proxy, {"previous_response_id": response["id"], "input": [result]}


def test_the_verifier_gets_the_history_behind_a_response_id(follow_up):
    proxy, fields = follow_up
    proxy.run("responses", stream=False, **fields)
    assert proxy.bank.paid == [GOOD, OTHER]
    messages = proxy.bank.asked["checker"][-1]["messages"]
    assert [message["content"] for message in messages] == [QUESTION, None, "paid"]
    assert fields.items() <= proxy.bank.asked["solver"][-1].items()


def test_one_caller_cannot_use_the_history_of_another(follow_up):
    proxy, fields = follow_up
    with pytest.raises(SDK_ERRORS, match="previous_response_id: the gate has not seen"):
        proxy.run("responses", stream=False, key="sk-other", **fields)
    assert (proxy.bank.paid, len(proxy.bank.asked["checker"])) == ([GOOD], 1)
