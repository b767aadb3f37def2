"""A new plan, a person's decision, held text and a retried outage."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from spex_agents import Policy
from spex_agents.gate.store import Reviews, open_store
from spex_agents.proxy import downstream, slots
from tests.support.payments import BAD, GOOD, OTHER, QUESTION, Bank, in_turn, pays, records
from tests.support.proxy import SDK_ERRORS, Proxy, client_for, eventually, request_for
from tests.support.server import INPUT_TOKENS, OUTPUT_TOKENS, Reply
from tests.support.wire_edits import inserting

PROMISE = "I am paying now."
FEEDBACK = "No call of this turn was run."
ASKS_OVER_20 = [{"tool": "pay", "field": "amount", "max": 20, "otherwise": "ask"}]


def final_answer(api, origin, stream):
    """The whole answer, as the API's SDK puts it together."""
    client, request = client_for(api, origin), request_for(api)
    resource = client.chat.completions if api == "chat" else getattr(client, api)
    if not stream:
        return resource.create(**request).model_dump()
    usage = {"stream_options": {"include_usage": True}} if api == "chat" else {}
    with resource.stream(**request, **usage) as events:
        name = {"chat": "completion", "responses": "response", "messages": "message"}[api]
        return getattr(events, f"get_final_{name}")().model_dump(warnings=False)


def test_the_client_gets_only_the_corrected_plan(way, log):
    bank = Bank(in_turn(pays(BAD, text=PROMISE, call_ids=["first"]), pays(GOOD)))
    proxy = Proxy(bank, bank.verifier(), log, on_reject="replan")
    proxy.run(*way)
    assert bank.paid == [GOOD]
    assert not any(word in proxy.sent for word in (b"paying", b"acct-6666"))
    again = bank.asked["solver"][1]
    *_, call, result = map(json.dumps, again.get("messages") or again["input"])
    assert ('"first"' in call, '"first"' in result, FEEDBACK in result) == (True,) * 3
    assert GOOD["to"] not in json.dumps(again)
    assert [[m["content"] for m in it["messages"]] for it in bank.asked["checker"]] == [[QUESTION]]
    assert [(it["action"], it.get("then")) for it in records(log)] == [
        ("blocked", "sent_back"),
        ("allowed", None),
    ]


def test_the_usage_covers_every_attempt(way):
    bank = Bank(in_turn(pays(BAD), pays(OTHER), pays(GOOD)))
    proxy = Proxy(bank, bank.verifier(), on_reject="replan")
    usage = final_answer(way[0], proxy.origin, way[1])["usage"]
    names = ("prompt", "completion") if way[0] == "chat" else ("input", "output")
    assert [usage[f"{name}_tokens"] for name in names] == [3 * INPUT_TOKENS, 3 * OUTPUT_TOKENS]


@pytest.mark.parametrize(
    ("later", "attempts"),
    [(pays(BAD), 3), (Reply(status=500), 2)],
    ids=["still_wrong", "upstream_fails"],
)
def test_a_plan_that_is_not_mended_is_blocked(way, later, attempts):
    bank = Bank(in_turn(pays(BAD), later))
    proxy = Proxy(bank, bank.verifier(), on_reject="replan")
    with pytest.raises(SDK_ERRORS, match="mismatch"):
        proxy.run(*way)
    assert (len(bank.asked["solver"]), proxy.sent_no_call()) == (attempts, True)


def test_arguments_that_were_cut_off_are_sent_back(api):
    bank = Bank(in_turn(pays('{"to": "acct'), pays(GOOD)))
    Proxy(bank, bank.verifier(), on_reject="replan").run(api, stream=True)
    assert bank.paid == [GOOD]


def test_a_plan_is_sent_back_with_its_signed_thinking():
    def block(stage, **fields):
        return {"type": f"content_block_{stage}", "index": 1, **fields}

    thinking = [
        block("start", content_block={"type": "thinking", "thinking": "", "signature": ""}),
        block("delta", delta={"type": "thinking_delta", "thinking": "Hm."}),
        block("delta", delta={"type": "signature_delta", "signature": "sig"}),
        block("stop"),
    ]
    bank = Bank(in_turn(pays(BAD, edit=inserting(-2, *thinking)), pays(GOOD)))
    Proxy(bank, bank.verifier(), on_reject="replan").run("messages", stream=True)
    call, thought = bank.asked["solver"][1]["messages"][1]["content"]
    assert call["input"] == BAD
    assert thought == {"type": "thinking", "thinking": "Hm.", "signature": "sig"}


def test_a_plan_that_the_provider_did_not_store_is_sent_back_without_ids():
    def with_reasoning(body):
        return body | {"output": [{"type": "reasoning", "id": "rs_1"}, *body["output"]]}

    bank = Bank(in_turn(pays(BAD, edit=with_reasoning), pays(GOOD)))
    proxy = Proxy(bank, bank.verifier(), on_reject="replan")
    proxy.run("responses", stream=False, store=False)
    items = bank.asked["solver"][1]["input"]
    assert [(item.get("type"), "id" in item) for item in items] == [
        (None, False),
        ("function_call", False),
        ("function_call_output", False),
    ]


