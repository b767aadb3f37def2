"""A policy's limits in the proxy, and the proxy's own bounds."""

import threading
from concurrent.futures import ThreadPoolExecutor

from spex_agents import Policy
from spex_agents.proxy import bodies, slots
from tests.support.payments import ASK, BAD, GOOD, Bank, pays
from tests.support.proxy import PATHS, Proxy, eventually, request_for

ONE_A_THREAD = [{"tool": "pay", "max_calls": 1, "per": "thread"}]


def status(proxy, thread=None, **fields):
    headers = {"x-spex-thread": thread} if thread else {}
    body = request_for("chat", **fields)
    return proxy.request("POST", PATHS["chat"], json=body, headers=headers).status_code


def test_a_limit_holds_with_no_verifier(way):
    policy = Policy(limits=[{"tool": "pay", "field": "amount", "max": 20}])
    proxy = Proxy(Bank(), None, policy=policy)
    assert "over_limit" in proxy.post(*way).text
    assert proxy.sent_no_call()


def test_a_named_thread_has_its_own_count():
    proxy = Proxy(Bank(), None, policy=Policy(limits=ONE_A_THREAD))
    assert [status(proxy, thread) for thread in "aab"] == [200, 403, 200]


def test_with_no_name_the_calls_in_the_conversation_count():
    proxy = Proxy(Bank(), None, policy=Policy(limits=ONE_A_THREAD))
    assert [status(proxy), status(proxy)] == [200, 200], "two customers shared a count"
    call = {"id": "c1", "type": "function", "function": {"name": "pay", "arguments": "{}"}}
    paid = [{"role": "assistant", "tool_calls": [call]}, {"role": "tool", "content": "paid"}]
    assert status(proxy, messages=[*ASK["messages"], *paid, *ASK["messages"]]) == 403


def test_a_choice_that_is_not_delivered_is_not_counted():
    def with_a_bad_choice(body):
        (good,) = body["choices"]
        bad = {"name": "pay", "arguments": f'{{"to": "{BAD["to"]}", "amount": 25}}'}
        message = {"tool_calls": [{"id": "c2", "type": "function", "function": bad}]}
        return body | {"choices": [good, good | {"index": 1, "message": message}]}

    bank = Bank(pays(GOOD, edit=with_a_bad_choice))
    proxy = Proxy(bank, bank.verifier(Policy(exact=True, limits=ONE_A_THREAD)))
    assert status(proxy, "a", n=2) == 403
    bank.solver = pays(GOOD)
    assert status(proxy, "a") == 200


def test_turns_past_the_bound_get_a_status_that_clients_retry(monkeypatch):
    monkeypatch.setattr(slots, "QUEUE_SECONDS", 0.05)
    may_answer = threading.Event()
    bank = Bank(checker=lambda body: may_answer.wait(20) and pays(GOOD))
    proxy = Proxy(bank, bank.verifier(), max_turns=2, unsafe_fail_open=True)
    with ThreadPoolExecutor() as pool:
        first = [pool.submit(status, proxy) for _ in range(2)]
        eventually(lambda: len(bank.asked["checker"]) == 2)
        refused = proxy.post("chat", stream=True)
        assert proxy.request("GET", "/health").status_code == 200
        may_answer.set()
    assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
    assert ([turn.result() for turn in first], len(bank.asked["solver"])) == ([200, 200], 2)
    assert status(proxy) == 200
    assert 'errors_total{code="overloaded_error"} 1' in proxy.request("GET", "/metrics").text


def test_a_request_that_stalls_is_dropped(monkeypatch):
    monkeypatch.setattr(bodies, "STALL_SECONDS", 0.05)
    bank = Bank()
    with Proxy(bank, bank.verifier()).connect() as connection:
        connection.sendall(b"POST /v1/messages HTTP/1.1\r\nHost: x\r\nContent-Length: 99\r\n\r\n{")
        assert connection.recv(100).startswith(b"HTTP/1.1 408 ")
