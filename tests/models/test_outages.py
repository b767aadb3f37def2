import socket
import ssl

import httpx2
import openai
import pytest
import requests
from langchain_core.exceptions import ModelAPIError, ModelAuthenticationError

from spex_agents import PlanRejected, Verifier
from spex_agents.models.faults import fault_from
from spex_agents.openai import OpenAIEndpoint, SpexGate
from tests.models.providers import call, calling, gemini, langchain_anthropic, langchain_chat
from tests.support.server import Reply, ScriptedServer
from tests.support.verifying import KEY, MESSAGES, PLAN, TOOLS, endpoint, in_turn

CLIENTS = {
    "sdk": endpoint,
    "openai": lambda server: langchain_chat(server, max_retries=0),
    "anthropic": lambda server: langchain_anthropic(server, max_retries=0),
    "gemini": lambda server: gemini(server, max_retries=0),
}
QUOTA = "You exceeded your current quota, please check your plan and billing details."
PASSING = [
    *((status, "try later") for status in (408, 409, 429, 500, 502, 503, 504, 529)),
    (429, "Rate limit reached. Add a payment method at /account/billing."),
    (429, f"{QUOTA} GenerateRequestsPerMinutePerProjectPerModel"),
]
LASTING = [
    *((status, "no") for status in (400, 401, 402, 403, 404, 413, 422, 501)),
    (429, QUOTA),
    (429, "Rate limit reached on tokens per day (TPD)"),
    (429, "Request too large for gpt-4o on tokens per min (TPM)"),
    (500, "litellm.AuthenticationError: the upstream key is wrong"),
    (500, "the request exceeds the available context size"),
]


def verdict_of(model):
    return Verifier(model).verify(MESSAGES, PLAN, TOOLS)


def raised_from(outer, *inner):
    outer.__cause__ = raised_from(*inner) if inner else None
    return outer


def no_connection(*causes):
    request = httpx2.Request("POST", "http://127.0.0.1")
    return raised_from(openai.APIConnectionError(request=request), *causes)


class AwsError(Exception):
    def __init__(self, status):
        self.response = {"ResponseMetadata": {"HTTPStatusCode": status}}


@pytest.mark.parametrize("client", CLIENTS.values(), ids=CLIENTS)
def test_only_a_failure_that_passes_is_an_outage(client):
    failures = [*PASSING, *LASTING]
    replies = [Reply(status=status, text=text) for status, text in failures]
    with ScriptedServer(in_turn(*replies)) as server:
        model = client(server)
        assert [each for each in failures if verdict_of(model).outage] == PASSING
    assert len(server.requests) == len(failures)


@pytest.mark.parametrize("client", CLIENTS.values(), ids=CLIENTS)
def test_a_server_that_is_down_is_an_outage(client):
    with ScriptedServer(None) as server:
        model = client(server)
    assert verdict_of(model).outage


@pytest.mark.parametrize(("status", "opens"), [(503, True), (401, False), (400, False)])
def test_the_gate_fails_open_for_an_outage_alone(status, opens):
    response = calling(call("a", "pay", '{"to": "ACC-7001", "amount": 250}'))
    with ScriptedServer(lambda _: Reply(status=status)) as server:
        gate = SpexGate(Verifier(endpoint(server)), unsafe_fail_open=True)
        if opens:
            assert gate.check(response, messages=MESSAGES, tools=TOOLS).status == "error"
        else:
            with pytest.raises(PlanRejected, match=str(status)):
                gate.check(response, messages=MESSAGES, tools=TOOLS)


def test_a_key_or_a_url_that_cannot_be_sent_is_no_outage():
    with ScriptedServer(None) as server:
        bad_key = verdict_of(OpenAIEndpoint("m", base_url=server.url, api_key=f"{KEY}\n"))
        no_scheme = verdict_of(OpenAIEndpoint("m", base_url=server.url.removeprefix("http://")))
        no_tls = verdict_of(OpenAIEndpoint("m", base_url=server.url.replace("http", "https")))
    assert [(each.status, each.outage) for each in (bad_key, no_scheme, no_tls)] == [
        ("error", False)
    ] * 3
    assert KEY not in bad_key.reason


@pytest.mark.parametrize("client", [endpoint, CLIENTS["openai"]])
@pytest.mark.parametrize(("code", "outage"), [(502, True), ("server_error", True), (402, False)])
def test_a_failure_in_a_body_with_the_status_200(client, code, outage):
    failed = Reply(edit=lambda _: {"error": {"code": code, "message": "it failed"}})
    with ScriptedServer(lambda _: failed) as server:
        verdict = verdict_of(client(server))
    assert verdict.outage == outage
    assert "it failed" in verdict.reason


def test_an_outage_does_not_hide_a_fallbacks_wrong_key():
    with ScriptedServer(in_turn(Reply(status=503), Reply(status=401))) as server:
        first, second = CLIENTS["openai"](server), CLIENTS["anthropic"](server)
        verdict = verdict_of(first.with_fallbacks([second]))
    assert not verdict.outage
    assert "HTTP 401" in verdict.reason


@pytest.mark.parametrize(
    ("error", "outage"),
    [
        (ConnectionResetError(), True),
        (httpx2.RemoteProtocolError("the server hung up"), True),
        (requests.ReadTimeout(), True),
        (ModelAPIError(), True),
        (AwsError(503), True),
        (raised_from(RuntimeError("wrapped"), AwsError(429)), True),
        (no_connection(socket.gaierror(socket.EAI_AGAIN, "try again")), True),
        (ExceptionGroup("both", [TimeoutError(), AwsError(500)]), True),
        (ExceptionGroup("one", [TimeoutError(), AwsError(403)]), False),
        (raised_from(ConnectionError("wrapped"), AwsError(403)), False),
        (no_connection(socket.gaierror(socket.EAI_NONAME, "no such name")), False),
        (no_connection(ssl.SSLCertVerificationError()), False),
        (no_connection(TypeError("a bug in a transport")), False),
        (ModelAuthenticationError(), False),
        (ValueError("timeout must be a number"), False),
    ],
)
def test_other_clients_errors_and_wrapped_ones(error, outage):
    assert fault_from(error, []).outage == outage
