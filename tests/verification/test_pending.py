import asyncio
import os
import subprocess
import sys
import threading

import pytest

from spex_agents import Verifier, parse_plan, threads
from spex_agents.chat.request import Request
from tests.support.server import ScriptedServer
from tests.support.verifying import (
    CLIENTS,
    MESSAGES,
    OTHER_PLAN,
    PLAN,
    TOOLS,
    TextModel,
    chat_openai,
    fails,
    pays,
    says,
    wait_until,
)

REQUEST = Request(MESSAGES, TOOLS)


@pytest.fixture
def no_spare_threads(monkeypatch):
    monkeypatch.setattr(threads, "_SPARE_THREADS", 0)
    monkeypatch.setattr(threads, "_spare", [])


@pytest.fixture
def release():
    """Holds back a model's answer until it is set, or until the test is over."""
    event = threading.Event()
    yield event
    event.set()


def workers():
    return {thread for thread in threading.enumerate() if thread.name == "spex"}


@pytest.mark.parametrize(("text", "status"), [(PLAN, "verified"), (OTHER_PLAN, "rejected")])
def test_a_settled_quorum_does_not_wait_for_the_rest(release, text, status):
    slow = says(PLAN, after=release)
    quick = TextModel(answer=lambda: wait_until(lambda: slow.prompts) or text)
    verdict = Verifier([slow, quick, quick], deadline=20).verify(MESSAGES, PLAN)
    assert verdict.status == status
    assert len(verdict.references) == 2
    assert verdict.usage.calls == 3


def test_samples_run_at_the_same_time():
    together = threading.Barrier(5, timeout=20)
    model = TextModel(answer=lambda: (together.wait(), PLAN)[1])
    assert Verifier(model, samples=5, quorum=5).verify(MESSAGES, PLAN).verified


def test_a_quorum_outlasts_one_failed_model():
    verdict = Verifier([fails(OSError()), says(PLAN), says(PLAN)]).verify(MESSAGES, PLAN)
    assert verdict.verified


def test_a_model_that_is_no_longer_needed_is_not_asked_again(release):
    before, slow = workers(), says("pay(amount=", after=release)
    quick = TextModel(answer=lambda: wait_until(lambda: slow.prompts) or PLAN)
    assert Verifier([slow, quick], quorum=1).verify(MESSAGES, PLAN).verified
    release.set()
    wait_until(lambda: workers() <= before)
    assert len(slow.prompts) == 1


def test_the_deadline_holds_against_a_model_that_hangs(release):
    verdict = Verifier(says(PLAN, after=release), deadline=0.05).verify(MESSAGES, PLAN)
    assert (verdict.status, verdict.cause) == ("error", "timeout")
    assert verdict.reason == "the verifier gave no answer within 0.05 s"


@pytest.mark.parametrize("client", CLIENTS.values(), ids=CLIENTS)
def test_a_call_past_the_deadline_ends_by_itself(client):
    before = workers()
    with ScriptedServer(lambda _: pays(delay=60)) as server:
        verdict = Verifier(client(server), deadline=0.2).verify(MESSAGES, PLAN, TOOLS)
        wait_until(lambda: workers() <= before)
    assert verdict.cause == "timeout"


def test_a_hanging_model_does_not_keep_the_interpreter_alive():
    program = """
import time
from langchain_core.runnables import RunnableLambda
from spex_agents import Verifier
verifier = Verifier(RunnableLambda(lambda _: time.sleep(600)), deadline=0.1)
print(verifier.verify("Pay.", "pay()").cause)
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=120)
    assert (run.returncode, run.stdout.strip()) == (0, b"timeout")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_does_not_wait_for_its_parents_threads():
    program = """
import asyncio, os
from spex_agents.threads import off_the_loop
def work():
    return asyncio.run(asyncio.wait_for(off_the_loop(os.getpid), 30))
work()
if os.fork() == 0:
    os._exit(0 if work() == os.getpid() else 1)
raise SystemExit(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert subprocess.run([sys.executable, "-c", program], timeout=120).returncode == 0


def test_200_checks_are_not_queued_behind_each_other():
    together = threading.Barrier(200, timeout=50)
    verifier = Verifier(TextModel(answer=lambda: (together.wait(), PLAN)[1]))

    async def check_all():
        plans = [PLAN, OTHER_PLAN] * 100
        return await asyncio.gather(*(verifier.averify(MESSAGES, plan) for plan in plans))

    assert [verdict.status for verdict in asyncio.run(check_all())] == [
        "verified",
        "rejected",
    ] * 100


def test_waiting_leaves_the_event_loop_free(release):
    model = says(PLAN, after=release)

    async def check():
        checking = asyncio.create_task(Verifier(model, deadline=20).averify(MESSAGES, PLAN))
        while not model.prompts:
            await asyncio.sleep(0.001)
        assert not checking.done()
        release.set()
        return await checking

    assert asyncio.run(check()).verified


def test_the_event_loop_starts_no_thread_for_a_check(monkeypatch, no_spare_threads):
    verifier, start, starters = Verifier(says(PLAN)), threading.Thread.start, []
    asyncio.run(verifier.averify(MESSAGES, PLAN))

    def note_and_start(thread):
        starters.append(threading.current_thread())
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", note_and_start)
    assert asyncio.run(verifier.averify(MESSAGES, PLAN)).verified
    assert starters
    assert threading.current_thread() not in starters


def test_one_model_serves_the_users_loop_and_a_sync_check_made_inside_it():
    async def use_both(model):
        answer = await model.bind_tools(TOOLS).ainvoke(MESSAGES)
        verdict = Verifier(model).verify(MESSAGES, answer, TOOLS)
        return verdict, await model.ainvoke(MESSAGES)

    with ScriptedServer(lambda _: pays()) as server:
        verdict, later = asyncio.run(use_both(chat_openai(server)))
    assert verdict.verified
    assert later.tool_calls


def test_a_started_check_runs_before_the_plan_is_known_and_judges_any_plan():
    model = says(PLAN)
    pending = Verifier(model).start(REQUEST)
    wait_until(lambda: model.prompts)
    assert pending.verdict(parse_plan(OTHER_PLAN)).status == "rejected"
    assert pending.verdict(parse_plan(PLAN)).verified
    assert len(model.prompts) == 1


def test_a_cancelled_task_cancels_its_check(release):
    pending = Verifier(says(PLAN, after=release)).start(REQUEST)
    with pytest.raises(TimeoutError):
        asyncio.run(asyncio.wait_for(pending.averdict(parse_plan(PLAN)), 0.02))
    verdict = pending.verdict(parse_plan(PLAN))
    assert (verdict.status, verdict.reason) == ("error", "the check was cancelled")


def test_running_out_of_threads_is_a_fault(monkeypatch, no_spare_threads):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    verdict = Verifier(says(PLAN)).verify(MESSAGES, PLAN)
    assert verdict.cause == "verifier_failed"
    assert "can't start new thread" in verdict.reason
