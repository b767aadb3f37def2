import copy
import json
from dataclasses import replace

import httpx2
import openai
import pytest
from langchain_openai import ChatOpenAI

from spex_agents import Policy, Verifier, parse_plan
from spex_agents.chat.request import read_request
from spex_agents.errors import InputError
from spex_agents.models.dialects import PROFILES, choose_dialect
from spex_agents.openai import OpenAIEndpoint
from tests.models.providers import (
    CHAT_CLIENTS,
    CHAT_PROVIDERS,
    RESPONSES_CLIENTS,
    ROUTES,
    call,
    calling,
    calls_in,
    enforcing,
    langchain_chat,
    mistral_rules,
    result,
    user,
)
from tests.support.server import Reply, ScriptedServer
from tests.support.verifying import KEY, PLAN, TOOLS, in_turn, pays

LONG_ID = "call_" + "7c1e52aa-" * 8
SQL = {"id": "ctc_1", "type": "custom", "custom": {"name": "sql", "input": "select 1"}}
# Everything that some provider refuses.
AWKWARD = {
    "messages": [
        {"role": "developer", "content": "You pay invoices."},
        {**user(), "name": "ana"},
        calling(call(LONG_ID), call("functions.balance:0")),
        result("functions.balance:0", "second"),
        result(LONG_ID, "first"),
        {"role": "system", "content": "Be quick."},
        calling(call("call_0", arguments='{"of": "m'), SQL, call("never_answered")),
        result("call_0", "not JSON"),
        result("ctc_1", "1"),
        {"role": "assistant", "content": ""},
        result("trimmed_away", "an orphan"),
        calling(call("call_0")),
        result("call_0", "the id again"),
        user("Go on."),
        {"role": "assistant", "content": "Another agent agrees."},
    ],
    "tools": [
        *TOOLS,
        {"type": "function", "function": {"name": "balance", "description": None}},
        {"type": "custom", "name": "sql", "description": None},
        {"type": "web_search"},
    ],
    "tool_choice": {"type": "tool", "name": "pay", "disable_parallel_tool_use": True},
    "store": False,
}
routes = pytest.mark.parametrize(("client", "model", "rules"), ROUTES)


def verdict_on(model, **body):
    """`verify` takes no `store`, so this goes the way of the gate."""
    plan = parse_plan(PLAN)
    return Verifier(model).start(read_request({"tools": TOOLS, **body}), plan).verdict(plan)


@routes
def test_an_awkward_request_is_taken_whole_and_is_not_changed(client, model, rules):
    request, plan = read_request(AWKWARD), parse_plan(PLAN)
    before = copy.deepcopy(request)
    with ScriptedServer(enforcing(rules, lambda _: pays())) as server:
        verifier = Verifier(client(server, model))
        verdicts = [verifier.start(request, plan).verdict(plan) for _ in range(2)]
    assert all(verdicts), verdicts[0].reason
    assert request == before
    first, second = server.requests
    assert first == second
    texts = [message["content"] for message in AWKWARD["messages"] if message["content"]]
    assert [text for text in [*texts, "select 1"] if text not in json.dumps(first)] == []
    assert "web_search" not in json.dumps(first)


@routes
def test_the_rounds_of_look_ahead_are_taken(client, model, rules):
    read = Reply([("balance", {"of": "me"}), ("balance", {"of": "you"})], call_ids=["x", "x"])
    script = enforcing(rules, in_turn(read, Reply([("sql", {"input": "select 1"})]), pays()))
    messages = [user(), calling(call("ahead1000")), result("ahead1000")]
    with ScriptedServer(script) as server:
        verifier = Verifier(client(server, model), Policy.for_agents(reads=["balance"], exact=True))
        verdict = verifier.verify(messages, PLAN, AWKWARD["tools"])
    assert verdict.verified, verdict.reason
    assert len(server.requests) == 3


@routes
def test_a_plan_as_text_and_a_second_try_are_taken_after_a_result(client, model, rules):
    script = enforcing(rules, in_turn(Reply(text="pay(amount="), Reply(text=PLAN)))
    with ScriptedServer(script) as server:
        verifier = Verifier(client(server, model), style="numbered")
        verdict = verifier.verify([user(), calling(call("a")), result("a")], PLAN, TOOLS)
    assert verdict.verified, verdict.reason


@pytest.mark.parametrize("client", CHAT_CLIENTS)
@pytest.mark.parametrize(("model", "rules"), list(CHAT_PROVIDERS.items())[1:])
def test_following_each_refusals_advice_ends_in_a_verdict(client, model, rules):
    dialect = {"developer_role": True}
    with ScriptedServer(enforcing(rules, lambda _: pays())) as server:
        while not (verdict := verdict_on(client(server, "mine", dialect), **AWKWARD)):
            advice = verdict.reason.partition("Set the dialect ")[2].partition(", in OpenAI")[0]
            changed = dialect | json.loads(advice.replace("False", "false"))
            assert changed != dialect, verdict.reason
            assert not verdict.outage
            dialect = changed
    assert len(server.requests) > 3


@pytest.mark.parametrize("client", CHAT_CLIENTS)
def test_a_result_stays_with_its_call_when_ids_are_replaced(client):
    with ScriptedServer(lambda _: pays()) as server:
        verdict_on(client(server, "mistral-small"), **AWKWARD)
    (body,) = server.requests
    results = {each.get("tool_call_id"): each["content"] for each in body["messages"]}
    assert [results[each["id"]] for each in calls_in(body)] == [
        *("first", "second", "not JSON", "1"),
        *("No result was recorded for this call.", "the id again"),
    ]


