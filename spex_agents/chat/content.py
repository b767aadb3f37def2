"""What one message holds: text and media as Chat parts, tool calls, and tool results."""

from __future__ import annotations

import base64
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from spex_agents.chat.tools import TOOL_CHANGES, qualified_name
from spex_agents.errors import InputError

Block: TypeAlias = Mapping[str, Any]

_encode = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), default=str).encode


@dataclass(slots=True)
class Content:
    """`parts` holds text as strings and media as Chat parts. A result is (id, tool, content).

    `quoted` lists the parts that are blocks with no reader, such as documents, kept as JSON text.
    `holds_output` says that one of them is a tool's output.
    """

    parts: list[str | dict[str, Any]] = field(default_factory=list)
    calls: list[dict[str, Any]] = field(default_factory=list)
    results: list[tuple[Any, Any, Content]] = field(default_factory=list)
    quoted: list[str] = field(default_factory=list)
    holds_output: bool = False

    def text(self) -> str:
        return "\n".join([part if isinstance(part, str) else _as_text(part) for part in self.parts])

    def for_chat(self) -> str | list[dict[str, Any]]:
        if all(isinstance(part, str) for part in self.parts):
            return self.text()
        return [{"type": "text", "text": p} if isinstance(p, str) else p for p in self.parts]

    def take_media(self) -> list[dict[str, Any]]:
        media = [part for part in self.parts if not isinstance(part, str)]
        if media:
            self.parts = [part for part in self.parts if isinstance(part, str)]
        return media


def as_mapping(value: Any) -> Mapping[str, Any]:
    """LangChain and SDK objects are pydantic models, whose fields can be read without a copy."""
    if type(value) is not dict and hasattr(value, "model_dump"):
        value = vars(value)
    if type(value) is dict or isinstance(value, Mapping):
        return value
    raise InputError(f"expected an object, got {type(value).__name__}")


def read_content(message: Block) -> Content:
    content = _read_blocks(message.get("parts") or message.get("content"))
    extra = message.get("additional_kwargs")
    extra = extra if type(extra) is dict else {}
    # LangChain repeats its calls as blocks and as raw extras. The agent runs those listed.
    if listed := _listed_calls(message) or (not content.calls and _listed_calls(extra)):
        content.calls = [_chat_call(as_mapping(call)) for call in listed]
    if isinstance(refusal := message.get("refusal") or extra.get("refusal"), str):
        content.parts.append(refusal)
    return content


def _listed_calls(message: Block) -> list[Any]:
    calls: list[Any] = []
    for key in ("tool_calls", "invalid_tool_calls"):
        if listed := message.get(key):
            if not isinstance(listed, list | tuple):
                raise InputError(f"{key} must be a list, not {type(listed).__name__}")
            calls += listed
    if not calls and (legacy := message.get("function_call")):
        return [legacy]
    return calls


def _read_blocks(blocks: Any) -> Content:
    if isinstance(blocks, str):
        return Content([blocks] if blocks else [])
    content = Content()
    for block in blocks if isinstance(blocks, list | tuple) else [blocks]:
        if isinstance(block, Mapping) or hasattr(block, "model_dump"):
            fields = as_mapping(block)
            _BLOCK_READERS.get(_kind_of(fields), _keep_as_text)(content, fields)
        elif block is not None:
            content.parts.append(_as_text(block))
    return content


def _kind_of(block: Block) -> str:
    if isinstance(kind := block.get("type"), str):
        return kind
    # Gemini and Bedrock name a block by its one key.
    if block.get("thought") is True:
        return "thinking"
    if isinstance(block.get("text"), str) and sum(v is not None for v in block.values()) == 1:
        return "text"
    return next((f"keyed {key}" for key in _CALL_KEYS + _RESULT_KEYS if block.get(key)), "")


def _first(block: Block, *keys: str) -> Any:
    for key in keys:
        if (value := block.get(key)) is not None:
            return value
    return None


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    try:
        return _encode(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"its content is not JSON data: {error}") from error


def _keep_as_text(content: Content, block: Block) -> None:
    content.quoted.append(_as_text(dict(block)))
    content.parts.append(content.quoted[-1])
    kind = _kind_of(block)
    content.holds_output |= kind.endswith(("result", "output")) and kind != "search_result"


def _drop(content: Content, block: Block) -> None:
    """Reasoning is private to the model that wrote it. The rest is for the provider alone."""


def _read_text(content: Content, block: Block) -> None:
    text = _first(block, "text", "content", "refusal")
    if text is None:
        _keep_as_text(content, block)
    elif text != "":
        content.parts.append(_as_text(text))


def _read_agent_message(content: Content, block: Block) -> None:
    parts = block.get("content")
    for part in parts if isinstance(parts, list) else [parts]:
        if not (isinstance(part, Mapping) and part.get("type") == "encrypted_content"):
            content.parts += _read_blocks(part).parts


