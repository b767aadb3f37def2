"""Short ways to write tools, messages and expected steps in the parser's tests."""

import json

import pytest

from spex_agents import PlanParseError, parse_plan


def tool(name, required=(), **types):
    properties = {key: {"type": kind} for key, kind in types.items()}
    parameters = {"type": "object", "properties": properties, "required": list(required)}
    return {"type": "function", "function": {"name": name, "parameters": parameters}}


TOOLS = [
    tool("pay", ["to"], to="string", amount="number", tags="array", details="object"),
    tool("add", ["n"], n="integer", note="string"),
    tool("search", ["query"], query="string"),
    tool("ping"),
]


def chat_call(name, arguments, call_id="c1"):
    encoded = arguments if isinstance(arguments, str) else json.dumps(arguments)
    return {"id": call_id, "type": "function", "function": {"name": name, "arguments": encoded}}


def chat_message(*calls, content=None):
    return {"role": "assistant", "content": content, "tool_calls": list(calls)}


def shown(output, tools=TOOLS):
    """The steps as one line, in which 1, 1.0, True and '1' all differ."""
    return "; ".join(map(str, parse_plan(output, tools).steps))


def refusal(output, tools=TOOLS):
    with pytest.raises(PlanParseError) as caught:
        parse_plan(output, tools)
    return str(caught.value)
