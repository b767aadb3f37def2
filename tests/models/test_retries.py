import json
import threading
import time

import httpx2
import pytest
from langchain_core.output_parsers import StrOutputParser
from langchain_core.rate_limiters import BaseRateLimiter
from openai import OpenAI

from spex_agents import Verifier
from spex_agents.chat.request import Request
from spex_agents.deadline import until
from spex_agents.errors import EmbedderError
from spex_agents.models.chat_model import ChatModel
from spex_agents.openai import OpenAIEmbedder, OpenAIEndpoint
from tests.models.providers import (
    call,
    calling,
    gemini,
    langchain_anthropic,
    langchain_chat,
    langchain_responses,
    result,
    user,
)
from tests.support.server import Reply, ScriptedServer
from tests.support.verifying import KEY, MESSAGES, PLAN, TOOLS, in_turn, pays

AT_ONCE = {"retry-after-ms": "1"}
REQUEST = Request(MESSAGES, TOOLS)


def sdk(server, api="chat", **settings):
    return OpenAIEndpoint("m", api=api, client=OpenAI(base_url=server.url, api_key=KEY, **settings))


def sdk_responses(server, **settings):
    return sdk(server, "responses", **settings)


def given_a_client(server, **settings):
    client = OpenAI(base_url=server.url, api_key=KEY, **settings)
    return langchain_chat(server, client=client.chat.completions)


def eager_retry(server):
    return langchain_chat(server).with_retry(wait_exponential_jitter=False, stop_after_attempt=9)


def with_fallback(server):
    return langchain_chat(server).with_fallbacks([langchain_anthropic(server)])


def in_a_chain(server):
    return langchain_chat(server) | StrOutputParser()


CLIENTS = [sdk, sdk_responses, langchain_chat, langchain_responses, langchain_anthropic]
CLIENTS += [given_a_client]


def ask(model, seconds, request=REQUEST):
    """Asks on this thread, so that every retry has been made once it returns."""
    return (model if isinstance(model, OpenAIEndpoint) else ChatModel(model)).ask(request, seconds)


@pytest.fixture
def pass_the_deadline(monkeypatch):
    """A function that moves the deadline's clock on by an hour."""

    class Clock:
        ahead = 0

        def monotonic(self):
            return time.monotonic() + self.ahead

    monkeypatch.setattr("spex_agents.deadline.time", Clock())
    return lambda: setattr(Clock, "ahead", 3600)


@pytest.mark.parametrize("client", CLIENTS)
def test_passing_failures_are_retried(client):
    script = in_turn(Reply(status=503, headers=AT_ONCE), Reply(status=429, headers=AT_ONCE), pays())
    with ScriptedServer(script) as server:
        assert Verifier(client(server)).verify(MESSAGES, PLAN, TOOLS).verified


@pytest.mark.parametrize("client", [*CLIENTS, gemini])
@pytest.mark.parametrize("retries", [0, 4])
def test_the_users_number_of_retries_holds_and_their_client_is_unchanged(client, retries):
    with ScriptedServer(lambda _: Reply(status=503, headers=AT_ONCE)) as server:
        verifier = Verifier(client(server, max_retries=retries))
        assert all(verifier.verify(MESSAGES, PLAN, TOOLS).outage for _ in range(2))
    assert len(server.requests) == 2 * (retries + 1)


@pytest.mark.parametrize("client", [*CLIENTS, gemini, eager_retry, with_fallback, in_a_chain])
def test_nothing_is_sent_after_the_deadline(client, pass_the_deadline):
    def script(_):
        pass_the_deadline()
        return Reply(status=503, headers=AT_ONCE)

    with ScriptedServer(script) as server, pytest.raises(Exception, match=r"503|deadline|Connect"):
        ask(client(server), 60)
    assert len(server.requests) == 1


@pytest.mark.parametrize("client", CLIENTS)
def test_a_silent_server_is_left_at_the_deadline(client):
    with ScriptedServer(lambda _: pays(delay=60)) as server:
        with pytest.raises(Exception, match=r"timed out|deadline"):
            ask(client(server), 0.3)
        assert len(server.requests) <= 1