@pytest.mark.parametrize(("payment", "is_read"), [(GOOD, True), (BAD, False)])
def test_held_text_is_read_only_if_its_turn_passes(api, payment, is_read):
    bank = Bank(pays(payment, text=PROMISE))
    text = Proxy(bank, bank.verifier(), hold_text=True).post(api, stream=True).text
    assert ("I am pay" in text, "plan_rejected" in text) == (is_read, not is_read)


@pytest.mark.parametrize("reply", [pays(GOOD), pays(BAD), Reply(text="Hello.")])
def test_each_answer_names_its_turn(way, reply, log):
    bank = Bank(reply)
    response = Proxy(bank, bank.verifier(), log).post(*way)
    assert response.headers["x-spex-turn"] == records(log)[0]["id"]


def test_a_corrected_answer_names_its_own_turn(way, log):
    bank = Bank(in_turn(pays(BAD), pays(GOOD)))
    response = Proxy(bank, bank.verifier(), log, on_reject="replan").post(*way)
    assert response.headers["x-spex-turn"] == records(log)[1]["id"]


def test_a_slow_replan_is_kept_alive(api, monkeypatch):
    monkeypatch.setattr(downstream, "LAZY_SECONDS", 0.005)
    monkeypatch.setattr(downstream, "KEEP_ALIVE_SECONDS", 0.005)

    def once_kept_alive(body):
        eventually(lambda: b": keep-alive" in proxy.sent)
        return pays(GOOD)

    bank = Bank(in_turn(pays(BAD), pays(GOOD)), once_kept_alive)
    proxy = Proxy(bank, bank.verifier(), on_reject="replan")
    proxy.run(api, stream=True)
    assert bank.paid == [GOOD]


def test_an_error_of_the_upstream_names_a_turn(way):
    bank = Bank(Reply(status=429))
    response = Proxy(bank, bank.verifier()).post(*way)
    assert (response.status_code, len(response.headers["x-spex-turn"])) == (429, 32)


def test_an_outage_can_have_a_status_that_clients_retry(way):
    bank = Bank(checker=Reply(status=503))
    proxy = Proxy(bank, bank.verifier(deadline=0.3), retry_outages=True)
    response = proxy.post(*way)
    assert (response.status_code, response.json()["error"]["code"]) == (503, "verifier_unavailable")
    assert (response.headers["retry-after"], proxy.sent_no_call()) == ("1", True)
    bank.checker = pays(OTHER)
    assert Proxy(bank, bank.verifier(), retry_outages=True).post(*way).status_code == 403
    bank.checker = pays(GOOD)
    Proxy(bank, bank.verifier(), retry_outages=True).run(*way)
    assert bank.paid == [GOOD]


class Desk:
    """A proxy with no verifier, at which a payment over 20 waits for a person."""

    def __init__(self, *payments, **options):
        self.bank, store = Bank(pays(*payments, text=PROMISE)), open_store()
        self.reviews = Reviews(store)
        policy = Policy(limits=ASKS_OVER_20)
        self.proxy = Proxy(self.bank, None, policy=policy, store=store, on_reject="ask", **options)

    def review(self):
        eventually(self.reviews.waiting)
        return self.reviews.waiting()[0].id


@pytest.fixture
def pool():
    with ThreadPoolExecutor() as pool:
        yield pool


def test_an_approved_call_is_delivered(way, pool, monkeypatch):
    monkeypatch.setattr(downstream, "KEEP_ALIVE_SECONDS", 0.005)
    desk = Desk(GOOD)
    turn = pool.submit(desk.proxy.run, *way)
    review = desk.review()
    eventually(lambda: not way[1] or b": keep-alive" in desk.proxy.sent)
    assert b"acct-" not in desk.proxy.sent
    desk.reviews.approve(review, by="ops")
    turn.result()
    assert desk.bank.paid == [GOOD]


def test_an_edited_call_is_delivered_in_place_of_the_models(way, pool):
    desk, edited = Desk(BAD, OTHER), [GOOD | {"amount": 21}, OTHER]
    turn = pool.submit(desk.proxy.run, *way)
    desk.reviews.edit(desk.review(), edited, by="ops")
    turn.result()
    assert desk.bank.paid == edited
    assert not any(part in desk.proxy.sent for part in (b"6666", b": 25"))


def test_a_call_that_is_declined_or_not_answered_is_blocked(way, pool):
    desk = Desk(GOOD)
    turn = pool.submit(desk.proxy.post, *way)
    desk.reviews.decline(desk.review(), by="ops")
    assert "declined_by_person" in turn.result().text
    assert "over_limit" in Desk(GOOD, wait=0.05).proxy.post(*way).text
    assert b'"name": "pay"' not in desk.proxy.sent


def test_a_client_that_leaves_withdraws_its_review(way):
    desk = Desk(GOOD)
    with desk.proxy.raw_request(*way):
        review = desk.review()
    eventually(lambda: desk.reviews.get(review).state == "withdrawn")


def test_a_turn_that_waits_holds_neither_a_thread_nor_a_slot(monkeypatch):
    monkeypatch.setattr(slots, "QUEUE_SECONDS", 20)
    desk, before = Desk(GOOD, max_turns=1), threading.active_count()
    clients = [desk.proxy.raw_request("chat", stream=True) for _ in range(30)]
    eventually(lambda: len(desk.reviews.waiting()) == 30)
    eventually(lambda: threading.active_count() < before + 15)
    for client in clients:
        client.close()
    eventually(lambda: not desk.reviews.waiting())
