"""What a Claude Code line holds, and who said it. Much of its own text has the user's role."""

from collections.abc import Iterator
from typing import Any

from spex_agents.chat.harness_text import Harness, split_user_text
from spex_agents.chat.tools import normalize_tools
from spex_agents.logs.branches import Setup
from spex_agents.logs.payloads.values import object_in, objects_in
from spex_agents.logs.transcript import as_text, injected

HARNESS: Harness = "claude_code"

# Attachments whose content Claude Code sends to the model. Most others are bookkeeping.
_ATTACHED_KEYS = ("content", "snippet", "planContent")
_CACHE_BOUNDARY = "__SYSTEM_PROMPT_DYNAMIC_BOUNDARY__"


def blocks_of(content: Any) -> list[dict[str, Any]]:
    if isinstance(content, str):
        return [{"type": "text", "text": content}]
    return objects_in(content, "content")


def user_messages(line: dict[str, Any], blocks: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """The messages in the blocks of a user line, apart from its tool results."""
    source = _source(line)
    for block in blocks:
        text = block.get("text")
        if source:
            content = text if isinstance(text, str) else f"[{block.get('type')}]"
            yield injected(source, content)
        elif isinstance(text, str):
            for piece, is_typed in split_user_text(text, HARNESS):
                yield {"role": "user", "content": piece} if is_typed else injected(HARNESS, piece)
        else:
            yield {"role": "user", "content": [block]}


def attachment_messages(line: dict[str, Any]) -> Iterator[dict[str, Any]]:
    attachment = object_in(line.get("attachment"))
    if attachment.get("type") == "queued_command":  # It arrived while the agent was working.
        is_typed = attachment.get("commandMode") in (None, "prompt")
        marks = {**line, **attachment, "isMeta": attachment.get("isMeta") or not is_typed}
        yield from user_messages(marks, blocks_of(attachment.get("prompt")))
    elif isinstance(rendered := line.get("rendered"), list):
        for message in rendered:
            yield injected(HARNESS, object_in(message).get("content") or "")
    elif content := next(filter(None, map(attachment.get, _ATTACHED_KEYS)), None):
        yield injected(HARNESS, as_text(content))


def setup_after(attachment: dict[str, Any], setup: Setup) -> Setup | None:
    """None unless the attachment records the system prompt or tools."""
    if attachment.get("type") == "deferred_tools_record":
        return setup._replace(loaded_tools=setup.loaded_tools + _tools(attachment.get("entries")))
    if attachment.get("type") != "prompt_snapshot":
        return None
    prompt = attachment.get("systemPrompt")
    texts = (p.get("text") if isinstance(p, dict) else p for p in _listed(prompt))
    system = "\n\n".join(t for t in texts if isinstance(t, str) and t != _CACHE_BOUNDARY)
    tools = _tools(attachment.get("tools"))
    return setup._replace(system=system or setup.system, tools=tools or setup.tools)


def _tools(listed: Any) -> tuple[dict[str, Any], ...]:
    """Those that have a schema. "schema" is that of the input, or the whole definition."""
    tools = []
    for tool in map(object_in, _listed(listed)):
        schema = object_in(tool.get("schema") or tool.get("input_schema"))
        if schema and isinstance(tool.get("name"), str):
            whole = schema if "input_schema" in schema else {"input_schema": schema}
            tools.append({"name": tool["name"], "description": tool.get("description")} | whole)
    return tuple(normalize_tools(tools))


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _source(line: dict[str, Any]) -> str | None:
    """Who wrote the whole line, if the user did not."""
    if line.get("isCompactSummary"):
        return "summary"
    origin = object_in(line.get("origin")).get("kind")
    from_tool = line.get("sourceToolUseID") or "toolUseResult" in line
    if line.get("isMeta") or line.get("isSynthetic") or from_tool or origin not in (None, "human"):
        return HARNESS
    return "parent_agent" if line.get("isSidechain") or line.get("parent_tool_use_id") else None
