import json

import pytest

from tests.support.reading import (
    ARGS,
    ARGS_TEXT,
    CALL,
    CALL_PART,
    CALLING,
    PAY,
    SCHEMA,
    SYSTEM,
    TOOL,
    USER,
    completion,
    outcomes,
)

ASKED = [{"role": "user", "parts": [{"type": "text", "content": "Pay 5."}]}]
ANSWERED = [{"role": "assistant", "parts": [CALL_PART], "finish_reason": "tool_call"}]
CHAT = {"gen_ai.operation.name": "chat", "gen_ai.tool.definitions": json.dumps([TOOL])}
STRUCTURED = {
    "gen_ai.system_instructions": [{"type": "text", "content": "Be careful."}],
    "gen_ai.input.messages": ASKED,
    "gen_ai.output.messages": ANSWERED,
}
INDEXED = {
    "llm.request.type": "chat",
    "gen_ai.prompt.0.role": "system",
    "gen_ai.prompt.0.content": "Be careful.",
    "gen_ai.prompt.1.role": "user",
    "gen_ai.prompt.1.content": '[{"type": "text", "text": "Pay 5."}]',
    "gen_ai.completion.0.finish_reason": "tool_calls",
    "gen_ai.completion.0.tool_calls.0.name": "pay",
    "gen_ai.completion.0.tool_calls.0.arguments": ARGS_TEXT,
    "llm.request.functions.0.name": "pay",
    "llm.request.functions.0.parameters": json.dumps(SCHEMA),
}
OUTPUT_CALL = "llm.output_messages.0.message.tool_calls"
OPENINFERENCE = {
    "openinference.span.kind": "LLM",
    "llm.input_messages.0.message.role": "system",
    "llm.input_messages.0.message.content": "Be careful.",
    "llm.input_messages.1.message.role": "user",
    "llm.input_messages.1.message.contents.0.message_content.type": "text",
    "llm.input_messages.1.message.contents.0.message_content.text": "Pay 5.",
    "llm.output_messages.0.message.role": "assistant",
    f"{OUTPUT_CALL}.0.tool_call.function.name": "pay",
    f"{OUTPUT_CALL}.0.tool_call.function.arguments": ARGS_TEXT,
    "llm.tools.0.tool.json_schema": json.dumps(TOOL),
    "output.value": "One moment.",
}
EVENTS = [
    ("gen_ai.system.message", {"content": "Be careful."}),
    ("gen_ai.user.message", {"content": "Pay 5."}),
    (
        "gen_ai.choice",
        {"index": 0, "finish_reason": "tool_calls", "message": {"tool_calls": [CALL]}},
    ),
]
CONVENTIONS = {
    "current, structured": (CHAT | STRUCTURED, []),
    "current, encoded": (CHAT | {key: json.dumps(v) for key, v in STRUCTURED.items()}, []),
    "current, on an event": (CHAT, [("gen_ai.client.inference.operation.details", STRUCTURED)]),
    "indexed": (INDEXED, []),
    "an event a message": (CHAT, EVENTS),
    "encoded events": (CHAT, [(n, {"gen_ai.event.content": json.dumps(b)}) for n, b in EVENTS]),
    "content events": (
        CHAT,
        [
            ("gen_ai.content.prompt", {"gen_ai.prompt": json.dumps([SYSTEM, USER])}),
            ("gen_ai.content.completion", {"gen_ai.completion": json.dumps([CALLING])}),
        ],
    ),
    "openinference": (OPENINFERENCE, []),
    "openinference, with the call among the contents": (
        OPENINFERENCE
        | {
            "llm.output_messages.0.message.contents.0.message_content.type": "tool_use",
            "llm.output_messages.0.message.contents.0.tool_call.function.name": "pay",
        },
        [],
    ),
    "openinference, raw": (
        {
            "openinference.span.kind": "LLM",
            "input.value": json.dumps({"messages": [SYSTEM, USER], "tools": [TOOL]}),
            "output.value": json.dumps(completion()),
        },
        [],
    ),
}


def any_value(value):
    match value:
        case dict():
            return {"kvlistValue": {"values": key_values(value)}}
        case list():
            return {"arrayValue": {"values": [*map(any_value, value)]}}
        case int():
            return {"intValue": str(value)}
    return {"stringValue": value}


def key_values(attributes):
    return [{"key": key, "value": any_value(value)} for key, value in attributes.items()]


def otlp(attributes, events=(), **more):
    events = [{"name": name, "attributes": key_values(fields)} for name, fields in events]
    span = {"traceId": "t1", "spanId": "s1", "name": "chat", "attributes": key_values(attributes)}
    return {"resourceSpans": [{"scopeSpans": [{"spans": [{**span, "events": events, **more}]}]}]}


def console(attributes, events=(), **more):
    return {
        "name": "chat",
        "context": {"trace_id": "t1", "span_id": "s1"},
        "attributes": attributes,
        "events": [{"name": name, "attributes": fields} for name, fields in events],
        **more,
    }


