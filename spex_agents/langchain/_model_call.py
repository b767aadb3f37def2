"""One call to a LangChain model, read into the gate's terms."""

import json
from collections.abc import Collection, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

from langchain_core.messages import AIMessage, AIMessageChunk, BaseMessage, ToolMessage
from langchain_core.messages.ai import add_ai_message_chunks

from spex_agents.chat.answers import Answer, Call, read_answer
from spex_agents.chat.answers.endings import Ending
from spex_agents.chat.tool_choice import ToolChoice, read_tool_choice
from spex_agents.gate import Allowed, GatedRun, Outcome
from spex_agents.plans.answer import CUSTOM_INPUT

# Their streams always say how they ended, in one of these fields.
_STATE_THEIR_ENDING = ("openai", "anthropic")
_ENDING_FIELDS = ("finish_reason", "stop_reason", "status")


class ModelCall:
    """`event` holds the keyword arguments of `on_chat_model_start`."""

    def __init__(
        self, run: GatedRun, messages: Any, event: Mapping[str, Any], text_plans: bool | None
    ) -> None:
        settings = event.get("invocation_params") or {}
        structured = (event.get("options") or {}).get("ls_structured_output_format") or {}
        if structured and text_plans is None:
            text_plans = False
        self.run, self.messages = run, messages
        self.turn = run.begin({**settings, "messages": messages}, text_plans=text_plans)
        # Whether a call may be a structured final answer. `ToolStrategy` shows that by forcing a
        # call, except with Anthropic's thinking, or with a fake model that reports no tools.
        must_call = read_tool_choice(settings.get("tool_choice")) == ToolChoice("required")
        is_hidden = bool(settings.get("thinking")) or not settings.get("tools")
        self.may_answer_by_call = must_call or is_hidden
        self.final_tools: set[str] = {structured.get("schema", {}).get("title")} - {None}
        self._chunks: list[AIMessageChunk] = []
        self._calls_as_written: list[Any] | None = None

    def add_chunk(self, chunk: Any) -> None:
        message = getattr(chunk, "message", None)
        if isinstance(message, AIMessageChunk) and message.tool_call_chunks:
            self._chunks.append(message)

    def note_reply(self, message: BaseMessage) -> None:
        """Called with the model's own message, before any middleware can edit it."""
        self._calls_as_written = deepcopy(getattr(message, "tool_calls", []))

    def answer(self, message: BaseMessage, final_tools: Collection[str]) -> Answer:
        answer = read_answer(message)
        streamed = self._streamed_calls()
        if broken := [c for c in streamed if c.name not in final_tools and not _is_whole(c)]:
            # The message holds LangChain's guess at these arguments. Log what the model wrote.
            flaw = f"the streamed arguments of {broken[0].name} are not one whole JSON object"
            return replace(answer, calls=streamed, copies=(), flaw=flaw)
        stated = message.response_metadata
        is_due = streamed and stated.get("model_provider") in _STATE_THEIR_ENDING
        if is_due and not any(map(stated.get, _ENDING_FIELDS)):
            return replace(answer, ending=Ending("finish_reason", "incomplete"))
        if self._calls_as_written not in (None, getattr(message, "tool_calls", [])):
            # Middleware edited the calls, so the raw copies differ. The edited calls are judged.
            return replace(answer, copies=())
        return answer

    def _streamed_calls(self) -> tuple[Call, ...]:
        chunks = add_ai_message_chunks(*self._chunks).tool_call_chunks if self._chunks else []
        return tuple(
            Call(chunk["name"] or "", chunk["args"] or "", chunk["id"]) for chunk in chunks
        )


def use_edits(message: BaseMessage, outcome: Outcome) -> None:
    """Writes the calls that a person has edited into the model's message."""
    if isinstance(outcome, Allowed) and outcome.edited:
        tools = {step.tool for step in outcome.calls}
        calls = [call for call in getattr(message, "tool_calls", []) if call["name"] in tools]
        for call, step in zip(calls, outcome.calls, strict=True):
            is_custom = call["args"].keys() == {"__arg1"}
            call["args"] = {"__arg1": step.args[CUSTOM_INPUT]} if is_custom else deepcopy(step.args)


def thread_in(metadata: Mapping[str, Any] | None) -> str | None:
    thread = (metadata or {}).get("thread_id")
    return None if thread is None else str(thread)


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


def _is_whole(call: Call) -> bool:
    try:
        return isinstance(json.loads(call.arguments.strip() or "{}", strict=False), dict)
    except (ValueError, RecursionError):
        return False
