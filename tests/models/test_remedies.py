import pytest

from spex_agents import Verifier
from tests.models.providers import CHAT_CLIENTS, langchain_anthropic
from tests.support.server import Reply, ScriptedServer
from tests.support.verifying import KEY, MESSAGES, PLAN, TOOLS

ECHO = {"loc": ["body", "store"], "msg": "Extra inputs are not permitted", "input": "ACC-SECRET"}


def reason_for(client, status, body):
    with ScriptedServer(lambda _: Reply(status=status, edit=lambda _: body)) as server:
        return Verifier(client(server)).verify(MESSAGES, PLAN, TOOLS).reason


@pytest.mark.parametrize("client", [*CHAT_CLIENTS, langchain_anthropic])
@pytest.mark.parametrize(
    ("status", "message", "remedy"),
    [
        (400, "'temperature' does not support 0", "Change or remove temperature in the verifier"),
        (400, "property 'reasoning_content' is unsupported", '{"reasoning_content": None}'),
        (400, "Your credit balance is too low", "quota or credit is used up"),
        (400, "prompt is too long", "too long for this model"),
        (400, "API key not valid", "Check the key"),
        (400, "something else", 'set the dialect "basic"'),
        (404, "no such model", "Check the model's name, the base URL"),
    ],
)
def test_a_refusal_says_what_was_refused_and_what_to_set(client, status, message, remedy):
    reason = reason_for(client, status, {"error": {"message": f"{message} ({KEY})"}})
    assert f"HTTP {status}: {message} ([hidden]). " in reason
    assert remedy in reason


@pytest.mark.parametrize("client", CHAT_CLIENTS)
@pytest.mark.parametrize(
    "body",
    [
        {"detail": [ECHO]},
        {"object": "error", "message": {"detail": [ECHO]}},
        {"error": {"message": str([ECHO])}},
        {"error": {"message": "store is wrong", "failed_generation": "pay('ACC-SECRET')"}},
        {"error": {"message": "Unknown parameter", "param": "store"}},
    ],
)
def test_a_refusal_names_the_field_and_does_not_echo_the_verifiers_reply(client, body):
    reason = reason_for(client, 422, body)
    assert 'Set the dialect {"store": False}' in reason
    assert "SECRET" not in reason


def test_the_remedy_follows_a_message_that_is_cut_short():
    reason = reason_for(CHAT_CLIENTS[0], 400, {"error": {"message": "store " + "x" * 100_000}})
    assert "…. Set the dialect" in reason
    assert len(reason) < 600
