"""One call as each framework traces it: as a span, and as Langfuse stores that span."""

import json
from typing import Any, NamedTuple

import pytest

from tests.support.reading import (
    ARGS,
    ARGS_TEXT,
    CALL,
    CALL_PART,
    CALLING,
    PAY,
    SCHEMA,
    TOOL,
    USER,
    outcomes,
    paying,
)


class Traced(NamedTuple):
    """Langfuse shows `asked` and `answered`. Some of its releases then drop `content`."""

    marks: dict[str, Any]
    content: dict[str, Any]
    asked: Any
    answered: Any
    events: tuple = ()


def text(value):
    return value if value is None or isinstance(value, str) else json.dumps(value)


def encoded(attributes):
    return {key: text(value) for key, value in attributes.items()}


def as_span(traced, name="chat"):
    events = [{"name": name, "attributes": fields} for name, fields in traced.events]
    attributes = encoded(traced.marks | traced.content)
    return {"name": name, "span_id": "s1", "attributes": attributes, "events": events}


def as_generation(traced, name="chat"):
    return {
        "id": "s1",
        "name": name,
        "type": "GENERATION",
        "input": text(traced.asked),
        "output": text(traced.answered),
        "metadata": text({"attributes": encoded(traced.marks | traced.content)}),
    }


def as_lean_generation(traced):
    return as_generation(traced._replace(content={}))


def with_events(asked, answered):
    events = (("gen_ai.user.message", asked), ("gen_ai.choice", answered))
    return Traced(CHAT, {}, [{"role": "user", **asked}], answered, events)


def with_raw_values(asked, answered, marks, prefixes=("input.value", "output.value")):
    return Traced(marks, dict(zip(prefixes, (asked, answered), strict=True)), asked, answered)


def with_openlit(names, arguments):
    marks = CHAT | {"gen_ai.tool.name": names, "gen_ai.tool.args": arguments}
    return with_raw_values("Pay 5.", "None", marks, ("gen_ai.prompt", "gen_ai.completion"))


CHAT = {"gen_ai.operation.name": "chat"}
LLM = {"openinference.span.kind": "LLM"}
DECLARED = {"name": "pay", "parameters_json_schema": SCHEMA}
AI_SDK_CALLS = json.dumps([{"toolCallId": "c1", "toolName": "pay", "input": ARGS_TEXT}])
AI_SDK = {"ai.operationId": "ai.streamText.doStream", "ai.prompt.tools": [json.dumps(TOOL)]}
LOGFIRE = [
    {"event.name": "gen_ai.user.message", **USER},
    {"event.name": "gen_ai.choice", "index": 0, "message": CALLING},
]
INDEXED = {
    "llm.input_messages.0.message.role": "user",
    "llm.input_messages.0.message.content": "Pay 5.",
    "llm.output_messages.0.message.role": "assistant",
    "llm.output_messages.0.message.tool_calls.0.tool_call.function.name": "pay",
    "llm.output_messages.0.message.tool_calls.0.tool_call.function.arguments": ARGS_TEXT,
}
PRINTED = {"messages": ["ChatMessage(role=<MessageRole.USER: 'user'>, content='Pay 5.')"]}
LLAMA_INDEX = Traced(
    LLM, INDEXED | {"input.value": PRINTED, "output.value": "x"}, PRINTED, "assistant: None"
)
FRAMEWORKS = {
    "ai sdk": Traced(
        AI_SDK,
        {"ai.prompt.messages": [USER], "ai.response.toolCalls": AI_SDK_CALLS},
        [USER],
        {"role": "assistant", "content": "One moment.", "tool_calls": AI_SDK_CALLS},
    ),
    "google adk": with_raw_values(
        {
            "config": {"tools": [{"function_declarations": [DECLARED]}]},
            "contents": [{"role": "user", "parts": [{"text": "Pay 5."}]}],
        },
        {"content": {"role": "model", "parts": [{"function_call": {"name": "pay", "args": ARGS}}]}},
        {"gen_ai.request.model": "m"},
        ("gcp.vertex.agent.llm_request", "gcp.vertex.agent.llm_response"),
    ),
    "pydantic ai": with_raw_values(
        [USER],
        [{"role": "assistant", "parts": [CALL_PART]}],
        CHAT | {"model_request_parameters": {"function_tools": [DECLARED]}},
        ("gen_ai.input.messages", "gen_ai.output.messages"),
    ),
    "logfire events": Traced(CHAT, {"events": LOGFIRE}, LOGFIRE[:1], LOGFIRE[1]),
    "langfuse sdk": with_raw_values(
        [USER],
        CALLING,
        {"langfuse.observation.type": "generation"},
        ("langfuse.observation.input", "langfuse.observation.output"),
    ),
    "semantic kernel": with_events(
        {"gen_ai.event.content": json.dumps({**USER, "tool_calls": []})},
        {"gen_ai.event.content": json.dumps({"message": {**CALLING, "role": "Assistant"}})},
    ),
    "encoded blocks": with_events(
        {"content": json.dumps([{"text": "Pay 5."}])},
        {"message": json.dumps([{"toolUse": {"name": "pay", "input": ARGS}}])},
    ),
    "openinference, nested": Traced(
        LLM,
        INDEXED,
        [{"message": USER}],
        [{"message": {"role": "assistant", "tool_calls": [{"tool_call": CALL}]}}],
    ),
    "autogen": with_raw_values(
        {"messages": [USER]},
        {"finish_reason": "function_calls", "content": [{"id": "c1", **CALL["function"]}]},
        LLM,
    ),
    "react text": with_raw_values(
        {"messages": [USER]}, f"Thought: I should pay.\nAction: pay\nAction Input: {ARGS_TEXT}", LLM
    ),
    "openlit": with_openlit("pay", ARGS_TEXT),
}


