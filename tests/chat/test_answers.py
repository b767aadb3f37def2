"""Providers' messages and responses, as dicts, SDK objects and JSON strings."""

import json

import pytest
from langchain_core.load import dumpd
from langchain_core.messages import AIMessage, AIMessageChunk, HumanMessage, message_to_dict
from langchain_core.outputs import ChatGeneration, LLMResult
from openai.types.chat import ChatCompletion
from openai.types.responses import Response

from spex_agents import parse_plan
from spex_agents.errors import InputError
from tests.support.plans import chat_call, chat_message, refusal, shown

ARGS = {"n": 1}
CALL = chat_call("add", ARGS)
MESSAGE = chat_message(CALL, content="I could also pay(to='A').")
ITEM = {"type": "function_call", "id": "fc", "call_id": "c1", "name": "add", "arguments": '{"n":1}'}
TOOL_USE = {"type": "tool_use", "id": "c1", "name": "add", "input": ARGS}
PARSED = {"name": "add", "args": ARGS, "id": "c1"}
AI_MESSAGE = AIMessage("", tool_calls=[PARSED])
UI_PART = {"type": "tool-add", "toolCallId": "c1", "state": "input-available", "input": ARGS}
UI_V4 = {"state": "call", "toolCallId": "c1", "toolName": "add", "args": ARGS}
PARTS = [{"text": "pay(to='A')", "thought": True}, {"functionCall": PARSED}]


def completion(*messages, finish_reason="tool_calls"):
    return {"choices": [{"message": each, "finish_reason": finish_reason} for each in messages]}


def streamed(arguments):
    chunk = {"name": "add", "args": arguments, "id": "c1", "index": 0}
    return AIMessageChunk("", tool_call_chunks=[chunk])


JSON_SHAPES = {
    "Chat message": MESSAGE,
    "Chat message with more keys": {**MESSAGE, "function_call": None, "audio": None},
    "Chat completion": completion(MESSAGE),
    "choices that agree": completion(MESSAGE, MESSAGE),
    "one call": CALL,
    "list of calls": [CALL],
    "Responses": {"status": "completed", "output": [{"type": "reasoning"}, ITEM]},
    "Responses items": [{"type": "web_search_call", "action": {}}, ITEM],
    "Anthropic": {"type": "message", "role": "assistant", "content": [TOOL_USE]},
    "Anthropic blocks": [{"type": "server_tool_use", "name": "web_search", "input": {}}, TOOL_USE],
    "Gemini": {"candidates": [{"content": {"role": "model", "parts": PARTS}}]},
    "Bedrock": {
        "output": {
            "message": {
                "role": "assistant",
                "content": [{"toolUse": {"toolUseId": "c1", "name": "add", "input": ARGS}}],
            }
        }
    },
    "OpenTelemetry": [
        {
            "role": "assistant",
            "parts": [{"type": "tool_call", "id": "c1", "name": "add", "arguments": ARGS}],
        }
    ],
    "AI SDK part": {"role": "assistant", "parts": [{"type": "step-start"}, UI_PART]},
    "AI SDK dynamic part": [{**UI_PART, "type": "dynamic-tool", "toolName": "add"}],
    "AI SDK 4 list": {"role": "assistant", "content": "", "toolInvocations": [UI_V4]},
    "AI SDK 4 part": {
        "role": "assistant",
        "parts": [{"type": "tool-invocation", "toolInvocation": UI_V4}],
        "toolInvocations": [UI_V4],
    },
    "LangChain dump": AI_MESSAGE.model_dump(),
    "LangChain dict": message_to_dict(AI_MESSAGE),
    "LangChain constructor": dumpd(AI_MESSAGE),
    "LangChain generation": dumpd(ChatGeneration(message=AI_MESSAGE)),
    "LangChain tool calls": AI_MESSAGE.tool_calls,
}
OBJECTS = {
    "ChatCompletion": ChatCompletion.construct(**completion(MESSAGE)),
    "Response": Response.construct(output=[ITEM], status="completed"),
    "AIMessage": AI_MESSAGE,
    "AIMessage with raw items": AIMessage([ITEM], tool_calls=[PARSED]),
    "AIMessage with raw calls only": AIMessage("", additional_kwargs={"tool_calls": [CALL]}),
    "AIMessage streamed from Anthropic": AIMessage(
        [{**TOOL_USE, "input": {}, "partial_json": '{"n": 1}'}], tool_calls=[PARSED]
    ),
    "AIMessageChunk": streamed('{"n": 1}'),
    "LLMResult": LLMResult(generations=[[ChatGeneration(message=AI_MESSAGE)]]),
}
AS_STRINGS = {f"{name} as a string": json.dumps(shape) for name, shape in JSON_SHAPES.items()}
SHAPES = JSON_SHAPES | OBJECTS | AS_STRINGS


