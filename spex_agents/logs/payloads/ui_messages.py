"""The Vercel AI SDK's UI messages, in which one assistant message holds a whole run of turns."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from spex_agents.logs.payloads.values import object_in, objects_in
from spex_agents.logs.transcript import as_text, injected, text_answer

_MODEL_PARTS = ("tool-call", "tool-result", "tool-approval-request", "tool-approval-response")
_UNFINISHED = ("input-streaming", "partial-call", "streaming")


class UiStep(NamedTuple):
    """One model call. `messages` are what it adds to the history: its answer, and the results."""

    plan: dict[str, Any]
    messages: list[dict[str, Any]]


def is_ui_answer(message: Any) -> bool:
    if not isinstance(message, dict) or message.get("role") != "assistant":
        return False
    parts = message.get("parts")
    marked = isinstance(parts, list) and any(map(_is_ui_part, parts))
    return marked or bool(message.get("toolInvocations"))


def without_data_parts(message: Any) -> Any:
    """An app attaches these for its own screen. The model does not get them."""
    if not isinstance(message, dict) or not isinstance(parts := message.get("parts"), list):
        return message
    kept = [part for part in parts if not _kind(part).startswith("data-")]
    return message if len(kept) == len(parts) else {**message, "parts": kept}


def ui_steps(message: dict[str, Any]) -> Iterator[UiStep]:
    for parts in _split_into_steps(_parts(message)):
        texts = [as_text(part.get("text") or "") for part in parts if part["type"] == "text"]
        tools = [part for part in parts if part["type"] != "text"]
        calls = [part for part in tools if not part.get("providerExecuted")]
        answer: dict[str, Any] = {"role": "assistant", "content": "\n".join(texts)}
        if calls:
            answer["tool_calls"] = [*map(_call, calls)]
        cut_off = any(part.get("state") in _UNFINISHED for part in parts)
        plan = {**answer, "finish_reason": "incomplete"} if cut_off else answer
        hosted = [injected(str(_name(part)), _result(part)) for part in tools if part not in calls]
        results = [
            {"role": "tool", "tool_call_id": part.get("toolCallId"), "content": result}
            for part in calls
            if (result := _result(part)) is not None
        ]
        yield UiStep(plan if calls else text_answer(plan), [*hosted, answer, *results])


def _kind(part: Any) -> str:
    return str(part.get("type")) if isinstance(part, dict) else ""


def _is_ui_part(part: Any) -> bool:
    kind = _kind(part)
    if kind.startswith("tool-"):
        return kind not in _MODEL_PARTS or "state" in part
    return kind in ("step-start", "dynamic-tool") or kind.startswith("data-")


def _parts(message: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Text, tool and step parts. Version 4 wraps a tool part, or lists it beside the text."""
    parts = objects_in(message.get("parts"), "parts")
    for part in parts:
        if _kind(part) == "tool-invocation" and "toolInvocation" in part:
            yield {**object_in(part["toolInvocation"]), "type": "dynamic-tool"}
        elif _kind(part).startswith("tool-") or _kind(part) in (
            "dynamic-tool",
            "text",
            "step-start",
        ):
            yield part
    if not any(_kind(part) == "tool-invocation" for part in parts):
        listed = objects_in(message.get("toolInvocations"), "toolInvocations")
        yield from ({**invocation, "type": "dynamic-tool"} for invocation in listed)
    if not parts and message.get("content"):
        yield {"type": "text", "text": message["content"]}


def _split_into_steps(parts: Iterator[dict[str, Any]]) -> Iterator[list[dict[str, Any]]]:
    """Without step marks, a new step number or text after a call's result begins the next step."""
    listed = [*parts]
    is_marked = any(part["type"] == "step-start" for part in listed)
    step: list[dict[str, Any]] = []
    for part in listed:
        last = step[-1] if step else {"type": "text"}
        follows_call = last["type"] != "text" and not last.get("providerExecuted")
        is_next = part["type"] == "text" or part.get("step") != last.get("step")
        if step and (part["type"] == "step-start" or (not is_marked and follows_call and is_next)):
            yield step
            step = []
        if part["type"] != "step-start":
            step.append(part)
    if step:
        yield step


def _name(part: dict[str, Any]) -> Any:
    is_dynamic = part["type"] == "dynamic-tool"
    return part.get("toolName") if is_dynamic else part["type"].removeprefix("tool-")


def _call(part: dict[str, Any]) -> dict[str, Any]:
    """Input that failed validation is in `rawInput`. Lost input must not read as no arguments."""
    given = (part[key] for key in ("input", "args", "rawInput") if part.get(key) is not None)
    function = {"name": _name(part), "arguments": next(given, "<not recorded>")}
    return {"id": part.get("toolCallId"), "type": "function", "function": function}


def _result(part: dict[str, Any]) -> str | None:
    if part.get("state") == "output-denied":
        return as_text(object_in(part.get("approval")).get("reason") or "The call was denied.")
    if part.get("state") == "output-error":
        return as_text(part.get("errorText"))
    if part.get("state") in ("output-available", "result"):
        return as_text(part.get("output", part.get("result")))
    return None
