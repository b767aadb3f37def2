"""The choice of API, limits on tools and names, and what thinking models want back."""

import json
import re

import pytest
from langchain_openai import ChatOpenAI

from spex_agents import Policy, Verifier
from spex_agents.models.tool_limits import sent_name
from tests.models.providers import (
    ALL_CLIENTS,
    CHAT_CLIENTS,
    RESPONSES_CLIENTS,
    call,
    calling,
    langchain_anthropic,
    result,
    sdk_chat,
    user,
)
from tests.support.server import Reply, ScriptedServer
from tests.support.verifying import KEY, MESSAGES, PLAN, TOOLS, in_turn, pays

AGENTS = Policy.for_agents(reads=["balance"])
REFUSAL = "Function tools with reasoning_effort are not supported. Use /v1/responses instead."
THINKING = [
    {"type": "thinking", "thinking": "First the balance.", "signature": "signed"},
    {"type": "redacted_thinking", "data": "sealed"},
]


def responses_only(body):
    return Reply(status=400, text=REFUSAL) if "messages" in body else pays()


def undecided_langchain(server, model, **settings):
    return ChatOpenAI(model=model, base_url=server.url, api_key=KEY, **settings)


@pytest.mark.parametrize("client", [sdk_chat, undecided_langchain])
def test_a_model_that_refuses_chat_is_asked_through_responses(client):
    with ScriptedServer(responses_only) as server:
        model = client(server, "gpt-5.6", reasoning_effort="low", max_tokens=900, seed=1)
        verifier = Verifier(model)
        assert all(verifier.verify(MESSAGES, PLAN, TOOLS) for _ in range(2))
    assert ["input" in body for body in server.requests] == [False, True, True]
    sent = server.requests[-1]
    assert (sent["reasoning"], sent["max_output_tokens"]) == ({"effort": "low"}, 900)
    assert (sent["store"], "seed" in sent) == (False, False)


@pytest.mark.parametrize("client", [lambda server: sdk_chat(server, api="chat"), CHAT_CLIENTS[1]])
def test_a_chosen_api_is_kept_and_the_advice_names_the_other(client):
    with ScriptedServer(responses_only) as server:
        verdict = Verifier(client(server)).verify(MESSAGES, PLAN, TOOLS)
    assert (len(server.requests), verdict.outage) == (1, False)
    assert 'set api="responses"' in verdict.reason


def names_in(body):
    return [tool.get("function", tool)["name"] for tool in body["tools"]]


@pytest.mark.parametrize("client", ALL_CLIENTS)
@pytest.mark.parametrize("name", ["mcp__" + "billing_" * 8 + "pay", "billing.pay", "支払う"])
def test_a_name_that_providers_refuse_is_changed_and_changed_back(client, name):
    def script(body):
        return Reply([(names_in(body)[0], {"amount": 5})])

    messages = [user(), calling(call("c1", name)), result("c1")]
    plan = calling(call("c2", name, '{"amount": 5}'))
    with ScriptedServer(script) as server:
        assert Verifier(client(server)).verify(messages, plan, [{"name": name}], tool_choice=name)
    sent = re.findall(r'"name": "([^"]*)"', json.dumps(server.requests))
    assert len(sent) == 3
    assert all(re.fullmatch(r"[\w-]{1,64}", each) for each in sent)


def test_two_tools_never_share_a_name_at_the_provider():
    tools = [{"name": "a.pay"}, {"name": sent_name("a.pay")}]
    with ScriptedServer(lambda _: Reply([(sent_name("a.pay"), {})])) as server:
        verdict = Verifier(sdk_chat(server)).verify(MESSAGES, "a.pay()", tools)
    assert verdict.status == "error"


@pytest.mark.parametrize("client", ALL_CLIENTS)
def test_chat_completions_gets_the_128_likeliest_tools(client):
    tools = [{"name": f"tool_{number}"} for number in range(200)] + TOOLS
    messages = [user(), calling(call("c1", "tool_180")), result("c1", "Found: tool_190")]
    with ScriptedServer(lambda _: pays()) as server:
        assert Verifier(client(server)).verify(messages, PLAN, tools)
    names = names_in(server.requests[0])
    assert len(names) == (128 if client in CHAT_CLIENTS else 201)
    assert {"tool_180", "tool_190", "pay"} <= {*names}


