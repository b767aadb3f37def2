"""One message of a model, read into an `Answer`."""

import re
from collections.abc import Iterator, Mapping

from spex_agents.chat.answers.blocks import Blocks
from spex_agents.chat.answers.calls import read_call, read_calls
from spex_agents.chat.answers.endings import Ending, abnormal_ending
from spex_agents.chat.answers.fields import Fields, fields_of, inside, list_at, text_at
from spex_agents.chat.answers.model import Answer, Call
from spex_agents.errors import PlanParseError

LANGCHAIN_TYPES = frozenset({"ai", "AIMessageChunk", "human", "system", "tool"})

_MODEL_ROLES = frozenset({"assistant", "model", "ai", "chatbot", "aimessagechunk"})
_CALL_LISTS = ("toolCalls", "toolInvocations", "tool_calls")
_READ_KEYS = (*_CALL_LISTS, "function_call")
_CALL_KEY = re.compile(
    r"(?:tool|function)_?(?:call|use|invocation)s?|calls|steps|plan|actions?|tool|arg(?:ument)?s",
    re.I,
)


def is_message(fields: Fields) -> bool:
    has_calls = any(key in fields for key in _READ_KEYS)
    if text_at(fields, "role"):
        return has_calls or "content" in fields or "parts" in fields or "refusal" in fields
    if "content" in fields:
        is_langchain = text_at(fields, "type") in LANGCHAIN_TYPES or "additional_kwargs" in fields
        if has_calls or is_langchain:
            return True
    if "tool_calls" in fields and "function_call" in fields:
        return True
    return fields.keys() == {"parts"}


def names_calls(key: object) -> bool:
    return isinstance(key, str) and _CALL_KEY.fullmatch(key) is not None


def read_message(message: Fields, place: str, ending: Ending | None) -> Answer:
    """`ending` is what the response around the message says."""
    _refuse_other_shapes(message, place)
    if metadata := message.get("response_metadata"):
        ending = abnormal_ending(fields_of(metadata, place), is_response=True) or ending
    extra = fields_of(message.get("additional_kwargs") or {}, place)
    key = "content" if message.get("parts") is None else "parts"
    blocks = Blocks(refusal=text_at(message, "refusal") or text_at(extra, "refusal"))
    if isinstance(message.get(key), str):
        blocks.texts.append(message[key])
    else:
        blocks.add_all(list_at(message, key, place), inside(place, key))
    built_in = [call for call in blocks.calls if call.kind == "built_in"]
    sources = list(_sources_of_calls(message, extra, blocks, place))
    calls, copies = (sources[0][1], tuple(sources[1:])) if sources else ((), ())
    return Answer(
        text="\n".join(blocks.texts),
        calls=(*_with_legacy_call(message, extra, calls, place), *built_in),
        ending=ending or refusal_ending(blocks),
        refusal=blocks.refusal,
        flaw=text_at(message, "unreadable") or None,
        copies=copies,
        unknown_blocks=tuple(blocks.unknown),
        place=place,
        text_place=inside(place, key),
    )


def refusal_ending(blocks: Blocks) -> Ending | None:
    return Ending("the answer", "refusal") if blocks.refusal else None


def _refuse_other_shapes(message: Fields, place: str) -> None:
    role = text_at(message, "role") or text_at(message, "type")
    if role and role != "message" and role.lower() not in _MODEL_ROLES:
        raise PlanParseError(f"this is a {role[:40]!r} message, not a model's output", place)
    for key, value in message.items():
        # Calls under a key that we do not read must not pass for no calls.
        if value and key not in _READ_KEYS and names_calls(key):
            cause = "this looks like calls, in a shape that is not known"
            raise PlanParseError(cause, inside(place, key))


def _sources_of_calls(
    message: Fields, extra: Fields, blocks: Blocks, place: str
) -> Iterator[tuple[str, tuple[Call, ...]]]:
    """Each list of calls in the message, starting with the one that an agent would run."""
    custom = {(call.id, call.name): call for call in blocks.calls if call.kind == "custom"}
    invalid = [
        call._replace(flaw=f"LangChain could not read the call to {call.name[:40]!r}")
        for call in read_calls(message, "invalid_tool_calls", place)
    ]
    extra_place = inside(place, "additional_kwargs")
    sources = [
        *((key, read_calls(message, key, place)) for key in _CALL_LISTS[:-1] if key in message),
        ("tool_calls", invalid + read_calls(message, "tool_calls", place)),
        ("additional_kwargs.tool_calls", read_calls(extra, "tool_calls", extra_place)),
        ("tool_call_chunks", read_calls(message, "tool_call_chunks", place)),
        ("content", [call for call in blocks.calls if call.kind != "built_in"]),
    ]
    for key, calls in sources:
        if calls:
            yield inside(place, key), tuple(_as_custom(call, custom) for call in calls)


def _as_custom(call: Call, custom: Mapping[tuple[str | None, str], Call]) -> Call:
    """LangChain lists a custom tool's call as a function call with the one argument `__arg1`."""
    match call.arguments:
        case {"__arg1": str(text), **others} if not others and (call.id, call.name) in custom:
            return call._replace(arguments=text, kind="custom")
    return call


def _with_legacy_call(
    message: Fields, extra: Fields, calls: tuple[Call, ...], place: str
) -> tuple[Call, ...]:
    # Beside tool_calls, some LangChain models keep a garbled copy in the extras. Nothing runs it.
    legacy = message.get("function_call") or (None if calls else extra.get("function_call"))
    if not legacy:
        return calls
    place = inside(place, "function_call")
    call = read_call(fields_of(legacy, place), place)
    if calls and all((call.name, call.arguments) != (one.name, one.arguments) for one in calls):
        raise PlanParseError("this call differs from the message's tool_calls", place)
    return calls or (call,)
