import json

import pytest

from spex_agents.logs import gaps
from tests.support.reading import (
    CALL_PART,
    CALLING,
    DONE,
    PAY,
    RESULT,
    SCHEMA,
    TOOL,
    TOOL_USE,
    USER,
    json_lines,
    outcomes,
    read_file,
)

MCP_TOOL = {"name": "pay", "inputSchema": SCHEMA, "annotations": {"destructiveHint": True}}
REDACTED = {"role": "user", "content": "[REDACTED]"}
USING = {"role": "assistant", "content": [TOOL_USE]}
ASKED = {"role": "user", "parts": [{"type": "text", "content": "Pay 5."}]}


@pytest.fixture
def read(tmp_path):
    return lambda document: read_file(tmp_path / "log.jsonl", json_lines(document))


def span(messages=(ASKED,), part=CALL_PART, tools=(TOOL,)):
    attributes = {
        "gen_ai.operation.name": "chat",
        "gen_ai.conversation.id": "chat-7",
        "gen_ai.input.messages": json.dumps(messages),
        "gen_ai.output.messages": json.dumps([{"role": "assistant", "parts": [part]}]),
        "gen_ai.tool.definitions": json.dumps(tools),
    }
    start = "1767225600000000000"
    return {"spanId": "s", "name": "chat", "startTimeUnixNano": start, "attributes": attributes}


@pytest.mark.parametrize(
    ("document", "lacks"),
    [
        (span(), None),
        (span(tools=()), gaps.NO_TOOLS),
        (span(tools=(), part={**CALL_PART, "id": None}), gaps.NO_TOOLS),
        (span(tools=[{"type": "function", "name": "pay"}]), gaps.NO_SCHEMAS),
        (span(messages=()), gaps.NO_MESSAGES),
        (span([{"role": "user", "parts": [{"type": "text"}]}]), gaps.NO_TEXT),
        (span([{"role": "user"}]), gaps.NO_TEXT),
        (span([{"role": "user", "content": "__REDACTED__"}]), gaps.NO_TEXT),
        (span([USER, CALLING, {**RESULT, "content": "<elided>"}]), gaps.NO_TEXT),
        (span([USER, CALLING, {**RESULT, "content": "null"}]), None),
        (span([USER, DONE, {"role": "user", "content": "none"}]), None),
        (span(tools=(), part={"type": "text", "content": PAY}), None),
        ({"messages": [USER, CALLING]}, gaps.NO_TOOLS),
        ({"messages": [USER, {"role": "assistant", "content": PAY}]}, None),
        ({"messages": [REDACTED, CALLING], "tools": [TOOL]}, gaps.NO_TEXT),
        (
            [{"type": "user", "message": REDACTED}, {"type": "assistant", "message": USING}],
            gaps.NO_TEXT,
        ),
        ({"plan": CALLING, "messages": [USER]}, None),
    ],
)
def test_a_record_says_what_a_verifier_would_lack(read, document, lacks):
    (record,) = read(document)
    assert (outcomes([record]), record.lacks) == ([PAY], lacks)


def test_null_arguments_are_none_only_for_a_tool_that_takes_none(read):
    hollow = {**CALL_PART, "arguments": None}
    assert "arguments were not recorded" in read(span(part=hollow))[0].cause
    takes_none = {"name": "pay", "parameters": {"type": "object", "properties": {}}}
    assert outcomes(read(span(part=hollow, tools=[takes_none]))) == ["pay()"]


def test_tools_given_later_fill_only_that_gap(read):
    (record,) = read(span(tools=()))
    completed = gaps.with_tools(record, [MCP_TOOL])
    assert (completed.lacks, completed.request.tools) == (None, [TOOL])
    (record,) = read(span(messages=(), tools=()))
    assert gaps.with_tools(record, [MCP_TOOL]) is record


KNOWN = {"timestamp": "2026-01-01T00:00:00.000+00:00", "thread_id": "chat-7"}
REQUEST = {"messages": [USER], "tools": [MCP_TOOL]}


@pytest.mark.parametrize(
    "document",
    [
        span(tools=[MCP_TOOL]),
        {**KNOWN, **REQUEST, "plan": PAY},
        {**KNOWN, "messages": [USER, CALLING], "tools": [MCP_TOOL]},
        {**KNOWN, "request": REQUEST, "response": CALLING},
        {
            "run_type": "llm",
            "start_time": KNOWN["timestamp"],
            "extra": {"metadata": KNOWN},
            "inputs": REQUEST,
            "outputs": CALLING,
        },
        {
            "sessionId": "chat-7",
            "observations": [
                {
                    "type": "GENERATION",
                    "startTime": KNOWN["timestamp"],
                    "input": REQUEST,
                    "output": CALLING,
                }
            ],
        },
    ],
    ids=["otel", "plain", "conversation", "exchange", "langsmith", "langfuse"],
)
def test_time_thread_and_annotations_are_kept(read, document):
    (record,) = read(document)
    assert (record.time, record.thread) == (KNOWN["timestamp"], "chat-7")
    assert record.annotations == {"pay": {"destructiveHint": True}}


def in_span(output, **ending):
    return {"name": "chat", "attributes": {"gen_ai.completion": json.dumps(output), **ending}}


@pytest.mark.parametrize(
    "document",
    [
        in_span(CALLING, **{"gen_ai.response.finish_reasons": ["stop", "length"]}),
        in_span([CALL_PART], **{"ai.response.finishReason": "length"}),
        in_span([{**CALLING, "finish_reason": None}], **{"llm.finish_reason": "length"}),
        {"type": "GENERATION", "output": CALLING, "metadata": {"finish_reason": "length"}},
        {"type": "GENERATION", "output": {"completion": PAY, "stop_reason": "length"}},
        {"type": "GENERATION", "output": {"output": {"message": CALLING}, "stopReason": "length"}},
        {"request": REQUEST, "response": json.dumps(CALLING), "finish_reason": "length"},
        {"request": REQUEST, "response": PAY, "done_reason": "length"},
        {
            "run_type": "llm",
            "outputs": {
                "generations": [{"text": PAY, "generation_info": {"done_reason": "length"}}]
            },
        },
    ],
)
def test_an_ending_that_is_recorded_beside_the_answer_counts(read, document):
    (record,) = read(document)
    assert "cut off: " in record.cause
    assert "length" in record.cause
