"""When each part of a stream reaches the client, and what happens when either side leaves."""

import json
import threading

import pytest

from spex_agents.proxy import downstream, upstream
from tests.support.payments import GOOD, OTHER, Bank, outcomes, pays, records
from tests.support.proxy import SDK_ERRORS, Proxy, error_in, events_in, eventually
from tests.support.server import Reply

TEXT = "One moment."


def read_until(lines, text):
    seen = ""
    while text not in seen:
        seen += next(lines) + "\n"
    return seen


def position_of(events, text):
    return next(at for at, event in enumerate(events) if text in json.dumps(event))


def waits_for(signal, reply):
    return lambda body: signal.wait(20) and reply


def test_text_arrives_while_the_upstream_is_still_writing(api):
    has_arrived = threading.Event()

    def pause_after_the_first_word(events):
        at = position_of(events, '"One m"') + 1
        yield from events[:at]
        if has_arrived.wait(20):
            yield from events[at:]

    bank = Bank(Reply(text=TEXT, edit=pause_after_the_first_word))
    with Proxy(bank, bank.verifier()).open_stream(api) as response:
        lines = response.iter_lines()
        read_until(lines, "One m")
        has_arrived.set()
        rest = "\n".join(lines)
    assert "oment." in rest
    assert "upstream_failed" not in rest


def test_a_call_waits_for_its_verdict_on_a_connection_that_is_kept_alive(api, monkeypatch):
    monkeypatch.setattr(downstream, "KEEP_ALIVE_SECONDS", 0.005)
    may_answer = threading.Event()
    bank = Bank(pays(GOOD, text=TEXT), waits_for(may_answer, pays(GOOD)))
    proxy = Proxy(bank, bank.verifier())
    with proxy.open_stream(api) as response:
        lines = response.iter_lines()
        read_until(lines, "oment.")
        eventually(lambda: bank.asked["checker"])
        before = proxy.sent.count(b": keep-alive")
        eventually(lambda: proxy.sent.count(b": keep-alive") > before)
        assert proxy.sent_no_call()
        may_answer.set()
        assert "pay" in "\n".join(lines)


def test_the_sdks_ignore_keep_alives(api, monkeypatch):
    monkeypatch.setattr(downstream, "KEEP_ALIVE_SECONDS", 0.005)
    bank = Bank(checker=pays(GOOD, delay=0.05))
    proxy = Proxy(bank, bank.verifier())
    proxy.run(api, stream=True)
    assert bank.paid == [GOOD]
    assert b": keep-alive" in proxy.sent


def test_an_honest_answer_arrives_as_the_upstream_sent_it(way):
    sent = []
    bank = Bank(pays(GOOD, OTHER, text=TEXT, edit=lambda it: sent.append(it) or it))
    bank.checker = pays(GOOD, OTHER)
    response = Proxy(bank, bank.verifier()).post(*way, stream_options={"include_usage": True})
    if way[1]:
        expected = [each if isinstance(each, dict) else "[DONE]" for each in sent[0]]
        assert events_in(response.text) == expected
    else:
        assert response.text == json.dumps(sent[0])


def test_a_stream_that_breaks_at_any_point_gives_an_error_and_no_call(api):
    bank = Bank()
    lengths = []
    bank.solver = pays(GOOD, text=TEXT, edit=lambda events: lengths.append(len(events)) or events)
    Proxy(bank, bank.verifier()).post(api, stream=True)
    bank.asked["checker"].clear()
    # A Chat stream is whole once it has its finish_reason, since some servers send no [DONE].
    for length in range(lengths[0] - (api == "chat")):
        bank.solver = pays(GOOD, text=TEXT, edit=lambda events, n=length: events[:n])
        proxy = Proxy(bank, bank.verifier())
        with pytest.raises(SDK_ERRORS) as caught:
            proxy.run(api, stream=True)
        assert error_in(caught.value)["type"] == "upstream_failed"
        assert proxy.sent_no_call()
    assert (bank.paid, bank.asked["checker"]) == ([], [])


def test_a_connection_that_drops_is_logged_as_a_blocked_call(api, log):
    bank = Bank(pays(GOOD, headers={"Content-Length": 10**6}, edit=lambda events: events[:-1]))
    with pytest.raises(SDK_ERRORS, match="broke off its stream"):
        Proxy(bank, bank.verifier(), log).run(api, stream=True)
    assert bank.paid == []
    assert outcomes(log) == [("blocked", "unreadable_plan")]


OVERLOADED = {"type": "overloaded_error", "code": "overloaded", "message": "Try later."}


@pytest.mark.parametrize(
    ("api", "event"),
    [
        ("chat", {"error": OVERLOADED}),
        ("chat", {"error": OVERLOADED, "choices": [{"delta": {"tool_calls": [{"index": 0}]}}]}),
        ("messages", {"type": "error", "error": OVERLOADED}),
        ("responses", {"type": "error", "error": OVERLOADED}),
        ("responses", {**OVERLOADED, "type": "error"}),
        ("responses", {"type": "response.failed", "response": {"error": OVERLOADED}}),
    ],
)
def test_an_error_inside_a_stream_is_passed_on_without_the_call(api, event):
    bank = Bank(pays(GOOD, edit=lambda events: [*events[:-1], event]))
    proxy = Proxy(bank, bank.verifier())
    with pytest.raises(SDK_ERRORS) as caught:
        proxy.run(api, stream=True)
    assert error_in(caught.value)["code"] == "overloaded"
    assert proxy.sent_no_call()


def test_an_answer_past_the_limit_is_refused(way, monkeypatch):
    monkeypatch.setattr(upstream, "MAX_ANSWER_BYTES", 2000)
    bank = Bank(pays(*[GOOD] * 30))
    with pytest.raises(SDK_ERRORS, match="over the limit"):
        Proxy(bank, bank.verifier()).run(*way)
    assert (bank.paid, len(bank.asked["solver"])) == ([], 1)


def test_a_client_that_leaves_closes_the_upstream_stream(api):
    was_closed = threading.Event()

    def endless(events):
        at = position_of(events, '"One m"')
        yield from events[:at]
        try:
            while not was_closed.wait(0.005):
                yield events[at]
        finally:
            was_closed.set()

    bank = Bank(Reply(text=TEXT, edit=endless))
    with Proxy(bank, bank.verifier()).open_stream(api) as response:
        read_until(response.iter_lines(), "One m")
    assert was_closed.wait(20)


def test_a_client_that_leaves_ends_the_wait_for_a_verdict(way, log):
    may_answer = threading.Event()
    bank = Bank(checker=waits_for(may_answer, pays(GOOD)))
    proxy = Proxy(bank, bank.verifier(), log)
    with proxy.raw_request(*way):
        eventually(lambda: bank.asked["checker"])
    eventually(lambda: log.exists() and log.read_text().endswith("\n"), seconds=10)
    may_answer.set()
    (record,) = records(log)
    assert record["action"] == "blocked"
    assert "cancelled" in record["verdict"]["reason"]
    assert proxy.sent_no_call()
