import pytest

from spex_agents import Verifier
from tests.models.providers import (
    ALL_CLIENTS,
    CHAT_CLIENTS,
    RESPONSES_CLIENTS,
    call,
    calling,
    langchain_anthropic,
    langchain_chat,
    result,
    sdk_chat,
    sdk_responses,
    user,
)
from tests.support.server import Reply, ScriptedServer
from tests.support.verifying import MESSAGES, PLAN, TOOLS, pays

THREE_TOOLS = [*TOOLS, {"name": "refund"}, {"name": "any"}]
GRAMMAR = {"syntax": "regex", "definition": r"select \d"}
FLAT_SQL = {"type": "custom", "name": "sql", "format": {"type": "grammar", **GRAMMAR}}
NESTED_SQL = {
    "type": "custom",
    "custom": {"name": "sql", "format": {"type": "grammar", "grammar": GRAMMAR}},
}
SQL_CALL = {"id": "c", "type": "custom", "custom": {"name": "sql", "input": "select 1"}}


def sent(client, tools=THREE_TOOLS, tool_choice=None, **settings):
    with ScriptedServer(lambda _: pays()) as server:
        verifier = Verifier(client(server, **settings))
        verdict = verifier.verify(MESSAGES, PLAN, tools, tool_choice=tool_choice)
    assert verdict.verified, verdict.reason
    return server.requests[0]


def names(body):
    return [tool.get("function", tool)["name"] for tool in body["tools"]]


def named(name):
    return {"type": "function", "function": {"name": name}}


@pytest.mark.parametrize(
    ("choice", "chat", "responses", "anthropic"),
    [
        ({"type": "any"}, "required", "required", {"type": "any"}),
        ({"type": "none"}, "none", "none", {"type": "none"}),
        ({"type": "web_search"}, "auto", "auto", {"type": "auto"}),
        ("not_offered", "auto", "auto", {"type": "auto"}),
        (
            {"type": "tool", "name": "any"},
            named("any"),
            {"type": "function", "name": "any"},
            {"type": "tool", "name": "any"},
        ),
    ],
)
def test_a_choice_is_spelled_for_each_api(choice, chat, responses, anthropic):
    spelled = [sent(client, tool_choice=choice)["tool_choice"] for client in ALL_CLIENTS]
    assert spelled == [chat, chat, responses, responses, anthropic]


def test_allowed_tools_are_spelled_for_each_api_or_become_a_shorter_list():
    flat = [{"type": "function", "name": name} for name in ("pay", "refund")]
    choice = {"type": "allowed_tools", "mode": "required", "tools": [*flat, {"type": "mcp"}]}
    assert sent(sdk_responses, tool_choice=choice)["tool_choice"] == choice | {"tools": flat}
    nested = {"mode": "required", "tools": [named("pay"), named("refund")]}
    assert sent(sdk_chat, tool_choice=choice)["tool_choice"]["allowed_tools"] == nested
    for client in (sdk_chat, langchain_chat, langchain_anthropic):
        body = sent(client, tool_choice=choice, model="qwen3", max_tokens=99)
        assert names(body) == ["pay", "refund"]
        assert body["tool_choice"] in ("required", {"type": "any"})


@pytest.mark.parametrize(
    ("client", "settings"),
    [
        *((client, {"model": "deepseek-reasoner"}) for client in CHAT_CLIENTS),
        (langchain_anthropic, {"model": "claude-opus-5-5"}),
        (langchain_anthropic, {"thinking": {"type": "enabled", "budget_tokens": 1024}}),
    ],
)
def test_a_model_that_cannot_be_forced_is_offered_the_one_tool(client, settings):
    body = sent(client, tool_choice="pay", **settings)
    assert names(body) == ["pay"]
    assert body["tool_choice"] in ("auto", {"type": "auto"})


