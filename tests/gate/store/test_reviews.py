import asyncio
import base64
import hmac
import json
import queue
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from spex_agents import Difference, InputError, Plan, Step, Verdict
from spex_agents.chat.request import read_request
from spex_agents.gate.store import ReviewClosed, Reviews, StoreError, Webhook, open_store, webhook
from spex_agents.gate.store.asking import ReviewRequest
from tests.support.stores import FORK, at_once

PLAN = Plan((Step("refund", {"amount": 900, "order": "A-77"}),))
OVER = Difference("limit", 1, None, "refund", "amount", 900, None, "above the limit of 500")
VERDICT = Verdict("rejected", 0.0, (OVER,), cause="over_limit", reason="too much")
REQUEST = read_request({"messages": "My secret wish is a refund."})


def request(store, wait=60, **how):
    return ReviewRequest(store, PLAN, VERDICT, REQUEST, turn="t1", wait=wait, thread="ann", **how)


def first_waiting(store):
    ends = time.monotonic() + 60
    while not (found := Reviews(store).waiting()):
        assert time.monotonic() < ends
        time.sleep(0.005)
    return found[0]


@pytest.fixture
def asked(store):
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit((asking := request(store)).ask)
        try:
            yield first_waiting(store), answer
        finally:
            asking.withdraw()


def test_a_review_shows_the_turn(store, asked):
    review, _ = asked
    assert (review.steps, review.verdict, review.thread) == (PLAN.steps, VERDICT, "ann")
    assert review.request.messages == REQUEST.messages
    assert review.to_json()["steps"] == [{"tool": "refund", "args": PLAN.steps[0].args}]


@pytest.mark.parametrize("action", ["approve", "decline"])
def test_only_the_first_decision_counts(store, asked, action):
    (review, answer), reviews = asked, Reviews(store)
    getattr(reviews, action)(review.id, by="bo", note="I looked.")
    for again in (reviews.approve, reviews.decline):
        with pytest.raises(ReviewClosed, match=f"already {action}d by 'bo'"):
            again(review.id, by="cy")
    ended = answer.result(60)
    assert (ended.state, ended.by, ended.note) == (f"{action}d", "bo", "I looked.")
    assert reviews.waiting() == []
    assert "secret wish" not in json.dumps(store.scan(""))


def test_an_edit_changes_arguments_and_no_tool(store, asked):
    (review, answer), reviews = asked, Reviews(store)
    for args in ([], [{}, {}], {"amount": 1}, [{"amount": float("nan")}], ["x"]):
        with pytest.raises(InputError, match="args"):
            reviews.edit(review.id, args, by="bo")
    with pytest.raises(InputError, match="by"):
        reviews.approve(review.id, by=" ")
    reviews.edit(review.id, [{"amount": 400}], by="bo")
    assert answer.result(60).edited_steps == (Step("refund", {"amount": 400}),)


def test_an_approval_of_other_calls_is_not_used(store, asked):
    review, answer = asked
    with store.transaction(key := f"review:{review.id}", ttl=60) as values:
        values[key].update(state="approved", steps=[{"tool": "refund", "args": {"amount": 9}}])
    with pytest.raises(StoreError, match="changed"):
        answer.result(60)


def test_no_answer_expires(store):
    ended = request(store, wait=0.05).ask()
    assert ended.state == "expired"
    with pytest.raises(ReviewClosed, match="expired"):
        Reviews(store).approve(ended.id, by="bo")


@pytest.mark.parametrize("id", ["0" * 16, "", "\x00", "%"])
def test_an_unknown_review(store, id):
    assert Reviews(store).get(id) is None
    with pytest.raises(ReviewClosed, match="no review"):
        Reviews(store).approve(id, by="bo")


def test_a_withdrawal_before_the_opening_holds(store):
    (asking := request(store)).withdraw()
    assert asking.ask().state == "withdrawn"


def test_waiting_holds_no_thread_and_cancelling_withdraws(store):
    async def main():
        before, reviews = threading.active_count(), Reviews(store)
        tasks = [asyncio.create_task(request(store).aask()) for _ in range(30)]
        while len(waiting := reviews.waiting()) < 30:
            await asyncio.sleep(0.05)
        assert threading.active_count() <= before + 2
        reviews.approve(waiting[0].id, by="bo")
        done, rest = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        assert [task.result().id for task in done] == [waiting[0].id]
        for task in rest:
            task.cancel()
        await asyncio.wait(rest)
        assert {reviews.get(one.id).state for one in waiting[1:]} == {"withdrawn"}

    asyncio.run(main())


def test_of_many_processes_one_decides(url):
    store = open_store(url)
    (agent := FORK.Process(target=request(store).ask, daemon=True)).start()
    review = first_waiting(store)

    def approve(number):
        try:
            return Reviews(url).approve(review.id, by=f"person {number}").by
        except ReviewClosed:
            return None

    assert [by for by in at_once(approve, 5) if by] == [Reviews(url).get(review.id).by]
    agent.join(60)
    assert agent.exitcode == 0


def test_the_review_of_a_killed_agent_closes(url, monkeypatch):
    store = open_store(url)
    (agent := FORK.Process(target=request(store, wait=3600).ask, daemon=True)).start()
    review = first_waiting(store)
    agent.kill()
    agent.join()
    later = time.time() + 61
    monkeypatch.setattr(time, "time", lambda: later)
    assert Reviews(store).waiting() == []
    with pytest.raises(ReviewClosed, match="withdrawn"):
        Reviews(store).approve(review.id, by="bo")


def test_the_webhook_is_signed_private_and_tried_again(monkeypatch):
    monkeypatch.setattr(webhook, "_PAUSES", (0, 0, 0))
    posts, statuses = queue.Queue(), [307, 204]

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            posts.put(
                (self.path, self.headers, self.rfile.read(int(self.headers["content-length"])))
            )
            self.send_response(statuses.pop(0))
            self.send_header("location", "/elsewhere")
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.timeout = 60
        hook = Webhook(f"http://127.0.0.1:{server.server_port}/hook", "s" * 16)
        ended = request(open_store(), wait=0.01, webhook=hook).ask()
        server.handle_request()
        server.handle_request()
    path, headers, body = [posts.get_nowait(), posts.get_nowait()][1]
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    signature = base64.b64encode(hmac.digest(b"s" * 16, signed, "sha256")).decode()
    assert (path, headers["webhook-signature"]) == ("/hook", f"v1,{signature}")
    message = json.loads(body)
    assert message.pop("created") <= message.pop("expires")
    assert message == {
        "type": "review.opened",
        "id": ended.id,
        "tools": ["refund"],
        "cause": "over_limit",
    }


@pytest.mark.parametrize(("url", "secret"), [("hook", "s" * 16), ("http://127.0.0.1/", "short")])
def test_a_malformed_webhook_is_refused(url, secret):
    with pytest.raises(InputError, match="webhook"):
        Webhook(url, secret)
