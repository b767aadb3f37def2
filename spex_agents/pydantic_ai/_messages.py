"""Pydantic AI's messages, in the shape of OpenAI Chat Completions."""

from collections.abc import Iterator, Sequence
from typing import Any

from pydantic_ai import messages as ai

from spex_agents.chat.answers import Call
from spex_agents.chat.conversation import Message, delegated, own_words
from spex_agents.pydantic_ai._prompts import Prompt, UsersPrompts


def chat_messages(history: Sequence[ai.ModelMessage], prompts: UsersPrompts) -> list[Message]:
    messages: list[Message] = []
    for message in history:
        if isinstance(message, ai.ModelResponse):
            messages += _from_model(message)
        else:
            messages += _to_model(message, prompts)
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


def _to_model(request: ai.ModelRequest, prompts: UsersPrompts) -> Iterator[Message]:
    results = [part for part in request.parts if isinstance(part, ai.ToolReturnPart)]
    for result in results:  # Chat wants these directly after their calls.
        content = _parts([result.model_response_str(), *result.files])
        yield {"role": "tool", "tool_call_id": result.tool_call_id, "content": content}
    for part in request.parts:
        if isinstance(part, Prompt):
            yield _from_a_prompt(_parts(part.content), prompts.words_in(request, part))
        elif message := _from_the_framework(part):
            yield message


def _from_a_prompt(content: list[dict[str, Any]], typed: str | None) -> Message:
    if typed is None:
        return _not_the_users(content)
    message: Message = {"role": "user", "content": content}
    return message if own_words(message) == typed else delegated([message], typed)[0]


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
