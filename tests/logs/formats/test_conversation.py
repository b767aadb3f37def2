import json

import pytest
from langchain_core.load import dumpd
from langchain_core.messages import convert_to_messages, messages_to_dict

from spex_agents.errors import PlanParseError
from spex_agents.plans.parse import parse_plan
from tests.support.reading import (
    CALL_ITEM,
    CALLING,
    DONE,
    PAY,
    RESULT,
    RESULT_ITEM,
    SCHEMA,
    SYSTEM,
    TOOL,
    TOOL_USE,
    USER,
    outcomes,
    read_file,
)

CHAT = [SYSTEM, USER, CALLING, RESULT, DONE]
LANGCHAIN = convert_to_messages(CHAT)
SAID = {"type": "message", "role": "assistant", "content": [{"type": "output_text", "text": "OK."}]}
REASONING = {"type": "reasoning", "summary": []}
ITEMS = [USER, REASONING, SAID, CALL_ITEM, RESULT_ITEM, REASONING, SAID]
ANTHROPIC = [
    USER,
    {"role": "assistant", "content": [{"type": "text", "text": "OK."}, TOOL_USE]},
    {"role": "user", "content": [{"type": "tool_result", "tool_use_id": "c1", "content": "sent"}]},
    DONE,
]
CONVERSATIONS = {
    "openai": {"messages": CHAT, "tools": [TOOL]},
    "encoded": {"messages": json.dumps(CHAT), "tools": json.dumps([TOOL])},
    "another key": {"history": CHAT, "functions": [TOOL["function"]]},
    "with its end repeated": {"messages": CHAT, "tools": [TOOL], "output": "Done."},
    "anthropic": {
        "system": [{"type": "text", "text": "Be careful."}],
        "messages": ANTHROPIC,
        "tools": [{"name": "pay", "input_schema": SCHEMA}],
    },
    "langchain serialised": {"messages": dumpd(LANGCHAIN), "tools": [TOOL]},
    "langchain dicts": {"messages": messages_to_dict(LANGCHAIN), "tools": [TOOL]},
    "langchain dumps": {"messages": [m.model_dump() for m in LANGCHAIN], "tools": [TOOL]},
    "responses": {
        "instructions": "Be careful.",
        "input": ITEMS,
        "tools": [{"type": "function", "name": "pay", "parameters": SCHEMA}],
    },
}


def roles(record):
    return [message["role"] for message in record.request.messages]


@pytest.mark.parametrize("form", CONVERSATIONS)
def test_each_turn_is_a_record_asked_with_what_came_before(read, form):
    first, second = records = read({"id": "talk", **CONVERSATIONS[form]})
    assert outcomes(records) == [PAY, ""]
    assert (first.id, second.id) == ("talk#1", "talk#2")
    assert first.request.messages == [SYSTEM, USER]
    assert first.request.tools == [TOOL]
    assert roles(second) == ["system", "user", "assistant", "tool"]


@pytest.mark.parametrize("messages", [CHAT[1:], ITEMS, ANTHROPIC, dumpd(LANGCHAIN[1:])])
def test_bare_messages_are_a_conversation_in_any_layout(read, tmp_path, messages):
    pretty = read_file(tmp_path / "pretty.json", json.dumps(messages, indent=2))
    for records in (read(messages), read(*messages), pretty):
        assert outcomes(records) == [PAY, ""]
        assert [*map(roles, records)] == [["user"], ["user", "assistant", "tool"]]


def test_each_array_is_a_conversation_of_its_own(read):
    records = read([USER, CALLING], [USER, CALLING])
    assert [record.id for record in records] == ["log.jsonl:1#1", "log.jsonl:2#1"]
    assert [*map(roles, records)] == [["user"], ["user"]]


def test_calls_issued_together_are_one_turn(read):
    said = {"role": "assistant", "content": "OK."}
    records = read([USER, said, CALL_ITEM, {**CALL_ITEM, "call_id": "c2"}])
    assert outcomes(records) == [f"{PAY}; {PAY}"]


def test_bare_answers_are_not_each_others_history(read):
    assert [*map(roles, read(CALLING, CALLING, CALLING))] == [[], [], []]


def test_turns_after_an_unreadable_message_are_not_asked_half_a_question(read):
    first, bad, last = read({"messages": [USER, CALLING, {"role": "boss"}, USER, CALLING]})
    assert bad.cause == "messages[2]: unknown role or type 'boss'"
    assert (roles(first), roles(last)) == (["user"], [])
    assert outcomes([last]) == [PAY]


def test_an_unreadable_turn_is_not_an_empty_plan(read):
    (record,) = read({"messages": [USER, {**CALLING, "tool_calls": [{"id": "c1"}]}]})
    with pytest.raises(PlanParseError, match="names no tool"):
        parse_plan(record.plan)


def test_a_misspelt_plan_does_not_vanish_as_a_conversation(read):
    assert outcomes(read({"messages": [USER], "paln": PAY})) == [
        'error: the conversation has no assistant turn, and no "plan"'
    ]


@pytest.mark.parametrize("form", ["openai", "anthropic", "responses", "langchain serialised"])
def test_a_value_of_the_wrong_type_is_an_error_and_no_crash(read_damaged, form):
    assert read_damaged(CONVERSATIONS[form])
