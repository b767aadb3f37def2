"""A plan reads the same in every format, and nothing but PlanParseError is ever raised."""

import contextlib
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from langchain_core.messages import AIMessage

from spex_agents import PlanParseError, parse_plan
from tests.support.plans import TOOLS, chat_call, chat_message

SYNTAX = [
    *"()[]{}'\"\\,:=#\n .-*`$<>1",
    *("add(", "wipe_disk(", "n=", "x = ", "1. ", "if x:", "```", "1e999", "**", "f'{x}'"),
    *("<think>", "</think>", "<tool_call>", "</tool_call>", "[TOOL_CALLS]", "<function=add>"),
    *("<parameter=n>", "</parameter>", "Action: ", "Action Input: ", '{"name":', '"arguments":'),
]
KEYS = [
    *("role", "type", "content", "parts", "text", "tool_calls", "function", "function_call"),
    *("name", "arguments", "args", "input", "id", "choices", "message", "output", "status"),
    *("additional_kwargs", "invalid_tool_calls", "response_metadata", "data", "kwargs", "steps"),
]
WORDS = ["assistant", "ai", "constructor", "message", "tool_use", "shell_call", "add", "{}"]

syntax = st.lists(st.sampled_from(SYNTAX), max_size=20).map("".join)
finite = st.floats(allow_nan=False, allow_infinity=False)
values = st.recursive(
    st.none() | st.booleans() | st.integers() | finite | st.text() | syntax,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=6,
)
tool_names = st.sampled_from(["add", "wipe", "send_mail", "bank.pay", "web-search", "getUser"])
arguments = st.dictionaries(st.sampled_from([*KEYS, "from", "n", "tool"]), values, max_size=3)
plans = st.lists(st.tuples(tool_names, arguments), min_size=1, max_size=3)
structures = st.recursive(
    st.none() | st.integers() | st.floats() | st.binary() | st.sampled_from(WORDS) | syntax,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=4)
    ),
    max_leaves=12,
)


def python_calls(plan):
    return [f"{name}({', '.join(f'{k}={v!r}' for k, v in args.items())})" for name, args in plan]


def objects(plan, name_key="name", arguments_key="arguments", **more):
    return [{name_key: name, arguments_key: args, **more} for name, args in plan]


def each(template):
    return lambda plan: "".join(template % (name, json.dumps(args)) for name, args in plan)


WRITERS = {
    "numbered": lambda p: "".join(f"{i}. {call}\n" for i, call in enumerate(python_calls(p), 1)),
    "bulleted": lambda p: "My plan:\n" + "".join(f"- `{call}`\n" for call in python_calls(p)),
    "bracketed": lambda p: f"<think>Hm.</think>[{', '.join(python_calls(p))}]",
    "quoted calls": lambda p: repr(python_calls(p)),
    "fenced": lambda p: "```python\n" + "\n".join(python_calls(p)) + "\n```",
    "JSON steps": lambda p: json.dumps({"steps": objects(p, "tool", "args")}, indent=2),
    "Python dicts": lambda p: repr(objects(p)),
    "tags": each('<tool_call>{"name": "%s", "arguments": %s}</tool_call>'),
    "function tags": each("<function=%s>%s</function>"),
    "Mistral": each("[TOOL_CALLS]%s[ARGS]%s"),
    "harmony": each("<|channel|>commentary to=functions.%s json<|message|>%s<|call|>"),
    "ReAct": each("Thought: next.\nAction: %s\nAction Input: %s\n"),
    "Chat": lambda p: chat_message(*(chat_call(*call) for call in p)),
    "Chat as a string": lambda p: json.dumps(chat_message(*(chat_call(*call) for call in p))),
    "Anthropic": lambda p: objects(p, "name", "input", type="tool_use"),
    "Gemini": lambda p: {"parts": [{"functionCall": call} for call in objects(p, "name", "args")]},
    "LangChain": lambda p: AIMessage("", tool_calls=objects(p, "name", "args", id="c")),
}


@given(plans, st.sampled_from([TOOLS, None]))
@settings(max_examples=200)
def test_a_plan_reads_the_same_in_every_format(plan, tools):
    for name, write in WRITERS.items():
        steps = [(step.tool, step.args) for step in parse_plan(write(plan), tools).steps]
        assert repr(steps) == repr(plan), name


@given(plans, st.data())
def test_a_call_that_is_cut_off_is_refused(plan, data):
    *complete, last = python_calls(plan)
    end = data.draw(st.integers(last.index("(") + 1, len(last) - 1))
    with pytest.raises(PlanParseError):
        parse_plan("".join(f"\n- {call}" for call in [*complete, last[:end]]))


@given(syntax | st.text() | structures, st.sampled_from([TOOLS, None]))
@settings(max_examples=600)
def test_any_output_gives_a_plan_of_json_or_a_parse_error(output, tools):
    with contextlib.suppress(PlanParseError):
        plan = parse_plan(output, tools)
        assert json.dumps([step.to_json() for step in plan.steps], allow_nan=False)
