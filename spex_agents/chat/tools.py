"""Tool definitions from any provider, in one shape: that of OpenAI Chat Completions."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from spex_agents.chat.anthropic_tools import as_functions
from spex_agents.errors import InputError

Tools: TypeAlias = Iterable[Any] | None
Schema: TypeAlias = Mapping[str, Any]

SCHEMA_KEYS = (
    "parameters",
    "input_schema",
    "inputSchema",
    "parametersJsonSchema",
    "parameters_json_schema",
)
TOOL_CHANGES = ("tool_addition", "tool_removal")  # Anthropic's blocks.

_DECLARING_ITEMS = ("additional_tools", "tool_search_output")


def normalize_tools(tools: Tools) -> list[dict[str, Any]]:
    """Takes OpenAI, Anthropic, Gemini and MCP definitions, LangChain tools, and functions.

    Custom and provider-hosted tools have no JSON Schema and pass through unchanged. A namespace
    gives its tools, each under its `qualified_name`.
    """
    if tools is None:
        return []
    if type(tools) is not list and (
        isinstance(tools, str | bytes | Mapping) or not isinstance(tools, Iterable)
    ):
        raise InputError(f"tools: expected a list of tool definitions, got {type(tools).__name__}")
    normalized: list[dict[str, Any]] = []
    for index, tool in enumerate(tools):
        function = tool.get("function") if type(tool) is dict else None
        if type(function) is dict and type(function.get("name")) is str:
            normalized.append(tool)
        else:
            normalized.extend(_convert(tool, f"tools[{index}]"))
    return normalized


def qualified_name(namespace: Any, name: str) -> str:
    """Two namespaces can each hold a tool of the same name. "functions" is the default one."""
    is_named = isinstance(namespace, str) and namespace not in ("", "functions")
    return f"{namespace}.{name}" if is_named else name


def tools_after(messages: Any, tools: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The normalised `tools`, with those that a provider's own messages add or take away."""
    changes = list(_tool_changes(messages))
    if not changes:
        return tools
    by_name = {_identity(tool): tool for tool in tools}
    is_offered: dict[str, bool] = {}
    for change in changes:
        target = change.get("tool")
        target = target if isinstance(target, Mapping) else {}
        definition = target.get("definition")
        defined = normalize_tools([definition] if definition else change.get("tools"))
        by_name.update((_identity(tool), tool) for tool in defined)
        names = [str(target.get("name"))] if target.get("type") == "tool_reference" else []
        for name in (*names, *map(_identity, defined)):
            is_offered[name] = change["type"] != "tool_removal"
    return [tool for name, tool in by_name.items() if is_offered.get(name, True)]


def declares_tools(messages: Any) -> bool:
    return any(_tool_changes(messages))


def only_declares_tools(message: Mapping[str, Any]) -> bool:
    """Such a message says nothing. A tool's description must not pass for an instruction."""
    blocks = message.get("content")
    if isinstance(blocks, list) and blocks:
        return all(type(block) is dict and block.get("type") in TOOL_CHANGES for block in blocks)
    return message.get("type") == "additional_tools"


def _tool_changes(messages: Any) -> Iterator[dict[str, Any]]:
    for message in messages if isinstance(messages, list | tuple) else ():
        if type(message) is not dict:
            if getattr(message, "type", None) in _DECLARING_ITEMS:  # The openai SDK's object.
                yield message.model_dump(exclude_none=True)
        elif message.get("type") in _DECLARING_ITEMS:
            yield message
        elif type(blocks := message.get("content")) is list:
            yield from (b for b in blocks if type(b) is dict and b.get("type") in TOOL_CHANGES)


def _identity(tool: Mapping[str, Any]) -> str:
    details = tool.get("function") or tool.get("custom") or tool
    return str(details.get("name") or tool)


