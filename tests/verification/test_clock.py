import errno
import threading
import time
from types import SimpleNamespace

import httpx2
import pytest
from openai import DefaultHttpxClient, OpenAI

from spex_agents import Policy, Verifier
from spex_agents.models import waiting
from spex_agents.models.outages import is_outage
from spex_agents.openai import OpenAIEndpoint
from spex_agents.verification import clock, poll
from tests.support.server import ScriptedServer
from tests.support.verifying import KEY, MESSAGES, PLAN, TOOLS, endpoint, pays


@pytest.mark.parametrize(
    ("sent", "answered", "lateness", "outage"),
    [
        (1, None, 0, True),
        (40, None, 0, False),  # The request left late.
        (None, None, 0, False),  # It never left.
        (1, 3, 0, False),  # The answer came, and was not dealt with.
        (1, None, 2, False),  # Each wake-up was late, so an answer may be lying unread.
    ],
)
def test_only_the_models_own_silence_is_an_outage(monkeypatch, sent, answered, lateness, outage):
    now = SimpleNamespace(seconds=0.0)

    def sleep(_, seconds, __):
        now.seconds += seconds + lateness
        return (), ()

    for module in (clock, waiting):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now.seconds))
    monkeypatch.setattr(clock, "wait", sleep)
    timer = clock.Clock(60)
    wait = timer.new_wait()
    for moment, mark in ((sent, wait.resume), (answered, wait.pause)):
        if moment:
            now.seconds = moment
            mark()
    timer.wait_for_any([])
    assert (timer.timeout().cause, timer.timeout().outage) == ("timeout", outage)


@pytest.mark.parametrize("stage", ["request", "response"])
def test_a_process_that_is_slow_around_a_healthy_model_reports_no_outage(stage):
    http = DefaultHttpxClient(event_hooks={stage: [lambda _: time.sleep(1.5)]})
    with ScriptedServer(lambda _: pays()) as server:
        client = OpenAI(base_url=server.url, api_key=KEY, http_client=http)
        verifier = Verifier(OpenAIEndpoint("m", client=client), deadline=1)
        verdict = verifier.verify(MESSAGES, PLAN, TOOLS)
    assert (verdict.cause, verdict.outage) == ("timeout", False)
    assert "this process took" in verdict.reason


@pytest.mark.parametrize("cause", [OSError(errno.EMFILE, "no descriptor"), httpx2.PoolTimeout("")])
def test_running_out_of_sockets_is_no_outage(cause):
    error = httpx2.ConnectError("no connection")
    assert is_outage(error)
    error.__cause__ = cause
    assert not is_outage(error)


def test_a_check_takes_one_thread_for_each_call_that_is_out(monkeypatch):
    started, counts, start = [], [], poll.in_background
    monkeypatch.setattr(poll, "in_background", lambda work: started.append(1) or start(work))
    waiting_for_replies, wait = threading.Event(), clock.Clock.wait_for_any

    def wait_for_any(self, futures):
        counts.append(len(started))
        waiting_for_replies.set()
        wait(self, futures)

    monkeypatch.setattr(clock.Clock, "wait_for_any", wait_for_any)
    with ScriptedServer(lambda _: waiting_for_replies.wait(30) and pays()) as server:
        verifier = Verifier(endpoint(server), Policy.for_agents(), samples=3)
        assert verifier.verify(MESSAGES, PLAN, TOOLS)
    assert counts[0] == 3