@pytest.mark.parametrize("client", CLIENTS)
def test_the_clients_own_time_out_holds_if_it_is_shorter(client):
    with ScriptedServer(lambda _: pays()) as server:
        ask(client(server, timeout=20), 60)
        ask(client(server, timeout=200), 60)
    own, left = (float(headers["x-stainless-read-timeout"]) for *_, headers in server.received)
    assert own == 20
    assert 20 < left <= 60


@pytest.mark.parametrize(
    "reply",
    [
        Reply(status=429, headers={"Retry-After": "100"}),
        Reply(status=429, text="insufficient_quota", headers=AT_ONCE),
        Reply(status=503, headers={"x-should-retry": "false"}),
    ],
)
def test_a_retry_that_cannot_help_is_not_waited_for(reply):
    with ScriptedServer(lambda _: reply) as server:
        verdict = Verifier(sdk(server)).verify(MESSAGES, PLAN, TOOLS)
    assert str(reply.status) in verdict.reason
    assert len(server.requests) == 1


def test_with_retry_keeps_its_attempts_but_does_not_repeat_a_refusal():
    script = in_turn(Reply(status=503), Reply(status=503), Reply(status=401), pays())
    with ScriptedServer(script) as server:
        model = langchain_chat(server, max_retries=0)
        twice, often = (
            Verifier(model.with_retry(wait_exponential_jitter=False, stop_after_attempt=attempts))
            for attempts in (2, 9)
        )
        assert twice.verify(MESSAGES, PLAN, TOOLS).outage
        assert "HTTP 401" in often.verify(MESSAGES, PLAN, TOOLS).reason
    assert len(server.requests) == 3


def test_with_retry_does_not_wait_past_the_deadline():
    with ScriptedServer(lambda _: Reply(status=503)) as server:
        slow = {"initial": 500, "max": 500}
        model = langchain_chat(server, max_retries=0).with_retry(exponential_jitter_params=slow)
        assert "503" in Verifier(model).verify(MESSAGES, PLAN, TOOLS).reason


def test_nothing_is_sent_after_a_rate_limiter_has_used_up_the_time(pass_the_deadline):
    class Slow(BaseRateLimiter):
        def acquire(self, *, blocking=True):
            pass_the_deadline()

        aacquire = None

    with ScriptedServer(lambda _: pays()) as server, pytest.raises(TimeoutError):
        ask(langchain_chat(server, rate_limiter=Slow()), 60)
    assert server.requests == []


def test_a_client_that_a_tracer_has_patched_is_still_traced():
    traced = threading.Event()
    with ScriptedServer(lambda _: pays()) as server:
        client = OpenAI(base_url=server.url, api_key=KEY)
        create = client.chat.completions.create
        client.chat.completions.create = lambda **body: traced.set() or create(**body)
        assert Verifier(OpenAIEndpoint("m", client=client)).verify(MESSAGES, PLAN, TOOLS)
    assert traced.is_set()


def test_geminis_own_api_gets_a_signature_and_a_time_out_that_it_takes():
    part = {"functionCall": {"name": "pay", "args": {"to": "ACC-7001", "amount": 250}}}
    answer = {
        "candidates": [{"content": {"role": "model", "parts": [part]}, "finishReason": "STOP"}]
    }
    request = Request(
        [user(), calling(call("a")), result("a")], TOOLS, {"tool_choice": "pay"}, False
    )
    with ScriptedServer(lambda _: Reply(edit=lambda _: answer)) as server:
        assert [each.name for each in ask(gemini(server), 9, request).calls] == ["pay"]
    assert server.received[0][2]["x-server-timeout"] == "10"
    assert "skip_thought_signature_validator" in json.dumps(server.requests[0])


@pytest.mark.parametrize(("is_late", "attempts"), [(False, 3), (True, 1)])
def test_the_embedder_retries_only_until_the_deadline(is_late, attempts, pass_the_deadline):
    timeouts = []

    def answer(request):
        timeouts.append(request.extensions["timeout"]["read"])
        if is_late:
            pass_the_deadline()
        return httpx2.Response(503, headers=AT_ONCE)

    http = httpx2.Client(transport=httpx2.MockTransport(answer))
    client = OpenAI(base_url="http://127.0.0.1/v1", api_key=KEY, http_client=http)
    with until(time.monotonic() + 20), pytest.raises(EmbedderError, match="503"):
        OpenAIEmbedder("e", client=client).embed_documents(["a"])
    assert len(timeouts) == attempts
    assert max(timeouts) <= 20