@pytest.mark.parametrize("client", CHAT_CLIENTS)
def test_openai_gets_a_sound_history_as_it_is(client):
    messages = [
        {"role": "developer", "content": "Pay."},
        {**user(), "name": "ana"},
        calling(call("call_Qx81")),
        result("call_Qx81"),
        {"role": "system", "content": "Be quick."},
    ]
    with ScriptedServer(lambda _: pays()) as server:
        verdict_on(client(server, "gpt-4.1"), messages=messages)
    assert server.requests[0]["messages"] == messages


@pytest.mark.parametrize("client", [*CHAT_CLIENTS, *RESPONSES_CLIENTS])
@pytest.mark.parametrize("own", [{}, {"store": True}, {"extra_body": {"store": True}}])
def test_the_solvers_store_false_holds(client, own):
    with ScriptedServer(lambda _: pays()) as server:
        model = client(server, **own)
        assert verdict_on(model, messages=[user()], store=False)
        assert verdict_on(model, messages=[user()])
    assert [body.get("store") for body in server.requests] == [False, True if own else None]


@pytest.mark.parametrize("client", RESPONSES_CLIENTS)
def test_responses_is_told_not_to_store_whoever_made_the_model(client):
    with ScriptedServer(lambda _: pays()) as server:
        verdict_on(client(server, "mistral-large"), messages=[user()], store=False)
    assert server.requests[0]["store"] is False


def test_each_fallback_gets_its_own_dialect():
    def script(body):
        is_down = body["model"].startswith("deepseek")
        return Reply(status=503) if is_down else enforcing(mistral_rules, lambda _: pays())(body)

    with ScriptedServer(script) as server:
        first = langchain_chat(server, "deepseek-v4", max_retries=0)
        assert verdict_on(first.with_fallbacks([langchain_chat(server, "devstral")]), **AWKWARD)
    assert ["reasoning_content" in json.dumps(body) for body in server.requests] == [True, False]


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: model.with_config(metadata={"spex_dialect": "mistral"}),
        lambda model: model.bind(model="mistral-large").with_retry(),
    ],
)
def test_a_binding_can_choose_the_dialect(wrap):
    with ScriptedServer(enforcing(mistral_rules, lambda _: pays())) as server:
        assert verdict_on(wrap(langchain_chat(server)), **AWKWARD)


@pytest.mark.parametrize(
    ("host", "model", "profile"),
    [
        ("api.mistral.ai", "ft:abc", "mistral"),
        ("API.DeepSeek.com.", "x", "deepseek"),
        ("api.groq.com", "moonshotai/kimi-k2", "groq"),
        ("notmistral.ai", "x", "default"),
        ("api.mistral.ai.example.com", "x", "default"),
        ("openrouter.ai", "google/gemini-3-pro", "gemini"),
        ("localhost", "mistralai/Ministral-8B", "mistral"),
        ("localhost", "us.anthropic.claude-sonnet-4", "anthropic"),
        ("localhost", "openai/gpt-oss-20b", "basic"),
        ("localhost", "o4-mini", "openai"),
        ("localhost", "olmo2", "default"),
    ],
)
def test_the_host_decides_and_then_the_models_name(host, model, profile):
    assert choose_dialect(host, model) == PROFILES[profile]


@pytest.mark.parametrize("kind", [OpenAIEndpoint, ChatOpenAI])
def test_a_clients_host_is_read(kind):
    """The transport answers in place of the network, so nothing is sent to the host."""
    bodies = []

    def answer(request):
        bodies.append(json.loads(request.content))
        return httpx2.Response(400)

    http = httpx2.Client(transport=httpx2.MockTransport(answer))
    settings = {"base_url": "https://api.mistral.ai/v1", "api_key": KEY, "http_client": http}
    if kind is OpenAIEndpoint:
        settings = {"client": openai.OpenAI(**settings)}
    verdict_on(kind(model="ft:abc", **settings), **AWKWARD)
    assert list(mistral_rules(bodies[0])) == []


def test_settings_change_the_detected_or_the_named_profile():
    assert choose_dialect("", "mistral", {"store": True}) == replace(
        PROFILES["mistral"], store=True
    )
    named = choose_dialect("", "mistral", {"profile": "openai", "store": False})
    assert named == replace(PROFILES["openai"], store=False)


@pytest.mark.parametrize(
    ("dialect", "message"),
    [
        ("mistal", "unknown profile 'mistal'; use one of default, basic"),
        ({"stor": False}, "unknown setting 'stor'; use one of profile, call_ids"),
        ({"store": "no"}, "store must be True or False, got 'no'"),
        ({"call_ids": "("}, "call_ids must be a regular expression"),
        ({"reasoning_content": True}, "reasoning_content must be text or None"),
        (["mistral"], "expected a profile's name or a dict of settings, got list"),
    ],
)
@pytest.mark.parametrize("client", CHAT_CLIENTS)
def test_a_bad_dialect_is_refused_at_the_start(client, dialect, message):
    with ScriptedServer(None) as server, pytest.raises(InputError, match=message):
        Verifier(client(server, "m", dialect))