def test_anthropics_ban_on_parallel_calls_reaches_each_api():
    choice = {"type": "auto", "disable_parallel_tool_use": True}
    for client in [*CHAT_CLIENTS, *RESPONSES_CLIENTS]:
        body = sent(client, tool_choice=choice)
        assert (body["tool_choice"], body["parallel_tool_calls"]) == ("auto", False)
    assert sent(langchain_anthropic, tool_choice=choice)["tool_choice"] == choice
    body = sent(langchain_anthropic, tool_choice=choice | {"type": "none"})
    assert body["tool_choice"] == {"type": "none"}


@pytest.mark.parametrize("tool", [FLAT_SQL, NESTED_SQL])
def test_a_custom_tool_is_spelled_for_each_api(tool):
    choice = {"type": "custom", "name": "sql"}
    body = sent(sdk_chat, [tool, *TOOLS], choice)
    assert body["tools"][0] == NESTED_SQL
    assert body["tool_choice"] == {"type": "custom", "custom": {"name": "sql"}}
    for client in RESPONSES_CLIENTS:
        body = sent(client, [tool, *TOOLS], choice)
        assert (body["tools"][0], body["tool_choice"]) == (FLAT_SQL, choice)


@pytest.mark.parametrize("client", ALL_CLIENTS)
@pytest.mark.parametrize(("text", "status"), [("select 1", "verified"), ("select 2", "rejected")])
def test_a_custom_tool_that_is_offered_as_a_function_is_checked(client, text, status):
    history = [user(), calling(SQL_CALL), result("c")]
    with ScriptedServer(lambda _: Reply([("sql", {"input": text})])) as server:
        verifier = Verifier(client(server, "claude-haiku-4-5"))
        assert verifier.verify(history, calling(SQL_CALL), [FLAT_SQL]).status == status
    assert "regex grammar" in str(server.requests[0]["tools"])
    assert "custom" not in str(server.requests[0])


@pytest.mark.parametrize("client", RESPONSES_CLIENTS)
def test_a_custom_call_in_a_response_is_checked(client):
    item = {"type": "custom_tool_call", "call_id": "d", "name": "sql", "input": "select 1"}
    with ScriptedServer(lambda _: Reply(edit=lambda body: body | {"output": [item]})) as server:
        assert Verifier(client(server)).verify(MESSAGES, calling(SQL_CALL), [FLAT_SQL])


@pytest.mark.parametrize("client", ALL_CLIENTS)
@pytest.mark.parametrize(("command", "status"), [("ls", "verified"), ("rm a", "rejected")])
def test_anthropics_client_tool_is_checked_by_any_model(client, command, status):
    tools = [
        {"type": "bash_20250124", "name": "bash"},
        {"type": "code_execution_20250825", "name": "code_execution"},
    ]
    plan = calling(call("toolu_1", "bash", f'{{"command": "{command}"}}'))
    with ScriptedServer(lambda _: Reply([("bash", {"command": "ls"})])) as server:
        assert Verifier(client(server)).verify(MESSAGES, plan, tools).status == status
    assert names(server.requests[0]) == ["bash"]
    assert "'command': {'type': 'string'}" in str(server.requests[0]["tools"])


@pytest.mark.parametrize("client", ALL_CLIENTS)
def test_no_null_is_sent_and_every_function_has_a_schema(client):
    bare = {"name": "ping", "description": None, "parameters": None, "strict": None}
    tool = sent(client, [{"type": "function", "function": bare}, *TOOLS])["tools"][0]
    assert "None" not in str(tool)
    assert "{'type': 'object', 'properties': {}}" in str(tool)


def test_geminis_type_names_become_those_of_json_schema():
    def schema(outer, inner):
        return {"type": outer, "properties": {"type": {"type": inner, "enum": ["STRING"]}}}

    declared = {"functionDeclarations": [{"name": "f", "parameters": schema("OBJECT", "STRING")}]}
    function = sent(sdk_chat, [declared, *TOOLS])["tools"][0]["function"]
    assert function["parameters"] == schema("object", "string")