@pytest.mark.parametrize("name", SHAPES)
def test_shapes(name):
    plan = parse_plan(SHAPES[name])
    assert [(s.tool, s.args, s.call_id) for s in plan.steps] == [("add", ARGS, "c1")]
    assert not plan.ordered


@pytest.mark.parametrize(
    ("output", "steps"),
    [
        ({"role": "assistant", "function_call": CALL["function"]}, "add(n=1)"),
        ({"function_call": CALL["function"]}, "add(n=1)"),
        (AIMessage([{"type": "tool-call", "toolName": "add", "input": ARGS}]), "add(n=1)"),
        ({"output": [], "tool_calls": [CALL]}, "add(n=1)"),
        ({"tool": "add", "args": ARGS, "parts": []}, "add(n=1)"),
        ({"type": "message", "tool": "add", "args": ARGS}, "add(n=1)"),
        ({"tool_calls": [CALL]}, "add(n=1)"),
        ({"message": chat_message({"function": {"name": "add", "arguments": ARGS}})}, "add(n=1)"),
        ({"choices": [{"text": "add(n=1)", "finish_reason": "stop"}]}, "add(n=1)"),
        ({"steps": [{"tool": "add", "args": ARGS}]}, "add(n=1)"),
        ([{"name": "add", "args": {"n": (1, 2)}}], "add(n=[1, 2])"),
        (chat_message(chat_call("add", "{'n': True,}")), "add(n=True)"),
        (chat_message(chat_call("add", '{"note": "a\nb"}')), "add(note='a\\nb')"),
        (chat_message(chat_call("add", '{"note": "\\ud800"}')), "add(note='\\ud800')"),
        (chat_message(chat_call("ping", "null")), "ping()"),
        (AIMessage([{"type": "thinking", "thinking": "ping()"}, "add(n=1)"]), "add(n=1)"),
        ([{"type": "message", "content": [{"type": "output_text", "text": "ping()"}]}], "ping()"),
        ({"parts": [{"part_kind": "thinking", "content": "ping()"}]}, ""),
        ([{**ITEM, "namespace": "crm"}], "crm.add(n=1)"),
        (
            [{"type": "shell_call", "call_id": "c", "action": {"run": "ls"}}],
            "shell(action={'run': 'ls'})",
        ),
        ({"role": "assistant", "content": "Nothing to do.", "tool_calls": []}, ""),
        ({"role": "assistant", "content": None, "refusal": "No."}, ""),
        (completion({"role": "assistant", "content": "It was a"}, finish_reason="length"), ""),
        ({"object": "response", "output": [{"type": "mcp_call", "name": "add"}]}, ""),
        ([], ""),
        (AIMessage(["See the page.", {"type": "citation", "title": "How to pay"}]), ""),
        ([{**ITEM, "execution": "server"}], "add(n=1)"),
        ([{**TOOL_USE, "providerExecuted": True}], "add(n=1)"),
        ([{**UI_PART, "providerExecuted": True}], ""),
        (completion(MESSAGE, finish_reason="tool_callsstop"), "add(n=1)"),
        (
            {"choices": [{"message": MESSAGE, "finish_reason": "stop", "stop_reason": 2}]},
            "add(n=1)",
        ),
    ],
)
def test_other_shapes(output, steps):
    assert shown(output) == steps


