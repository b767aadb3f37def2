import json

import pytest

from spex_agents import InputError, Policy, Verifier
from tests.models.providers import (
    call,
    calling,
    langchain_anthropic,
    langchain_chat,
    langchain_responses,
    result,
    sdk_chat,
    sdk_responses,
    user,
)
from tests.support.prompt_caches import AnthropicCache, BreakpointCache, OpenAICache
from tests.support.server import Reply, ScriptedServer
from tests.support.verifying import PLAN, TOOLS, in_turn, pays

AGENTS = Policy.for_agents(reads=["balance"])
SYSTEM = {"role": "system", "content": "Follow the payment rules. " * 200}
LOOKS = Reply([("balance", {"of": "me"})])
ROUTES = [
    (langchain_anthropic, "claude-haiku-4-5", AnthropicCache),
    *((client, "gpt-5", OpenAICache) for client in (sdk_chat, langchain_chat)),
    *((client, "gpt-6", BreakpointCache) for client in (sdk_responses, langchain_responses)),
]


def after_reads(count, question="Pay the March invoice."):
    reads = ([calling(call(f"c{n}")), result(f"c{n}", f"row {n}")] for n in range(count))
    return [SYSTEM, user(question), *(message for pair in reads for message in pair)]


def verify(model, messages, tool_choice=None, **settings):
    verifier = Verifier(model, **{"policy": AGENTS, **settings})
    return verifier.verify(messages, PLAN, TOOLS, tool_choice=tool_choice)


@pytest.mark.parametrize(("client", "name", "cache_class"), ROUTES)
def test_each_round_and_turn_reads_the_request_before_it(client, name, cache_class):
    cache = cache_class()
    with ScriptedServer(cache.script(in_turn(LOOKS, pays(), pays(), pays()))) as server:
        two_rounds = verify(client(server, name), after_reads(1), "auto").usage
        first_request = cache_class().charge(server.requests[0])[0]
        next_turn = verify(client(server, name), after_reads(16), "auto").usage
        other = verify(client(server, name), after_reads(0, "Pay April's."), "auto").usage
    assert two_rounds.cached_input_tokens == next_turn.cached_input_tokens == first_request
    assert other.cached_input_tokens > 0.95 * other.input_tokens
    total = two_rounds + next_turn + other
    assert (total.input_tokens, total.cached_input_tokens) == (cache.tokens, cache.read)


@pytest.mark.parametrize(("client", "name", "cache_class"), ROUTES)
def test_the_numbered_style_keeps_its_prefix(client, name, cache_class):
    with ScriptedServer(cache_class().script(lambda _: Reply(text=PLAN))) as server:
        first, second = (
            verify(client(server, name), after_reads(n), style="numbered").usage for n in (1, 2)
        )
    assert second.cached_input_tokens == first.input_tokens
    assert "numbered list" in json.dumps(server.requests[1])


@pytest.mark.parametrize(("client", "name", "_"), ROUTES)
@pytest.mark.parametrize(
    ("settings", "is_hinted"),
    [({"cache": False}, False), ({"policy": None}, False), ({"policy": None, "cache": True}, True)],
)
def test_only_the_agent_policy_caches_by_default(client, name, _, settings, is_hinted):
    with ScriptedServer(lambda _: pays()) as server:
        assert verify(client(server, name), after_reads(0), **settings)
    assert ("cache" in json.dumps(server.requests)) == is_hinted


def test_a_provider_without_hints_gets_none():
    with ScriptedServer(lambda _: pays()) as server:
        assert verify(sdk_chat(server, "mistral-large-latest"), after_reads(0))
    assert "cache" not in json.dumps(server.requests)


def test_the_users_own_settings_win():
    own = {"type": "ephemeral", "ttl": "1h"}
    with ScriptedServer(lambda _: pays()) as server:
        verify(sdk_chat(server, "gpt-5", prompt_cache_key="mine"), after_reads(0))
        verify(langchain_anthropic(server).bind(cache_control=own), after_reads(0))
    assert server.requests[0]["prompt_cache_key"] == "mine"
    assert json.dumps(server.requests[1]).count("cache_control") == 1


@pytest.mark.parametrize(("client", "name", "_"), ROUTES)
def test_a_gateway_that_refuses_the_hints_is_sent_them_once(client, name, _):
    def script(body):
        refusal = Reply(status=400, text="Unknown field: prompt_cache_key or cache_control")
        return refusal if "cache" in json.dumps(body) else pays()

    with ScriptedServer(script) as server:
        verifier = Verifier(client(server, name), AGENTS)
        assert all(verifier.verify(after_reads(0), PLAN, TOOLS) for _ in range(2))
    assert len(server.requests) == 3


def test_deepseeks_count_is_read():
    usage = {"prompt_tokens": 90, "completion_tokens": 5, "prompt_cache_hit_tokens": 64}
    with ScriptedServer(lambda _: pays(edit=lambda body: body | {"usage": usage})) as server:
        assert verify(sdk_chat(server), after_reads(0)).usage.cached_input_tokens == 64


def test_a_bad_setting_is_named():
    with ScriptedServer(None) as server, pytest.raises(InputError, match="cache: expected"):
        Verifier(sdk_chat(server), cache="yes")