def tool_schemas(tools: Tools) -> dict[str, Schema]:
    """The JSON Schema of each function tool's arguments, by the tool's name."""
    schemas: dict[str, Schema] = {}
    for tool in normalize_tools(tools):
        if function := tool.get("function"):
            parameters = function.get("parameters")
            schemas[function["name"]] = parameters if isinstance(parameters, dict) else {}
    return schemas


def client_tools(tools: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The tools that the client runs, as Chat's function and custom tools.

    A provider runs its hosted tools itself, so offering one would let the verifier act.
    """
    declared = []
    built_in: dict[str, dict[str, Any]] = {}
    for tool in tools:
        if "function" in tool:
            declared.append({"type": "function", "function": tool["function"]})
        elif tool.get("type") == "custom":
            flat = {key: value for key, value in tool.items() if key != "type"}
            declared.append({"type": "custom", "custom": tool.get("custom", flat)})
        else:
            for function in as_functions(tool):
                # Two toolsets can have an action of the same name, and a name is offered once.
                first = built_in.setdefault(function["name"], function)
                first["parameters"]["properties"] |= function["parameters"]["properties"]
    for tool in declared if built_in else ():
        built_in.pop(tool_name(tool), None)
    return declared + [{"type": "function", "function": each} for each in built_in.values()]


def tool_name(tool: Mapping[str, Any]) -> str:
    """The name in a tool or a call of Chat's shape."""
    return str(tool[tool["type"]].get("name"))


def without_credentials(tools: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A hosted tool's definition can hold headers and keys, so only its type and name are kept."""
    return list(map(_public, tools))


def _public(tool: dict[str, Any]) -> dict[str, Any]:
    if "function" in tool:
        return {"type": "function", "function": tool["function"]}
    if tool.get("type") == "custom":
        return tool
    return {"type": tool.get("type")} | ({"name": tool["name"]} if "name" in tool else {})


def _convert(tool: Any, place: str) -> Iterator[dict[str, Any]]:
    if not isinstance(tool, Mapping):
        yield _from_object(tool, place)
    elif declared := tool.get("functionDeclarations") or tool.get("function_declarations"):
        yield from normalize_tools(declared)
    elif tool.get("type") == "namespace":
        yield from _from_namespace(tool, place)
    elif "function" not in tool and tool.get("type") not in (None, "function"):
        is_anthropic_function = "input_schema" in tool
        yield _from_flat(tool, place) if is_anthropic_function else dict(tool)
    else:
        yield _from_flat(tool.get("function", tool), place)


def _from_namespace(namespace: Mapping[str, Any], place: str) -> Iterator[dict[str, Any]]:
    members = namespace.get("tools") or []
    if not isinstance(members, list | tuple):
        raise InputError(f"{place}: a namespace needs a list of tools")
    for index, member in enumerate(members):
        for tool in _convert(member, f"{place}.tools[{index}]"):
            details = tool.get("function", tool)
            if isinstance(details.get("name"), str):
                details["name"] = qualified_name(namespace.get("name"), details["name"])
            yield tool


def _from_flat(tool: Any, place: str) -> dict[str, Any]:
    if not isinstance(tool, Mapping) or not isinstance(tool.get("name"), str):
        raise InputError(f"{place}: a tool definition needs a name")
    function = {key: tool[key] for key in ("name", "description", "strict") if tool.get(key)}
    function["name"] = tool["name"]
    if schema := next((tool[key] for key in SCHEMA_KEYS if tool.get(key)), None):
        function["parameters"] = schema
    return {"type": "function", "function": function}


def _from_object(tool: Any, place: str) -> dict[str, Any]:
    if not callable(tool) and not hasattr(tool, "args_schema"):
        if hasattr(tool, "model_dump"):
            return next(_convert(tool.model_dump(exclude_none=True), place))
        raise InputError(f"{place}: {type(tool).__name__} is not a tool definition")
    from langchain_core.utils.function_calling import convert_to_openai_tool

    try:
        return convert_to_openai_tool(tool)
    except (ValueError, TypeError) as error:
        raise InputError(f"{place}: {error}") from error
