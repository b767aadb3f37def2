"""Unwraps a model's answer from a log. A lost answer is an error, not an empty plan."""

import re
from collections.abc import Iterator
from typing import Any

from spex_agents.chat.answers.endings import abnormal_ending
from spex_agents.chat.tools import Tools
from spex_agents.errors import InputError, PlanParseError
from spex_agents.logs.payloads.koog import joined_answer
from spex_agents.logs.payloads.values import is_message, is_response, object_in, unwrap_json
from spex_agents.plans.model import Plan
from spex_agents.plans.parse import parse_plan

NO_OUTPUT = "the model's output was not recorded; turn the tracer's content capture on"
NO_ARGUMENTS = "a tool call's arguments were not recorded; turn content capture on"

_WRAPPERS = ("messages", "output", "outputs", "response", "result", "body", "data", "raw")
_TEXT_WRAPPERS = ("completion", "content", "text")
_CALL_LISTS = ("tool_calls", "toolCalls", "invalid_tool_calls", "function_call")
# Usage and echoed settings. They are not searched for calls, since a schema may use any word.
_NOISE = ("tools", "tool_choice", "instructions", "metadata", "usage", "usage_metadata", "headers")

_means_call = re.compile(r"(?:tool|function)[-_ ]?(?:calls?|use|name)", re.IGNORECASE).fullmatch
# What a tracer writes when it withholds the output, or prints an object that it cannot serialise.
_is_stand_in = re.compile(
    r"[<\[_*\s]*+(?i:redacted|masked|hidden|elided|null|none)?[>\]_*\s]*+$|[<\[](?i:truncated)\b"
    r"|\[object Object]|<[\w.]+ object at 0x|<not serializable>|assistant: *(?:None)?$"
    r"|HIDDEN:(?:non-)?empty$"
    r"|(?:[A-Z]\w+\()?(?:id|content|role)=.*\b(?:role|additional_kwargs|tool_calls|output)=",
    re.DOTALL,
).match


def answer_of(output: Any, tools: Tools) -> tuple[Any, Plan]:
    """The answer as `parse_plan` takes it, and its plan. InputError unless it is all there."""
    if not output:
        raise InputError(NO_OUTPUT)
    try:
        whole = unwrap_json(output)
        answer = _unwrap(whole)
        if isinstance(answer, str) and _is_stand_in(answer):
            raise InputError(f"it was not recorded as data: {answer[:60]!r}")
        if not (plan := parse_plan(answer, tools)).steps:
            _check_has_no_calls(whole, answer)
    except (InputError, PlanParseError) as error:
        raise InputError(f"the model's output cannot be read: {error}") from error
    except RecursionError:
        raise InputError("the model's output is nested too deeply") from None
    return answer, plan


def failed_call(error: Any) -> InputError:
    while isinstance(error, dict) and (inner := error.get("message") or error.get("error")):
        error = inner
    return InputError(f"the model call failed: {error!s:.200}")


def with_ending(answer: Any, recorded: dict[str, Any]) -> Any:
    """The answer, marked as cut off if the fields that were recorded beside it say so."""
    if not answer or (ending := abnormal_ending(recorded)) is None:
        return answer
    if isinstance(answer, str) and not answer.lstrip().startswith(("{", "[")):
        return {"role": "assistant", "content": answer, "finish_reason": ending.reason}
    return {"output": answer, "finish_reason": ending.reason}


def _unwrap(output: Any) -> Any:
    match output:
        case None | "" | []:
            raise InputError("it is empty")
        case {"error": error} if error:
            raise failed_call(error)
        case {"generations": [list(generations)] | list(generations)}:
            return {"choices": [*map(_as_choice, generations)]}
        case list():
            return [*map(_with_decoded_calls, joined_answer(output))]
        case dict() if is_response(output):
            return output
        case dict() if is_message(output) or any(output.get(key) for key in _CALL_LISTS):
            message = output if is_message(output) else {**output, "role": "assistant"}
            return _with_decoded_calls(message)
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
            return output if isinstance(inner, str) and others else with_ending(inner, output)
    return output


def _as_choice(generation: Any) -> Any:
    if not isinstance(generation, dict):
        return generation
    key = "message" if generation.get("message") else "text"
    ending = abnormal_ending(object_in(generation.get("generation_info")))
    return {key: generation.get(key), "finish_reason": ending and ending.reason}


def _with_decoded_calls(message: Any) -> Any:
    if not isinstance(message, dict):
        return message
    return message | {key: unwrap_json(message[key]) for key in _CALL_LISTS if key in message}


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