def _chat_call(call: Block) -> dict[str, Any]:
    inner = as_mapping(call.get("function") or call.get("custom") or call)
    name = _first(inner, "name", "toolName")
    if call.get("type") == "invalid_tool_call":
        name = name or "unnamed"
    if not isinstance(name, str):
        raise InputError("a tool call needs a name")
    name = qualified_name(inner.get("namespace"), name)
    call_id = str(_first(call, *_ID_KEYS) or "")
    arguments = _first(inner, "arguments", "args", "input")
    text = "{}" if arguments is None else _as_text(arguments)
    if call.get("custom") or call.get("type") == "custom_tool_call":
        return {"id": call_id, "type": "custom", "custom": {"name": name, "input": text}}
    return {"id": call_id, "type": "function", "function": {"name": name, "arguments": text}}


def _read_call(content: Content, block: Block) -> None:
    content.calls.append(_chat_call(as_mapping(_first(block, *_CALL_KEYS) or block)))


def _read_result(content: Content, block: Block) -> None:
    block = as_mapping(_first(block, *_RESULT_KEYS) or block)
    value = _first(block, "content", "output", "response", "result")
    result = _read_blocks(value if _holds_blocks(value) else _as_text(value))
    if result.calls or result.results:
        result = Content([_as_text(value)])
    content.results.append((_first(block, *_ID_KEYS), block.get("name"), result))


def _holds_blocks(value: Any) -> bool:
    """A tool's own list of rows must not be taken for a list of content blocks."""
    if not isinstance(value, list):
        return value is None
    return any(isinstance(item, dict) and _kind_of(item) in _BLOCK_READERS for item in value)


def _media_url(block: Block, default_type: str) -> str | None:
    source = block.get("source") or block.get("image_url") or block.get("image") or block
    if isinstance(source, str):
        return source
    source = as_mapping(source)
    if isinstance(url := _first(source, "url", "uri", "file_url"), str):
        return url
    data = _first(source, "base64", "data", "content")
    if isinstance(data, bytes):
        data = base64.b64encode(data).decode()
    if not isinstance(data, str) or "text" in (source.get("type"), source.get("source_type")):
        return None
    return f"data:{_first(source, 'media_type', 'mime_type') or default_type};base64,{data}"


def _read_image(content: Content, block: Block) -> None:
    url = _media_url(block, "image/png")
    if url is None or block.get("modality", "image") != "image":
        _keep_as_text(content, block)
        return
    image = block.get("image_url")
    detail = (image if isinstance(image, Mapping) else block).get("detail")
    options = {"detail": detail} if isinstance(detail, str) else {}
    content.parts.append({"type": "image_url", "image_url": {"url": url, **options}})


def _read_file(content: Content, block: Block) -> None:
    source = as_mapping(block.get("file") or block)
    file = {k: v for k in ("file_id", "file_data", "filename") if type(v := source.get(k)) is str}
    if (url := _media_url(block, "application/pdf")) and url.startswith("data:"):
        file = {"file_data": url, "filename": file.get("filename", "document")}
    if "file_id" in file or "file_data" in file:
        content.parts.append({"type": "file", "file": file})
    else:
        _keep_as_text(content, block)


def _read_audio(content: Content, block: Block) -> None:
    source = as_mapping(block.get("input_audio") or block)
    data = _first(source, "data", "base64")
    kind = str(_first(source, "format", "mime_type")).removeprefix("audio/").replace("mpeg", "mp3")
    if isinstance(data, str):
        content.parts.append({"type": "input_audio", "input_audio": {"data": data, "format": kind}})
    else:
        _keep_as_text(content, block)


_ID_KEYS = ("call_id", "tool_use_id", "toolUseId", "toolCallId", "id")
_CALL_KEYS = ("functionCall", "function_call", "toolUse")
_RESULT_KEYS = ("functionResponse", "function_response", "toolResult")

_BLOCK_READERS: dict[str, Callable[[Content, Block], None]] = {
    **dict.fromkeys(["text", "input_text", "output_text", "refusal"], _read_text),
    **dict.fromkeys(["thinking", "redacted_thinking", "reasoning", "reasoning_content"], _drop),
    **dict.fromkeys(["compaction_trigger", *TOOL_CHANGES], _drop),
    "agent_message": _read_agent_message,
    **dict.fromkeys(["image", "image_url", "input_image", "blob", "uri"], _read_image),
    **dict.fromkeys(["file", "input_file", "document"], _read_file),
    **dict.fromkeys(["audio", "input_audio"], _read_audio),
    **dict.fromkeys(["tool_use", "tool_call", "tool-call", "invalid_tool_call"], _read_call),
    **dict.fromkeys(["function_call", "custom_tool_call"], _read_call),
    **dict.fromkeys([f"keyed {key}" for key in _CALL_KEYS], _read_call),
    **dict.fromkeys(["tool_result", "tool-result", "tool_call_response"], _read_result),
    **dict.fromkeys(["function_call_output", "custom_tool_call_output"], _read_result),
    **dict.fromkeys([f"keyed {key}" for key in _RESULT_KEYS], _read_result),
}
