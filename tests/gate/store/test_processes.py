"""Several processes on one store. Each is forked from a parent that has it open."""

import os
import signal
import time

from spex_agents import Plan, Policy, Step
from spex_agents.chat.request import Request
from spex_agents.gate.store import open_store
from spex_agents.gate.store.totals import Totals
from spex_agents.judging.limits import charges_for
from tests.support.stores import FORK, at_once

POLICY = Policy(
    limits=[
        {"tool": "refund", "field": "amount", "max_total": 100, "per": "day"},
        {"tool": "refund", "max_calls": 1000, "per": "thread"},
    ]
)


def refund(store, amount, **how):
    plan = Plan((Step("refund", {"amount": amount}),))
    return not Totals(store, **how).reserve(charges_for(plan, Request(), POLICY, thread="t"))


def test_a_total_is_spent_exactly(url):
    store = open_store(url)
    assert sum(at_once(lambda _: sum(refund(store, "2.50") for _ in range(15)), 5)) == 40
    assert not refund(store, 0.01)


def test_processes_may_make_the_store_together(url):
    assert at_once(lambda _: refund(open_store(url), 1), 5) == [True] * 5


def test_shadow_mode_spends_its_own_totals(store):
    assert refund(store, 100, enforcing=False)
    assert not refund(store, 1, enforcing=False)
    assert refund(store, 100)


def test_a_process_killed_with_the_lock_leaves_neither_lock_nor_change(url):
    store = open_store(url)

    def die():
        with store._lock(["a:1"]) as rows:
            rows.write({"a:1": "1"}, time.time() + 60, False)
            os.kill(os.getpid(), signal.SIGKILL)

    store.check()
    (child := FORK.Process(target=die)).start()
    child.join()
    assert child.exitcode == -signal.SIGKILL
    with store.transaction("a:1", ttl=60) as values:
        assert values == {}


def test_kills_at_any_moment_lose_nothing_that_was_granted(url, tmp_path):
    store, paid = open_store(url), tmp_path / "paid"
    paid.touch()

    def spend():
        with paid.open("ab", buffering=0) as file:
            while refund(store, "0.125"):
                file.write(b".")

    kills = 0
    for number in range(3):
        before = paid.stat().st_size
        children = [FORK.Process(target=spend, daemon=True) for _ in range(3)]
        for child in children:
            child.start()
        while paid.stat().st_size < before + 5 + number and children[0].is_alive():
            time.sleep(0.001)
        for child in children:
            child.kill()
            child.join()
            kills += child.exitcode == -signal.SIGKILL
    day, thread = store.scan("total:").values()
    assert float(day["amount"]["refund"]) * 8 == int(thread[""]["refund"])
    assert kills > 0
    assert 0 <= int(thread[""]["refund"]) - paid.stat().st_size <= kills
