import json

import pytest

from tests.support.reading import ARGS, CALL, CALLING, DONE, PAY, TOOL_USE, USER, outcomes
from tests.support.transcripts import roles, said

TWICE = f"{PAY}; {PAY}"
SECOND = {**CALLING, "tool_calls": [{**CALL, "id": "c2"}]}
RESULTS = [{"role": "tool", "tool_call_id": name, "content": "sent"} for name in ("c1", "c2")]


def blocks(*content):
    return {"id": "m1", "role": "assistant", "content": list(content)}


@pytest.mark.parametrize(
    "parts",
    [
        [CALLING, SECOND],
        [CALLING, CALLING, SECOND],
        [
            blocks({"type": "text", "text": "OK."}),
            blocks(TOOL_USE),
            blocks({**TOOL_USE, "id": "c2"}),
        ],
    ],
    ids=["a message for each call", "a repeated call", "a message for each block"],
)
def test_messages_of_one_answer_are_one_turn(read, parts):
    records = read([USER, *parts, *RESULTS, DONE])
    assert outcomes(records) == [TWICE, ""]
    assert roles(records[1]) == ["user", "assistant", "tool", "tool"]


def test_a_part_that_was_cut_off_keeps_its_own_row(read):
    assert len(read([USER, {**CALLING, "finish_reason": "length"}, SECOND])) == 2


def koog_call(name, role, encode, **more):
    call = {"function": {"name": "pay", "arguments": ARGS}, "id": name, "type": "function"}
    return {"role": role, "content": encode([call]), **more}


def in_langfuse(asked, answered):
    return {"type": "GENERATION", "input": asked, "output": answered}


def in_span(asked, answered):
    attributes = {
        f"gen_ai.{side}.{index}.{key}": value
        for side, messages in (("prompt", asked), ("completion", answered))
        for index, message in enumerate(messages)
        for key, value in message.items()
    }
    return {"name": "llm.chat", "attributes": attributes}


def in_langfuse_with_attributes(asked, answered):
    attributes = in_span(asked, answered)["attributes"] | {"gen_ai.operation.name": "chat"}
    return {**in_langfuse(asked, answered), "metadata": {"attributes": attributes}}


@pytest.mark.parametrize("encode", [json.dumps, list])
@pytest.mark.parametrize("export", [in_langfuse, in_span, in_langfuse_with_attributes])
def test_koog_lists_a_message_for_each_call(read, export, encode):
    calls = [koog_call(name, "assistant", encode, finish_reason="tool_calls") for name in "ab"]
    sent = {"role": "tool", "content": "sent"}
    history = [USER, koog_call("a", "tool", encode), sent, koog_call("b", "tool", encode), sent]
    records = read(export([USER], calls), export(history, [DONE]))
    assert outcomes(records) == [TWICE, ""]
    assert roles(records[1]) == ["user", "assistant", "tool", "assistant", "tool"]
    assert said(records[1], "user") == ["Pay 5."]


@pytest.mark.parametrize(
    "second",
    [
        koog_call("b", "assistant", json.dumps, finish_reason="length"),
        koog_call("b", "assistant", lambda calls: json.dumps(calls)[:-9]),
    ],
)
def test_a_koog_answer_with_a_broken_call_is_an_error(read, second):
    (outcome,) = outcomes(read(in_langfuse([USER], [koog_call("a", "assistant", list), second])))
    assert outcome.startswith("error")