def logs(events):
    shared = {"traceId": "t1", "spanId": "s1"}
    records = [{**shared, "eventName": name, "body": any_value(body)} for name, body in events]
    return {"resourceLogs": [{"scopeLogs": [{"logRecords": records}]}]}


@pytest.mark.parametrize("export", [otlp, console])
@pytest.mark.parametrize("convention", CONVENTIONS)
def test_every_convention_gives_the_same_record(read, export, convention):
    (record,) = records = read(export(*CONVENTIONS[convention]))
    assert outcomes(records) == [PAY]
    assert record.id == "s1"
    assert record.request.messages == [SYSTEM, USER]
    assert record.request.tools == [TOOL]


@pytest.mark.parametrize("order", [1, -1])
def test_content_in_log_records_joins_its_span(read, order):
    (record,) = records = read(*[otlp(CHAT), logs(EVENTS)][::order])
    assert outcomes(records) == [PAY]
    assert record.request.messages == [SYSTEM, USER]


def test_phoenix_exports(read):
    arguments = {"user.id": ARGS}
    call = {"tool_call.function.name": "pay", "tool_call.function.arguments": arguments}
    row = {
        "context.span_id": "row",
        "span_kind": "LLM",
        "attributes.llm.input_messages": [{"message.role": "user", "message.content": "Pay 5."}],
        "attributes.llm.output_messages": [{"message.tool_calls": [call]}],
    }
    answer = {"message": {"role": "assistant", "tool_calls": [{"tool_call": CALL}]}}
    nested = {"llm": {"input_messages": [{"message": USER}], "output_messages": [answer]}}
    records = read(row, {"data": [console(nested, span_kind="LLM")]})
    assert outcomes(records) == [f"pay(user.id={ARGS})", PAY]
    assert [record.request.messages for record in records] == [[USER], [USER]]


def test_indexes_are_ordered_as_numbers(read):
    prompts = {
        f"gen_ai.prompt.{n}.{k}": v
        for n in range(12)
        for k, v in {**USER, "content": f"#{n}"}.items()
    }
    (record,) = read(console(dict(sorted((INDEXED | prompts).items()))))
    assert [message["content"] for message in record.request.messages] == [
        f"#{n}" for n in range(12)
    ]


def test_agent_and_tool_spans_are_not_model_calls(read):
    agent = otlp(STRUCTURED | {"gen_ai.operation.name": "invoke_agent"}, spanId="agent")
    chain = otlp(OPENINFERENCE | {"openinference.span.kind": "CHAIN"}, spanId="chain")
    http = otlp({"http.method": "POST"}, spanId="http")
    assert [record.id for record in read(agent, chain, http, otlp(INDEXED))] == ["s1"]


def without(attributes, ending):
    return {key: value for key, value in attributes.items() if not key.endswith(ending)}


@pytest.mark.parametrize(
    ("span", "cause"),
    [
        (otlp(CHAT), "output was not recorded; turn the tracer's content capture on"),
        (otlp({"gen_ai.response.finish_reasons": ["stop"]}), "output was not recorded"),
        (otlp(CHAT, status={"code": 2, "message": "Timed out"}), "call failed: Timed out"),
        (console(CHAT, status={"status_code": "ERROR"}), "call failed: its status is ERROR"),
        (otlp(without(INDEXED, "arguments")), "arguments were not recorded"),
        (otlp(without(INDEXED, ("arguments", "calls.0.name"))), "cannot be read"),
        (
            otlp(CHAT, [("gen_ai.choice", {"finish_reason": "stop", "message": {}})]),
            "cannot be read",
        ),
        (otlp(CHAT | {"gen_ai.output.messages": json.dumps(ANSWERED)[:50]}), "cut off"),
        (otlp(OPENINFERENCE | {"llm.finish_reason": "length"}), "cut off"),
        (
            otlp(OPENINFERENCE | {f"{OUTPUT_CALL}.2.tool_call.id": "c3"}),
            "some tool calls are missing",
        ),
        ({"resourceSpans": 5}, '"resourceSpans" must be a list'),
    ],
)
def test_a_call_that_was_not_recorded_whole_is_an_error(read, span, cause):
    (bad,) = read(span)
    assert cause in bad.cause


def test_a_repeated_attribute_is_an_error(read):
    export = otlp(INDEXED)
    span = export["resourceSpans"][0]["scopeSpans"][0]["spans"][0]
    span["attributes"] += key_values({"gen_ai.completion.0.tool_calls.0.arguments": "{}"})
    assert "repeated key" in read(export)[0].cause


@pytest.mark.parametrize("export", [otlp, console])
@pytest.mark.parametrize("convention", CONVENTIONS)
def test_a_value_of_the_wrong_type_is_an_error_and_no_crash(read_damaged, export, convention):
    assert read_damaged(export(*CONVENTIONS[convention]))