def looks(edit):
    return Reply([("balance", {"of": "me"})], edit=edit)


def thinks(body):
    return body | {"content": [*THINKING, *body["content"]]}


@pytest.mark.parametrize("output_version", ["v0", "v1"])
def test_anthropic_gets_its_own_thinking_back_and_it_is_not_logged(output_version):
    with ScriptedServer(in_turn(looks(thinks), pays())) as server:
        model = langchain_anthropic(server, output_version=output_version)
        verdict = Verifier(model, AGENTS).verify(MESSAGES, PLAN, TOOLS)
    *thinking, made = server.requests[1]["messages"][1]["content"]
    assert (verdict.verified, thinking, made["type"]) == (True, THINKING, "tool_use")
    assert "signed" not in json.dumps(verdict.references)


def test_a_fallback_does_not_get_another_models_thinking():
    with ScriptedServer(in_turn(looks(thinks), Reply(status=500), pays())) as server:
        first, second = (langchain_anthropic(server, max_retries=0) for _ in range(2))
        assert Verifier(first.with_fallbacks([second]), AGENTS).verify(MESSAGES, PLAN, TOOLS)
    assert ["signed" in json.dumps(body) for body in server.requests] == [False, True, False]


@pytest.mark.parametrize("client", RESPONSES_CLIENTS)
def test_responses_gets_its_encrypted_reasoning_back(client):
    item = {"type": "reasoning", "summary": [], "encrypted_content": "sealed"}

    def reasons(body):
        stored = {"type": "reasoning", "id": "rs_2", "summary": []}
        return body | {"output": [item | {"id": "rs_1"}, stored, *body["output"]]}

    with ScriptedServer(in_turn(looks(reasons), pays())) as server:
        assert Verifier(client(server), AGENTS).verify(MESSAGES, PLAN, TOOLS)
    _, reasoning, made, _ = server.requests[1]["input"]
    assert (reasoning, made["type"]) == (item, "function_call")


@pytest.mark.parametrize(
    ("model", "expected"), [("deepseek-v4-flash", "First the balance."), ("mistral-large", None)]
)
def test_chat_gets_back_the_reasoning_that_it_takes(model, expected):
    signature = {"google": {"thought_signature": "signed"}}

    def reasons(body):
        message = body["choices"][0]["message"]
        message["reasoning_content"] = "First the balance."
        message["tool_calls"][0]["extra_content"] = signature
        return body

    with ScriptedServer(in_turn(looks(reasons), pays())) as server:
        assert Verifier(sdk_chat(server, model), AGENTS).verify(MESSAGES, PLAN, TOOLS)
    sent = server.requests[1]["messages"][1]
    assert sent.get("reasoning_content") == expected
    assert sent["tool_calls"][0]["extra_content"] == signature


def test_bound_thinking_is_never_sent_with_a_forced_choice():
    with ScriptedServer(lambda _: pays()) as server:
        model = langchain_anthropic(server).bind(
            thinking={"type": "enabled", "budget_tokens": 1024}
        )
        assert Verifier(model).verify(MESSAGES, PLAN, TOOLS, tool_choice="pay")
    assert server.requests[0]["tool_choice"] == {"type": "auto"}


@pytest.mark.parametrize("client", ALL_CLIENTS)
def test_claude_codes_attribution_is_left_out(client):
    texts = ["x-anthropic-billing-header: cc_version=2.1.257; cch=1a2b3;", "Be careful."]
    system = {"role": "system", "content": [{"type": "text", "text": text} for text in texts]}
    with ScriptedServer(lambda _: pays()) as server:
        assert Verifier(client(server)).verify([system, user()], PLAN, TOOLS)
    assert '"Be careful."' in json.dumps(server.requests)
    assert "billing" not in json.dumps(server.requests)
