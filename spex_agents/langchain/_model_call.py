"""One call to a LangChain model, read into the gate's terms."""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from langchain_core.messages import AIMessage, AIMessageChunk, BaseMessage, ToolMessage
from langchain_core.messages.ai import add_ai_message_chunks
from langchain_core.messages.tool import ToolCallChunk

from spex_agents.gate.gate import Gate
from spex_agents.gate.input import Answer, Question
from spex_agents.gate.memory import Run
from spex_agents.gate.turn import Turn
from spex_agents.models.base import chat_tool_choice

_STOP_KEYS = ("finish_reason", "stop_reason", "stopReason", "done_reason")


class ModelCall:
    """`event` holds the keyword arguments of `on_chat_model_start`."""

    def __init__(
        self, gate: Gate, run: Run, messages: Any, event: Mapping[str, Any], text_plans: bool | None
    ) -> None:
        settings = event.get("invocation_params") or {}
        structured = (event.get("options") or {}).get("ls_structured_output_format") or {}
        if structured and text_plans is None:
            text_plans = False
        self.turn = Turn(gate, run, Question(messages, settings, text_plans))
        # `ToolStrategy` forces a call. Anthropic's thinking drops that; a test double hides it.
        must_call = chat_tool_choice(settings.get("tool_choice")) == "required"
        is_hidden = bool(settings.get("thinking")) or not settings.get("tools")
        self.may_answer_by_call = must_call or is_hidden
        self._final_tools = {structured.get("schema", {}).get("title")} - {None}
        self._chunks: list[AIMessageChunk] = []

    def add_chunk(self, chunk: Any) -> None:
        message = getattr(chunk, "message", None)
        if isinstance(message, AIMessageChunk) and message.tool_call_chunks:
            self._chunks.append(message)

    def answer(self, message: BaseMessage, final_tools: Collection[str] = ()) -> Answer:
        final_tools = {*final_tools, *self._final_tools}
        metadata = message.response_metadata
        stop_reason = next((str(metadata[key]) for key in _STOP_KEYS if metadata.get(key)), "")
        streamed = add_ai_message_chunks(*self._chunks).tool_call_chunks if self._chunks else []
        for call in streamed:
            if call["name"] not in final_tools and not _is_whole(call):
                # The message holds LangChain's guess at these arguments. Log what the model wrote.
                written = {"role": "assistant", "content": message.text, "tool_calls": streamed}
                flaw = f"the streamed arguments of {call['name']} are not one whole JSON object"
                return Answer([written], stop_reason, final_tools, flaw)
        return Answer([message], stop_reason, final_tools)


def last_turn(messages: Sequence[Any]) -> tuple[AIMessage | None, list[ToolMessage]]:
    """The model's last message, and the results that its calls already have."""
    for index in reversed(range(len(messages))):
        if isinstance(messages[index], AIMessage):
            results = [each for each in messages[index + 1 :] if isinstance(each, ToolMessage)]
            return messages[index], results
    return None, []


def answered_tools(messages: Sequence[Any]) -> set[str]:
    """`create_agent` answers the call that holds a structured response itself, and runs no tool."""
    return {result.name for result in last_turn(messages)[1] if result.name}


def _is_whole(call: ToolCallChunk) -> bool:
    try:
        return isinstance(json.loads((call["args"] or "").strip() or "{}", strict=False), dict)
    except (ValueError, RecursionError):
        return False
