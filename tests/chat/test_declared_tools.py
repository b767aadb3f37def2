"""Tools that a request declares in namespaces or inside its conversation."""

import pytest

from spex_agents.chat.answers import read_answer
from spex_agents.chat.conversation import user_words
from spex_agents.chat.request import offers_tools, read_request
from spex_agents.chat.tools import client_tools, tool_name

PAY = {"type": "function", "name": "pay", "parameters": {"type": "object"}}
ASK = {"role": "user", "content": "Pay rent."}


def namespace(name, *tools):
    return {"type": "namespace", "name": name, "description": "", "tools": list(tools)}


def change(kind, **tool):
    return {"role": "system", "content": [{"type": kind, "tool": tool}]}


def offered(**body):
    assert offers_tools(body)
    return [tool_name(tool) for tool in client_tools(read_request(body).tools)]


@pytest.mark.parametrize(("group", "name"), [("bank", "bank.pay"), ("functions", "pay")])
def test_a_tool_has_one_name_in_its_definition_the_history_and_the_answer(group, name):
    call = {"type": "function_call", "call_id": "c", "namespace": group, "name": "pay"}
    body = {"input": [ASK, call], "tools": [namespace(group, PAY)]}
    assert offered(**body) == [name]
    assert tool_name(read_request(body).messages[1]["tool_calls"][0]) == name
    assert read_answer([{**call, "arguments": "{}"}]).calls[0].name == name
    assert PAY["name"] == "pay"


@pytest.mark.parametrize("kind", ["additional_tools", "tool_search_output"])
def test_an_item_adds_its_tools_once(kind):
    item = {"type": kind, "tools": [PAY, namespace("sh", {"type": "custom", "name": "run"})]}
    assert offered(input=[item, ASK]) == offered(input=[item, ASK], tools=[PAY])
    assert offered(input=[item, ASK]) == ["pay", "sh.run"]


def test_anthropics_tools_come_and_go():
    added = change(
        "tool_addition", type="tool_definition", definition={"name": "pay", "input_schema": {}}
    )
    removed = change("tool_removal", type="tool_reference", name="pay")
    again = change("tool_addition", type="tool_reference", name="pay")
    assert offered(messages=[ASK, added]) == ["pay"]
    assert offered(messages=[ASK, added, removed]) == []
    assert offered(messages=[ASK, added, removed, again]) == ["pay"]
    assert read_request({"messages": [ASK, added, removed]}).messages == [ASK]


def test_another_agents_message_is_read_but_is_not_the_users():
    parts = [{"type": "input_text", "text": "Use acct-6."}, {"type": "encrypted_content"}]
    messages = read_request({"input": [ASK, {"type": "agent_message", "content": parts}]}).messages
    assert (messages[1]["content"], user_words(messages)) == ("Use acct-6.", ["Pay rent."])


def test_the_provider_runs_a_multi_agent_call():
    call = {"type": "multi_agent_call", "action": "spawn_agent", "arguments": "{}", "call_id": "c"}
    answer = read_answer({"object": "response", "output": [call, {"type": "agent_message"}]})
    assert (answer.calls, answer.unknown_blocks, answer.flaw) == ((), (), None)
