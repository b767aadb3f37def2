"""What the model answered. An answer that was lost on its way into a log is no empty plan."""

import re
from collections.abc import Iterator
from typing import Any

from spex_agents.chat.tools import Tools
from spex_agents.errors import InputError, PlanParseError
from spex_agents.logs.payloads.values import is_message, is_response, unwrap_json
from spex_agents.plans.parse import parse_plan

NO_OUTPUT = "the model's output was not recorded; turn the tracer's content capture on"

_WRAPPERS = ("messages", "output", "outputs", "response", "result", "body", "data", "raw")
_TEXT_WRAPPERS = ("completion", "content", "text")
_CALL_LISTS = ("tool_calls", "toolCalls", "invalid_tool_calls", "function_call")
# Counts and echoed settings, whose schemas may name anything.
_NOISE = ("tools", "tool_choice", "instructions", "metadata", "usage", "usage_metadata", "headers")

_means_call = re.compile(r"(?:tool|function)[-_ ]?(?:calls?|use|name)", re.IGNORECASE).fullmatch
# What a tracer writes when it withholds the output, or prints an object that it cannot serialise.
_is_stand_in = re.compile(
    r"[<\[_*\s]*+(?i:redacted|masked|hidden|elided|null|none)?[>\]_*\s]*+$|[<\[](?i:truncated)\b"
    r"|\[object Object]|<[\w.]+ object at 0x|<not serializable>|assistant: *(?:None)?$"
    r"|(?:[A-Z]\w+\()?(?:id|content|role)=.*\b(?:role|additional_kwargs|tool_calls|output)=",
    re.DOTALL,
).match


def answer_of(output: Any, tools: Tools) -> Any:
    """The answer as `parse_plan` takes it. Raises InputError unless it is surely all there."""
    if not output:
        raise InputError(NO_OUTPUT)
    try:
        whole = unwrap_json(output)
        answer = _unwrap(whole)
        if isinstance(answer, str) and _is_stand_in(answer):
            raise InputError(f"it was not recorded as data: {answer[:60]!r}")
        if not parse_plan(answer, tools).steps:
            _check_has_no_calls(whole, answer)
    except (InputError, PlanParseError) as error:
        raise InputError(f"the model's output cannot be read: {error}") from error
    except RecursionError:
        raise InputError("the model's output is nested too deeply") from None
    return answer


def failed_call(error: Any) -> InputError:
    while isinstance(error, dict) and (inner := error.get("message") or error.get("error")):
        error = inner
    return InputError(f"the model call failed: {error!s:.200}")


def _unwrap(output: Any) -> Any:
    match output:
        case None | "" | []:
            raise InputError("it is empty")
        case {"error": error} if error:
            raise failed_call(error)
        case {"generations": [list(generations)] | list(generations)}:
            return {"choices": [*map(_as_choice, generations)]}
        case list():
            return [*map(_from_ai_sdk, output)]
        case dict() if is_response(output):
            return output
        case dict() if is_message(output) or any(output.get(key) for key in _CALL_LISTS):
            return _from_ai_sdk(output if is_message(output) else {**output, "role": "assistant"})
        case dict():
            return _unwrap_object(output)
    return output


def _unwrap_object(output: dict[str, Any]) -> Any:
    if not output:
        raise InputError("it is empty")
    # Text is only the whole answer if no other structure, such as a list of steps, is beside it.
    others = [v for k, v in output.items() if v and isinstance(v, dict | list) and k not in _NOISE]
    for key in _WRAPPERS + _TEXT_WRAPPERS:
        inner = output.get(key)
        # The parser reads a Gemini candidate as it is, with its finish reason.
        if inner and not (key == "content" and isinstance(inner, dict)):
            inner = _unwrap(inner if key in _TEXT_WRAPPERS else unwrap_json(inner))
            return output if isinstance(inner, str) and others else inner
    return output


def _as_choice(generation: Any) -> Any:
    if not isinstance(generation, dict):
        return generation
    info = generation.get("generation_info")
    reason = info.get("finish_reason") if isinstance(info, dict) else None
    key = "message" if generation.get("message") else "text"
    return {key: generation.get(key), "finish_reason": reason}


def _from_ai_sdk(value: Any) -> Any:
    """The Vercel AI SDK has names of its own for a call's fields."""
    match value:
        case {"toolName": name, **rest} if rest.get("type") != "tool-result":
            arguments = {key: rest[key] for key in ("input", "args") if key in rest}
            return {"type": "tool_call", "id": rest.get("toolCallId"), "name": name, **arguments}
        case dict():
            value = {k: unwrap_json(v) if k in _CALL_LISTS else v for k, v in value.items()}
            lists = [key for key in ("content", *_CALL_LISTS) if isinstance(value.get(key), list)]
            return value | {key: [*map(_from_ai_sdk, value[key])] for key in lists}
    return value


def _check_has_no_calls(whole: Any, answer: Any) -> None:
    fields = list(_fields(whole))
    for key, value in fields:
        states_call = "reason" in key.lower() or key == "type"
        if (value and _means_call(key)) or (states_call and _means_call(str(value))):
            raise InputError(f'"{key}" speaks of a tool call, but none can be found')
    said = (value for key, value in fields if key in (*_TEXT_WRAPPERS, "refusal"))
    has_text = any(isinstance(text, str) and not _is_stand_in(text) for text in said)
    # Only a provider's own response shows that the model really said nothing.
    if not (has_text or isinstance(answer, str) or is_response(answer)):
        raise InputError("it holds neither text nor a call")


def _fields(value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list):
        for member in value:
            yield from _fields(member)
    elif isinstance(value, dict):
        for key, member in value.items():
            if key not in _NOISE:
                yield key, member
                yield from _fields(member)