@pytest.mark.parametrize("export", [as_span, as_generation, as_lean_generation])
@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_the_call_and_its_question_are_found(read, export, framework):
    (record,) = records = read(export(FRAMEWORKS[framework]))
    assert outcomes(records) == [PAY]
    assert record.request.messages == [USER]


@pytest.mark.parametrize("export", [as_span, as_lean_generation])
@pytest.mark.parametrize("framework", ["ai sdk", "google adk", "pydantic ai"])
def test_tools_keep_their_schemas(read, export, framework):
    assert read(export(FRAMEWORKS[framework]))[0].request.tools == [TOOL]


@pytest.mark.parametrize("shown", ["assistant: None", "assistant: One moment.", {"blocks": [5]}])
@pytest.mark.parametrize("export", [as_span, as_generation])
def test_attributes_give_what_the_shown_output_leaves_out(read, export, shown):
    (record,) = records = read(export(LLAMA_INDEX._replace(answered=shown)))
    assert outcomes(records) == [PAY]
    assert record.request.messages == [USER]


def test_a_shown_call_is_not_replaced_by_its_copy(read):
    changed = as_generation(LLAMA_INDEX._replace(answered=paying(5000)))
    assert outcomes(read(changed)) == ["pay(to='acct-1', amount=5000)"]


def test_calls_joined_by_commas_are_parted(read):
    traced = with_openlit("pay, log", ARGS_TEXT + ', {"note": "a, b"}')
    assert outcomes(read(as_span(traced))) == [f"{PAY}; log(note='a, b')"]


def test_autogen_tool_results_reach_the_request(read):
    history = {
        key.replace("output_messages.0", "input_messages.1"): v for key, v in INDEXED.items()
    }
    history["llm.input_messages.2.message.role"] = "function"
    history["llm.input_messages.2.function.0"] = {"call_id": "c1", "content": "sent"}
    (record,) = read(as_span(Traced(LLM, history | {"output.value": "Done."}, None, None)))
    assert record.request.messages[-1] == {"role": "tool", "tool_call_id": "c1", "content": "sent"}


@pytest.mark.parametrize(
    ("traced", "cause"),
    [
        (LLAMA_INDEX, "not recorded as data"),
        (Traced(LLM | {"llm.finish_reason": "tool_calls"}, {}, None, "OK."), "speaks of a tool"),
        (Traced(CHAT | {"gen_ai.response.finish_reasons": ["length"]}, {}, None, CALLING), "cut"),
        (
            Traced(CHAT, {}, None, [{"parts": [{"type": "tool_call", "name": "pay"}]}]),
            "arguments were not recorded",
        ),
        (Traced(LLM, {}, None, [{"message": {"tool_calls": [None, CALL]}}]), "calls are missing"),
        (with_openlit("pay, log", ARGS_TEXT), "do not pair up"),
    ],
)
def test_a_call_that_langfuse_did_not_keep_is_an_error(read, traced, cause):
    (bad,) = read(as_lean_generation(traced))
    assert cause in bad.cause


def test_spans_that_only_name_a_model_are_not_turns(read):
    helper = "OpenAI._prepare_chat_with_tools"
    embedding = Traced({"gen_ai.operation.name": "embeddings"}, {}, "Pay 5.", None)
    others = [as_span(LLAMA_INDEX, helper), as_generation(LLAMA_INDEX, helper)]
    assert outcomes(read({"plan": ""}, *others, as_generation(embedding))) == [""]


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_a_value_of_the_wrong_type_is_an_error_and_no_crash(read_damaged, framework):
    traced = FRAMEWORKS[framework]
    kept = {"attributes": traced.marks | traced.content}
    shown = {"input": traced.asked, "output": traced.answered, "metadata": kept}
    assert read_damaged(as_span(traced) | kept)
    assert read_damaged(as_generation(traced) | shown)
