import pytest
from langchain_core.exceptions import ModelRateLimitError
from langchain_core.messages import AIMessage
from langchain_openai import ChatOpenAI
from openai import OpenAI

from spex_agents import Verifier
from spex_agents.models.endpoint import OpenAIEndpoint
from tests.support.server import Reply, ScriptedServer
from tests.support.verifying import (
    CLIENTS,
    KEY,
    MESSAGES,
    PLAN,
    TOOLS,
    chat_openai,
    endpoint,
    fails,
    says,
)


@pytest.mark.parametrize("client", CLIENTS.values(), ids=CLIENTS)
@pytest.mark.parametrize(
    ("reply", "cause", "reason"),
    [
        (Reply(status=429), "rate_limited", "429"),
        (Reply(status=408), "timeout", "408"),
        (Reply(status=503, text="overloaded"), "verifier_failed", "overloaded"),
        (Reply(status=401, text="bad key te**789"), "verifier_failed", "HTTP 401; check the key"),
        (Reply(refusal="No."), "refusal", "the verifier model refused to answer"),
    ],
)
def test_each_fault_has_its_cause_and_is_not_asked_again(client, reply, cause, reason):
    with ScriptedServer(lambda _: reply) as server:
        verdict = Verifier(client(server)).verify(MESSAGES, PLAN, TOOLS)
    assert (verdict.status, verdict.cause) == ("error", cause)
    assert reason in verdict.reason
    assert "789" not in verdict.reason
    assert len(server.requests) == verdict.usage.calls == 1


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (TimeoutError(), "timeout"),
        (ModelRateLimitError(), "rate_limited"),
        (NotImplementedError(), "verifier_failed"),
        (SystemExit(), "verifier_failed"),
    ],
)
def test_whatever_a_model_raises_becomes_a_verdict(error, cause):
    verdict = Verifier(fails(error)).verify(MESSAGES, PLAN)
    assert verdict.cause == cause
    assert verdict.reason == f"the verifier model failed: {type(error).__name__}"


@pytest.mark.parametrize(
    ("metadata", "cause"),
    [
        ({"stop_reason": "max_tokens"}, "unreadable_reply"),
        ({"finish_reason": "MAX_TOKENS"}, "unreadable_reply"),
        ({"stop_reason": "refusal"}, "refusal"),
        ({"finish_reason": "content_filter"}, "refusal"),
    ],
)
def test_a_reply_that_ended_early_does_not_count_even_if_it_agrees(metadata, cause):
    model = says(AIMessage(PLAN, response_metadata=metadata))
    assert Verifier(model).verify(MESSAGES, PLAN).cause == cause


@pytest.mark.parametrize(
    "make",
    [
        lambda **settings: ChatOpenAI(model="m", **settings),
        lambda **settings: OpenAIEndpoint("m", client=OpenAI(**settings)),
    ],
)
def test_an_error_that_echoes_the_clients_credentials_shows_none(make):
    echo = Reply(status=400, text=f"got {KEY}, org-token and url-secret")
    with ScriptedServer(lambda _: echo) as server:
        url = server.url.replace("://", "://user:url-secret@")
        model = make(base_url=url, api_key=KEY, default_headers={"X-Org": "org-token"})
        verdict = Verifier(model).verify(MESSAGES, PLAN, TOOLS)
    assert "got [hidden], [hidden] and [hidden]" in verdict.reason


@pytest.mark.parametrize("extra", ["extra_headers", "extra_query", "extra_body"])
@pytest.mark.parametrize(
    "make", [endpoint, lambda server, **extras: chat_openai(server).bind(**extras)]
)
def test_credentials_that_go_with_each_request_are_hidden(make, extra):
    with ScriptedServer(lambda _: Reply(status=400, text="got proxy-token")) as server:
        model = make(server, **{extra: {"token": "proxy-token"}})
        assert "got [hidden]" in Verifier(model).verify(MESSAGES, PLAN, TOOLS).reason


@pytest.mark.parametrize(
    "text",
    [
        "cannot reach https://me:p@ss-SECRET@llm.example/v1",
        "GET https://llm.example/v1?alt=json&key=SECRET failed",
        "sent Authorization: Bearer abc.SECRET.xyz",
        "bad key sk-proj-SECRET",
    ],
)
def test_credentials_are_recognised_by_their_form_too(text):
    reason = Verifier(fails(OSError(text))).verify(MESSAGES, PLAN).reason
    assert "[hidden]" in reason
    assert "SECRET" not in reason