def test_custom_tools_read_alike_from_every_source():
    item = {"type": "custom_tool_call", "call_id": "c", "name": "sql", "input": "SELECT 1"}
    outputs = [
        chat_message({"id": "c", "type": "custom", "custom": {"name": "sql", "input": "SELECT 1"}}),
        [item],
        AIMessage([item], tool_calls=[{"name": "sql", "args": {"__arg1": "SELECT 1"}, "id": "c"}]),
    ]
    assert set(map(shown, outputs)) == {"sql(input='SELECT 1')"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ('{"n": "ab', ", line 1, column 7: the output is cut off: this string is never closed"),
        ('{"n":1}{"n":2}', ", line 1, column 8: two argument objects are fused together"),
        ('{"n":1} ok', ", line 1, column 9: 'ok' follows the value"),
        ('{"n":1,"n":2}', ", line 1, column 8: the key 'n' is repeated"),
        ('{"n": total}', ", line 1, column 7: 'total' is not JSON"),
        ('{"n": NaN}', ", line 1, column 7: a number is NaN, infinite or too large for a float"),
        (
            '{"n": [1e999]}',
            ", line 1, column 8: a number is NaN, infinite or too large for a float",
        ),
        ("[1]", ": the arguments are of type list, not an object"),
    ],
)
def test_bad_arguments_are_refused_with_their_place(arguments, message):
    output = completion(chat_message(CALL, chat_call("add", arguments)))
    assert refusal(output) == "choices[0].message.tool_calls[1].function.arguments" + message


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (completion(MESSAGE, finish_reason="length"), "cut off: finish_reason is 'length'"),
        (completion(chat_message(content="ping()"), finish_reason="length"), "cut off"),
        (completion(chat_message(), finish_reason="length"), "cut off"),
        ({"role": "assistant", "content": [TOOL_USE], "stop_reason": "max_tokens"}, "cut off"),
        ({"status": "incomplete", "output": [ITEM]}, "cut off: status is 'incomplete'"),
        ([{**ITEM, "status": "incomplete"}], "[0].status: the output is cut off"),
        ({"candidates": [{"finishReason": "MALFORMED_FUNCTION_CALL"}]}, "provider could not read"),
        (AIMessage("", tool_calls=[PARSED], response_metadata={"finish_reason": "length"}), "cut"),
        (completion(MESSAGE, chat_message(chat_call("add", {"n": 2}))), "give different plans"),
        ([{**ITEM, "function": CALL["function"]}], "given in two ways"),
        ([{**ITEM, "function_call": {"name": "ping"}}], "holds two calls"),
        (chat_message({**CALL, "custom": {"name": "sql", "input": ""}}), "given in two ways"),
        ([{**UI_PART, "state": "input-streaming"}], "still streaming"),
        ({"message": MESSAGE, "done": False}, "cut off"),
        ({"choices": []}, "holds no message"),
        ({"choices": [{"delta": MESSAGE}]}, "choices[0]: this holds no message"),
        (chat_message(chat_call("", {})), "tool_calls[0].function.name: the call names no tool"),
        (chat_message("add"), "tool_calls[0]: expected an object, found str"),
        (chat_message({"name": "add", "argz": ARGS}), "holds other data"),
        ({**MESSAGE, "tool_calls": "add"}, "tool_calls: expected a list, found str"),
        ({**MESSAGE, "function_call": {"name": "ping"}}, "differs from the message's tool_calls"),
        ([{"name": "add", "args": {"n": b"1"}}], "type bytes is not JSON"),
        (AIMessage("", tool_calls=[{**PARSED, "args": {"n": float("nan")}}]), "NaN"),
        (AIMessage("", invalid_tool_calls=[{**PARSED, "args": '{"n'}]), "cut off"),
        (AIMessage("", invalid_tool_calls=[{**PARSED, "args": "{}"}]), "LangChain could not read"),
        (streamed('{"n": 1'), "tool_call_chunks[0].args, line 1, column 1: the output is cut off"),
        (streamed('{"n": 1}{"n": 2}'), "fused"),
        (AIMessage([{**ITEM, "arguments": '{"n": 1'}], tool_calls=[PARSED]), "cut off"),
        (AIMessage([{**ITEM, "arguments": '{"n": true}'}], tool_calls=[PARSED]), "calls differ"),
        (AIMessage([ITEM, ITEM], tool_calls=[PARSED]), "content: these calls differ"),
        ({"role": "assistant", "content": "", "functionCall": PARSED}, "shape that is not known"),
        ({"type": "constructor", "kwargs": {"type": "ChatGeneration"}}, "not a model's message"),
        (HumanMessage("add(n=1)"), "'human' message, not a model's output"),
        ([{"role": "user", "content": "Hello"}, MESSAGE], "[0]: this is a 'user' message"),
        ([ITEM, {"odd": 1}], "[1]: this is not a call"),
        ([CALL, "wipe(disk=0)"], "[1]: this is not a call"),
        (json.dumps(MESSAGE)[:-30], "cut off"),
        (None, "found None"),
        (b"add(n=1)", "found bytes"),
        ({}, "this dict is not a model's message or a plan"),
        ({"error": {"message": "overloaded"}}, "not a model's message"),
        ([1, 2], "not a model's message"),
    ],
)
def test_refusals(output, message):
    assert message in refusal(output)


def test_a_plan_passes_through():
    plan = parse_plan(MESSAGE)
    assert parse_plan(plan) is plan


def test_steps_do_not_change_with_the_message():
    message = AIMessage("", tool_calls=[{**PARSED, "args": {"tags": ["a"]}}])
    plan = parse_plan(message)
    message.tool_calls[0]["args"]["tags"].append("b")
    assert plan.steps[0].args == {"tags": ["a"]}


def test_bad_tools_are_the_callers_error():
    with pytest.raises(InputError, match="tools: expected a list"):
        parse_plan("add(1)", tools="add")
