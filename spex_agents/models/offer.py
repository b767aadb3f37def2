"""The tools and settings of a request, as one provider takes them."""

from typing import Any

from spex_agents.chat.request import Request
from spex_agents.chat.tool_choice import ToolChoice, read_tool_choice
from spex_agents.chat.tools import tool_name
from spex_agents.models.dialects import Dialect
from spex_agents.models.tool_limits import likeliest_tools, sent_name
from spex_agents.plans.answer import CUSTOM_INPUT

_GEMINI_TYPES = ("OBJECT", "ARRAY", "STRING", "INTEGER", "NUMBER", "BOOLEAN", "NULL")


def offer(request: Request, dialect: Dialect) -> dict[str, Any]:
    """`tools`, `tool_choice` and `parallel_tool_calls`, spelled as in Chat Completions.

    A choice that the provider does not take becomes a shorter list of tools.
    """
    if not request.tools:
        return {}
    tools = [_tool(tool, dialect) for tool in likeliest_tools(request, dialect.max_tools)]
    settings: dict[str, Any] = {"tools": tools}
    if "tool_choice" in request.options:
        settings |= _choose(read_tool_choice(request.options["tool_choice"]), tools, dialect)
    if "parallel_tool_calls" in request.options and dialect.parallel_tool_calls:
        settings["parallel_tool_calls"] = request.options["parallel_tool_calls"]
    return settings


def without_storage(settings: dict[str, Any]) -> dict[str, Any]:
    """A client's settings with `store=False`, also in `extra_body`, which would win otherwise."""
    if "store" in (extra := settings.get("extra_body") or {}):
        settings = settings | {"extra_body": {**extra, "store": False}}
    return settings | {"store": False}


def _choose(choice: ToolChoice, tools: list[dict[str, Any]], dialect: Dialect) -> dict[str, Any]:
    mode = "auto" if choice.mode == "required" and not dialect.forced_choice else choice.mode
    if choice.names is None or mode == "none":
        return {"tool_choice": mode}
    names = set(map(sent_name, choice.names))
    chosen = [tool for tool in tools if tool_name(tool) in names]
    if not chosen:  # The solver was held to tools that the verifier is not offered.
        return {"tool_choice": "auto"}
    named = [{"type": tool["type"], tool["type"]: {"name": tool_name(tool)}} for tool in chosen]
    if mode == "required" and len(chosen) == 1:
        return {"tool_choice": named[0]}
    if dialect.allowed_tools and mode == choice.mode:
        allowed = {"mode": mode, "tools": named}
        return {"tool_choice": {"type": "allowed_tools", "allowed_tools": allowed}}
    return {"tools": chosen, "tool_choice": mode}


def _tool(tool: dict[str, Any], dialect: Dialect) -> dict[str, Any]:
    declared = tool[tool["type"]] | {"name": sent_name(tool_name(tool))}
    if tool["type"] == "function":
        return {"type": "function", "function": _function(declared, dialect)}
    custom = _given(declared, "name", "description", "format")
    shape = custom.get("format", {})
    grammar = _given(shape.get("grammar") or shape, "syntax", "definition")
    if not dialect.custom_tools:
        return {"type": "function", "function": _custom_as_function(custom, grammar)}
    if grammar:
        custom["format"] = {"type": "grammar", "grammar": grammar}
    return {"type": "custom", "custom": custom}


def _function(declared: dict[str, Any], dialect: Dialect) -> dict[str, Any]:
    function = _given(declared, "name", "description", "parameters", "strict")
    if not dialect.strict:
        function.pop("strict", None)
    schema = function.get("parameters") or {"type": "object", "properties": {}}
    is_geminis = isinstance(schema, dict) and schema.get("type") == "OBJECT"
    return function | {"parameters": _with_lower_case_types(schema) if is_geminis else schema}


def _custom_as_function(custom: dict[str, Any], grammar: dict[str, Any]) -> dict[str, Any]:
    """A call to this function reads as the same step as a call to the custom tool."""
    about = "The tool's whole input, as plain text."
    if grammar:
        about += f" It follows this {grammar.get('syntax')} grammar:\n{grammar.get('definition')}"
    properties = {CUSTOM_INPUT: {"type": "string", "description": about}}
    schema = {"type": "object", "properties": properties, "required": [CUSTOM_INPUT]}
    return _given(custom, "name", "description") | {"parameters": schema}


def _given(fields: dict[str, Any], *keys: str) -> dict[str, Any]:
    """Some servers take a missing field but not a null one."""
    return {key: fields[key] for key in keys if fields.get(key) is not None}


def _with_lower_case_types(schema: Any) -> Any:
    if isinstance(schema, list):
        return list(map(_with_lower_case_types, schema))
    if not isinstance(schema, dict):
        return schema
    lowered = {"type": schema["type"].lower()} if schema.get("type") in _GEMINI_TYPES else {}
    return {key: _with_lower_case_types(value) for key, value in schema.items()} | lowered
