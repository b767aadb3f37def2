"""What an adapter hands to the gate, and how it becomes plain JSON with no client settings."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from spex_agents.chat.conversation import normalize_messages
from spex_agents.chat.request import Request
from spex_agents.chat.tools import normalize_tools
from spex_agents.errors import InputError
from spex_agents.models.base import Reply, chat_tool_choice, function_call
from spex_agents.planlog.entries import without_credentials

_KEPT_BY_THE_PROVIDER = ("previous_response_id", "conversation", "prompt")
# Responses items that the user's own code carries out, although they are not function calls.
_BUILT_IN_CALLS = (
    "apply_patch_call",
    "computer_call",
    "local_shell_call",
    "mcp_approval_request",
    "shell_call",
)


@dataclass(frozen=True, slots=True)
class Question:
    """What the solver was asked. `settings` are the keyword arguments of its client.

    `text_plans` says whether text can be a plan; None leaves that to `expects_text_plan`.
    """

    messages: Any
    settings: Mapping[str, Any]
    text_plans: bool | None = None

    @property
    def model(self) -> str | None:
        name = self.settings.get("model") or self.settings.get("model_name")
        return name if isinstance(name, str) else None

    def request(self) -> Request:
        if name := kept_by_the_provider(self.settings):
            raise InputError(
                f"{name}: the gate has not seen what the provider keeps, so the verifier cannot; "
                "send the whole conversation instead"
            )
        options: dict[str, Any] = {}
        if choice := self.settings.get("tool_choice"):
            options["tool_choice"] = chat_tool_choice(choice)
        if isinstance(parallel := self.settings.get("parallel_tool_calls"), bool):
            options["parallel_tool_calls"] = parallel
        messages = normalize_messages(self.messages)
        if isinstance(instructions := self.settings.get("instructions"), str):
            messages.insert(0, {"role": "system", "content": instructions})
        return Request(messages, without_credentials(normalize_tools(self._tools())), options)

    def expects_text_plan(self, request: Request) -> bool:
        """Text is a plan only where the model had no other way to act, and has not acted yet."""
        if self.text_plans is not None:
            return self.text_plans
        if self._tools() or self._wants_json():
            return False
        return not any(message["role"] == "tool" for message in request.messages)

    def _tools(self) -> Any:
        return self.settings.get("tools") or self.settings.get("functions") or None

    def _wants_json(self) -> bool:
        text = self.settings.get("text")
        shape = text.get("format") if isinstance(text, Mapping) else None
        shape = shape or self.settings.get("response_format") or self.settings.get("text_format")
        return bool(shape) and shape != {"type": "text"}


@dataclass(frozen=True, slots=True)
class Answer:
    """What the solver said: one message, or the items of one response.

    `final_tools` carry a structured final answer and are never run. `flaw` is a reason not to trust
    the calls that the message itself no longer shows.
    """

    items: Sequence[Any]
    stop_reason: str = ""
    final_tools: Collection[str] = ()
    flaw: str | None = None

    def message(self) -> dict[str, Any]:
        """The answer as one OpenAI Chat message."""
        parts = normalize_messages(self.items)
        said = [part for part in parts if part["role"] == "assistant"]
        calls = [call for part in said for call in part.get("tool_calls", ())]
        calls += [
            function_call(item.get("call_id"), item["type"], _action(item))
            for item in self._blocks()
            if item.get("type") in _BUILT_IN_CALLS
        ]
        text = "\n".join(part["content"] for part in said if part["content"])
        return {"role": "assistant", "content": text} | ({"tool_calls": calls} if calls else {})

    def doubt(self) -> str | None:
        if self.flaw is None and Reply({}, self.stop_reason).cut_off:
            return f"the output was cut off ({self.stop_reason})"
        return self.flaw

    def _blocks(self) -> list[Mapping[str, Any]]:
        blocks = list(self.items)
        for item in self.items:
            if isinstance(content := getattr(item, "content", None), list):
                blocks += content
        mappings = [block for block in blocks if isinstance(block, Mapping)]
        # LangChain's standard content wraps the blocks that it has no name for.
        return [
            block["value"] if block.get("type") == "non_standard" else block for block in mappings
        ]


def kept_by_the_provider(settings: Mapping[str, Any]) -> str | None:
    """The setting, if any, that stands for a part of the conversation."""
    return next(filter(settings.get, _KEPT_BY_THE_PROVIDER), None)


def without_calls(message: dict[str, Any], tools: Collection[str]) -> dict[str, Any]:
    """The message less its calls to `tools`. Its text is dropped too, lest it be read as a plan."""
    calls = message.get("tool_calls", ()) if tools else ()
    kept = [call for call in calls if call[call.get("type", "function")]["name"] not in tools]
    if len(kept) == len(calls):
        return message
    return {"role": "assistant", "content": ""} | ({"tool_calls": kept} if kept else {})


def _action(item: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in item.items() if key not in ("type", "id", "call_id")}
