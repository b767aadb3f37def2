"""Pydantic AI's messages, in the shape of OpenAI Chat Completions."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

from pydantic_ai import messages as ai

from spex_agents.chat.answers import Call
from spex_agents.chat.conversation import Message


def chat_messages(
    history: Sequence[ai.ModelMessage], prompt: object, output_tools: Collection[str]
) -> list[Message]:
    """`prompt` is what the user started this run with."""
    messages: list[Message] = []
    for message in history:
        if isinstance(message, ai.ModelResponse):
            messages += _from_model(message)
        else:
            messages += _to_model(message, prompt, output_tools)
    return messages


def call_of(part: ai.BaseToolCallPart[Any]) -> Call:
    return Call(part.tool_name, part.args, part.tool_call_id)


def _from_model(response: ai.ModelResponse) -> Iterator[Message]:
    texts = []
    for part in response.parts:
        if isinstance(part, ai.NativeToolReturnPart):
            yield _not_the_users(part.model_response_str())
        elif isinstance(part, ai.TextPart | ai.CompactionPart | ai.SpeechPart) and part.content:
            texts.append(part.content)
    calls = [call_of(part).for_chat() for part in response.tool_calls]
    if texts or calls:
        yield {"role": "assistant", "content": "\n".join(texts), "tool_calls": calls}


def _to_model(
    request: ai.ModelRequest, prompt: object, output_tools: Collection[str]
) -> Iterator[Message]:
    results = [part for part in request.parts if isinstance(part, ai.ToolReturnPart)]
    for result in results:  # Chat wants these directly after their calls.
        content = _parts([result.model_response_str(), *result.files])
        yield {"role": "tool", "tool_call_id": result.tool_call_id, "content": content}
    # A tool's extra content is stored as a user's prompt, and must not count as the user's words.
    follows_a_tool = any(result.tool_name not in output_tools for result in results)
    for part in request.parts:
        if isinstance(part, ai.UserPromptPart | ai.SpeechPart):
            is_users = not follows_a_tool or part.content == prompt
            content = _parts(part.content)
            yield {"role": "user", "content": content} if is_users else _not_the_users(content)
        elif message := _from_the_framework(part):
            yield message


def _from_the_framework(part: ai.ModelRequestPart) -> Message | None:
    match part:
        case ai.SystemPromptPart():
            return {"role": "system", "content": part.content}
        case ai.InstructionDeltaPart():
            return {"role": "system", "content": part.render()}
        case ai.CapabilityPart() if part.rendering.voice == "instruction":
            return {"role": "system", "content": _parts(part.model_content())}
        case ai.CapabilityPart():
            return _not_the_users(_parts(part.model_content()))
        case ai.RetryFeedbackPart():
            return _not_the_users(part.model_response())
        case ai.CompactionPart(content=str(summary)):
            return {"role": "assistant", "content": summary}
    return None


def _not_the_users(content: Any) -> Message:
    return {"role": "tool", "content": content, "detached": True}


def _parts(content: Any) -> list[dict[str, Any]]:
    items = [content] if isinstance(content, str) else content or ()
    return [_part(item) for item in items if not isinstance(item, ai.CachePoint)]


def _part(item: Any) -> dict[str, Any]:
    match item:
        case ai.ImageUrl():
            return {"type": "image_url", "image_url": {"url": item.url}}
        case ai.BinaryContent(is_image=True):
            return {"type": "image_url", "image_url": {"url": item.data_uri}}
        case ai.BinaryContent(is_audio=True):
            return {"type": "audio", "data": item.base64, "mime_type": item.media_type}
        case ai.BinaryContent() if item.media_type.startswith("text/"):
            return {"type": "text", "text": item.data.decode(errors="replace")}
        case ai.BinaryContent():
            return {"type": "file", "file": {"file_data": item.data_uri, "filename": "document"}}
        case ai.UploadedFile():
            return {"type": "file", "file": {"file_id": item.file_id}}
        case ai.FileUrl():
            return {"type": "text", "text": item.url}
    return {"type": "text", "text": item.content if isinstance(item, ai.TextContent) else item}
