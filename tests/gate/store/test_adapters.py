"""Agents of every framework, in processes of their own, on one store."""

import time
from contextlib import suppress

import pytest

from spex_agents import PlanRejected, Policy
from spex_agents.gate import Allowed, Approve, Blocked, Decline, Gate, GatedRun
from spex_agents.gate.store import Reviews
from spex_agents.gate.store.memory import MemoryStore
from tests.support.payments import ASK, GOOD
from tests.support.replay import call
from tests.support.spenders import ADAPTERS, a_process_for_each_adapter, try_to_pay
from tests.support.stores import at_once

ALWAYS_ASK = {"tool": "pay", "max_calls": 0, "otherwise": "ask"}
REQUEST = ASK | {"tools": [{"name": "pay"}]}


def total(payments):
    return {"tool": "pay", "field": "amount", "max_total": payments * GOOD["amount"], "per": "day"}


@pytest.fixture(scope="module")
def pool():
    with a_process_for_each_adapter() as processes:
        yield processes


def test_a_total_is_never_overspent(pool, url):
    agents = [pool.submit(try_to_pay, name, 3, total(11), store=url) for name in ADAPTERS]
    assert sum(agent.result(240) for agent in agents) == 11


def test_each_approval_pays_once(pool, url):
    options = {"store": url, "on_reject": "ask", "wait": 200}
    agents = [pool.submit(try_to_pay, name, 1, ALWAYS_ASK, **options) for name in ADAPTERS]
    reviews = Reviews(url)
    while len(waiting := reviews.waiting()) < len(agents):
        assert not [agent.result() for agent in agents if agent.done()]
        time.sleep(0.05)
    reviews.decline(waiting[0].id, by="ann")
    for review in waiting[1:]:
        reviews.approve(review.id, by="ann")
    assert sorted(agent.result(240) for agent in agents) == [0] + [1] * (len(agents) - 1)


def paused(gate):
    run = GatedRun(gate)
    run.begin(REQUEST).decide(call("a", **GOOD))
    assert run.waiting
    return run.dump()


def resumes(gate, snapshot, decision=None):
    run = GatedRun.load(gate, snapshot)
    with suppress(PlanRejected):
        run.resolve(decision or Approve())
        return run.admit("pay", GOOD) is not None
    return False


def pausing(store, *limits):
    return Gate(policy=Policy(limits=[ALWAYS_ASK, *limits]), store=store, on_reject="interrupt")


def test_a_paused_run_that_many_processes_resume_pays_and_counts_once(url):
    snapshot = paused(gate := pausing(url, total(2)))
    assert sum(at_once(lambda _: resumes(gate, snapshot), 5)) == 1
    assert resumes(gate, paused(gate))


def test_approvals_cannot_pass_a_total_that_blocks(url):
    gate = pausing(url, total(2))
    snapshots = [paused(gate) for _ in range(5)]
    assert sum(at_once(lambda number: resumes(gate, snapshots[number]), 5)) == 2


def test_a_declined_call_cannot_be_approved_in_a_copy(store):
    snapshot = paused(gate := pausing(store))
    assert not resumes(gate, snapshot, Decline())
    assert not resumes(gate, snapshot)


def test_a_busy_process_forgets_no_spent_approval_and_refuses_no_long_pause():
    gate = pausing(MemoryStore(droppable_bytes=2000))
    spent, unspent = paused(gate), paused(gate)
    assert resumes(gate, spent)
    assert all(resumes(gate, paused(gate)) for _ in range(20))
    assert not resumes(gate, spent)
    assert resumes(gate, unspent)


def test_a_stopped_call_is_not_counted_from_the_conversation():
    gate = Gate(policy=Policy(limits=[total(1) | {"per": "thread"}]))
    too_much = call("a", amount=900)
    assert isinstance(GatedRun(gate, thread="t").begin(REQUEST).decide(too_much), Blocked)
    messages = [*ASK["messages"], too_much, {"role": "tool", "tool_call_id": "a", "content": "No."}]
    turn = GatedRun(gate, thread="t").begin(REQUEST | {"messages": messages})
    assert isinstance(turn.decide(call("b", **GOOD)), Allowed)


def test_a_store_that_cannot_be_reached_blocks(tmp_path):
    url = f"sqlite:///{tmp_path}/no/such/folder.db"
    gate = Gate(policy=Policy(limits=[total(1)]), store=url)
    outcome = GatedRun(gate).begin(REQUEST).decide(call("a", **GOOD))
    assert (type(outcome), outcome.verdict.cause) == (Blocked, "store_failed")
