"""What a model answered, whichever provider delivered it."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

from spex_agents.chat.answers.endings import Ending


class Call(NamedTuple):
    """One call that the client must run.

    `arguments` is as the provider gave it: JSON text, an object or None. A custom tool's is plain
    text. A "built_in" call, such as a `shell_call` item, is named by its item's type. `place` says
    where the arguments stand in the output, and `flaw` why the call cannot be trusted.
    """

    name: str
    arguments: Any
    id: str | None = None
    kind: Literal["function", "custom", "built_in"] = "function"
    place: str = ""
    flaw: str | None = None

    def for_chat(self) -> dict[str, Any]:
        if self.kind == "custom":
            custom = {"name": self.name, "input": self.arguments}
            return {"id": self.id, "type": "custom", "custom": custom}
        function = {"name": self.name, "arguments": _as_json(self.arguments)}
        return {"id": self.id, "type": "function", "function": function}


@dataclass(slots=True)  # Never changed, but a frozen one takes four times as long to make.
class Answer:
    """One message of a model.

    ending: None if the model finished in a normal way, or the provider names no ending.
    flaw: why the answer cannot be read, where that is already known.
    copies: by place, the raw calls that LangChain keeps beside the ones that it parsed.
    unknown_blocks: by place, content of a type that the reader does not know.
    place, text_place: where the message and its text stand in the output.
    tokens: the input, output and cached input tokens that the provider reported.
    thoughts: a verifier model's reasoning, which look-ahead hands back to it.
    """

    text: str = ""
    calls: tuple[Call, ...] = ()
    ending: Ending | None = None
    refusal: str = ""
    flaw: str | None = None
    copies: tuple[tuple[str, tuple[Call, ...]], ...] = ()
    unknown_blocks: tuple[tuple[str, Mapping[str, Any]], ...] = ()
    place: str = ""
    text_place: str = ""
    tokens: tuple[int, int, int] | None = None
    thoughts: object = None

    @property
    def whole(self) -> bool:
        return self.ending is None

    def without_calls_to(self, tools: Collection[str]) -> Self:
        def others(calls: tuple[Call, ...]) -> tuple[Call, ...]:
            return tuple(call for call in calls if call.name not in tools)

        if not tools:
            return self
        copies = tuple((place, others(calls)) for place, calls in self.copies)
        return replace(self, calls=others(self.calls), copies=copies)

    def message(self) -> dict[str, Any]:
        """A Chat message for the log. Read back, it is as whole or as flawed as this answer."""
        message: dict[str, Any] = {"role": "assistant", "content": self.text}
        if self.calls:
            message["tool_calls"] = [call.for_chat() for call in self.calls]
        if self.refusal:
            message["refusal"] = self.refusal
        if self.ending:
            message["finish_reason"] = self.ending.reason
        if self.flaw:
            message["unreadable"] = self.flaw
        return message

    def action_message(self, final_tools: Collection[str], *, text_is_plan: bool) -> dict[str, Any]:
        """Like `message`, but what will not run is left out or set aside under "final_answer".

        `final_tools` carry a structured final answer, and no framework runs them.
        """
        acting = self.without_calls_to(final_tools)
        if len(acting.calls) == len(self.calls) and (self.calls or text_is_plan):
            return self.message()
        if acting.calls:
            return replace(acting, text="").message()
        flaw = {"unreadable": self.flaw} if self.flaw else {}
        return {"role": "assistant", "content": "", "final_answer": self.message(), **flaw}


def _as_json(arguments: Any) -> str:
    if isinstance(arguments, str):
        return arguments
    try:
        return json.dumps(arguments or {}, ensure_ascii=False, default=_as_data)
    except (TypeError, ValueError, RecursionError):
        return "<not JSON>"


def _as_data(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(type(value), "model_dump"):
        return {name: item for name, item in value if item is not None}
    raise TypeError(type(value).__name__)
