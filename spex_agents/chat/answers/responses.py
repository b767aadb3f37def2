"""Finds the model's messages in a response, through any wrappers around them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from spex_agents.chat.answers.blocks import Blocks, is_block
from spex_agents.chat.answers.endings import Ending, abnormal_ending
from spex_agents.chat.answers.fields import Fields, fields_of, inside, is_object, list_at, text_at
from spex_agents.chat.answers.message import (
    LANGCHAIN_TYPES,
    is_message,
    names_calls,
    read_message,
    refusal_ending,
)
from spex_agents.chat.answers.model import Answer, Call
from spex_agents.errors import PlanParseError

_ALTERNATIVES = ("choices", "candidates", "generations")
_PLAIN_CHAT_KEYS = frozenset({"role", "content", "tool_calls", "annotations"})
_PLAIN_CALL_KEYS = frozenset({"id", "type", "function", "index"})
_INPUT_DETAILS = ("prompt_tokens_details", "input_tokens_details", "input_token_details")
_CACHED = ("cached_tokens", "cache_read", "cache_hit_tokens")  # OpenAI, LangChain, DeepSeek.
_MAX_WRAPPERS = 12
_MAX_OBJECTS = 100_000  # Ends the search of a structure that holds one part many times over.


def read_answers(output: Any) -> list[Answer] | None:
    """One answer for each choice in a response, a message or a list of output items.

    None if `output` has no provider's shape. Raises `PlanParseError` if it has one but is broken.
    """
    if (plain := plain_chat_calls(output)) is not None:
        place = "tool_calls[{}].function.arguments".format
        calls = tuple([Call(*call, "function", place(index)) for index, call in enumerate(plain)])
        return [Answer(output.get("content") or "", calls, text_place="content")]
    if not isinstance(output, list | tuple) and not is_object(output):
        return None
    return _Search().answers_in(output, "", None, 0)


def read_answer(output: Any) -> Answer:
    """The one answer in `output`. Never raises: an answer that cannot be read has a `flaw`."""
    try:
        answers = [Answer(output)] if isinstance(output, str) else read_answers(output)
    except PlanParseError as error:
        return Answer(flaw=str(error))
    if answers is None or len(answers) != 1:
        return Answer(flaw=f"expected one message of a model, found {type(output).__name__}")
    return answers[0]


def plain_chat_calls(output: Any) -> list[tuple[str, str, str]] | None:
    """Each call's name, arguments and id, in by far the commonest output. None for any other."""
    if type(output) is not dict or not _PLAIN_CHAT_KEYS.issuperset(output):
        return None
    listed, text = output.get("tool_calls"), output.get("content") or ""
    if output.get("role") != "assistant" or type(listed) is not list or type(text) is not str:
        return None
    calls = []
    try:
        for call in listed:
            function, call_id = call["function"], call["id"]
            name, arguments = function["name"], function["arguments"]
            is_usual = type(name) is type(arguments) is type(call_id) is str and len(function) == 2
            if not is_usual or not name.strip() or not _PLAIN_CALL_KEYS.issuperset(call):
                return None
            calls.append((name, arguments, call_id))
    except (LookupError, TypeError):
        return None
    return calls


class _Search:
    def __init__(self) -> None:
        self._visited = 0

    def answers_in(
        self, output: Any, place: str, ending: Ending | None, depth: int
    ) -> list[Answer] | None:
        """`ending` is what the wrappers around `output` have said."""
        self._visited += len(output) if isinstance(output, list | tuple) else 1
        if depth > _MAX_WRAPPERS:
            raise PlanParseError(f"the output is nested past the limit of {_MAX_WRAPPERS} wrappers")
        if self._visited > _MAX_OBJECTS:
            raise PlanParseError(f"the output is over the limit of {_MAX_OBJECTS:,} parts")
        if isinstance(output, list | tuple):
            return self._in_list(output, place, ending, depth)
        fields = fields_of(output, place)
        ending = abnormal_ending(fields, is_response=_is_responses_body(fields)) or ending
        answers = self._in_object(fields, place, ending, depth)
        if answers and (tokens := _tokens(fields)):
            return [replace(answer, tokens=tokens) for answer in answers]
        return answers

    def _in_object(
        self, fields: Fields, place: str, ending: Ending | None, depth: int
    ) -> list[Answer] | None:
        if is_message(fields):
            return [read_message(fields, place, ending)]
        for key in _ALTERNATIVES:
            if fields.get(key) is not None:
                items = list_at(fields, key, place)
                return self._in_each(items, inside(place, key), ending, depth)
        if key := _wrapped_key(fields):
            return self.answers_in(_unwrap(fields, key), inside(place, key), ending, depth + 1)
        blocks = Blocks()
        if is_block(fields):
            blocks.add(fields, place)
            return [_answer_of(blocks, place, ending)]
        if depth and isinstance(fields.get("text"), str):  # A choice of a text completion.
            text_place = inside(place, "text")
            return [Answer(fields["text"], ending=ending, place=place, text_place=text_place)]
        return [Answer(ending=ending, place=place)] if ending and depth else None

    def _in_list(
        self, items: Sequence[Any], place: str, ending: Ending | None, depth: int
    ) -> list[Answer] | None:
        objects = [fields_of(item, place) for item in items if is_object(item)]
        if any(map(is_block, objects)) or not items:
            _refuse_stray_items(items, place)
        elif any(is_message(item) or _wrapped_key(item) for item in objects):
            return self._in_each(items, place, ending, depth)
        elif not (depth and objects and all(text_at(item, "type") for item in objects)):
            return None
        blocks = Blocks()
        blocks.add_all(items, place)
        return [_answer_of(blocks, place, ending)]

    def _in_each(
        self, items: Sequence[Any], place: str, ending: Ending | None, depth: int
    ) -> list[Answer]:
        answers = []
        for index, item in enumerate(items):
            found = self.answers_in(item, f"{place}[{index}]", ending, depth + 1)
            if found is None:
                raise PlanParseError("this holds no message of a model", f"{place}[{index}]")
            answers += found
        if not answers:
            raise PlanParseError("the response holds no message", place)
        return answers


def _answer_of(blocks: Blocks, place: str, ending: Ending | None) -> Answer:
    return Answer(
        text="\n".join(blocks.texts),
        calls=tuple(blocks.calls),
        ending=ending or refusal_ending(blocks),
        refusal=blocks.refusal,
        unknown_blocks=tuple(blocks.unknown),
        place=place,
        text_place=place,
    )


def _is_responses_body(fields: Fields) -> bool:
    items = fields.get("output")
    if fields.get("object") == "response":
        return True
    return isinstance(items, list) and all(is_object(item) for item in items)


def _tokens(fields: Fields) -> tuple[int, int, int] | None:
    usage = fields.get("usage") or fields.get("usage_metadata")
    counts = fields_of(usage, "") if is_object(usage) else {}
    read = counts.get("prompt_tokens") or counts.get("input_tokens")
    written = counts.get("completion_tokens") or counts.get("output_tokens") or 0
    if type(read) is not int or type(written) is not int:
        return None
    for key in _INPUT_DETAILS:
        if is_object(details := counts.get(key)):
            counts = {**counts, **fields_of(details, "")}
    cached = [n for name, n in counts.items() if type(n) is int and str(name).endswith(_CACHED)]
    return read, written, min(read, max([0, *cached]))


def _wrapped_key(fields: Fields) -> str:
    """The key under which a response, a choice or a serialised object keeps its message."""
    kind = text_at(fields, "type")
    if kind == "constructor" and "kwargs" in fields:
        return "kwargs"
    if kind in LANGCHAIN_TYPES and "data" in fields:
        return "data"
    if kind and not kind.startswith("ChatGeneration"):
        return ""
    for key in ("message", "output", "content"):
        if fields.get(key) is not None and not isinstance(fields[key], str | int | float):
            is_plan_itself = "name" in fields or any(map(names_calls, fields))
            return "" if is_plan_itself else key
    return ""


def _unwrap(fields: Fields, key: str) -> Any:
    """LangChain's serialised forms may give a message's type only on the wrapper."""
    if key not in ("data", "kwargs"):
        return fields[key]
    class_path = list_at(fields, "id", "") if key == "kwargs" else [fields["type"]]
    kind = class_path[-1] if class_path else ""
    inner = fields_of(fields[key], key)
    return {"type": "ai" if kind == "AIMessage" else kind, "content": "", **inner}


def _refuse_stray_items(items: Sequence[Any], place: str) -> None:
    for index, value in enumerate(items):
        item = fields_of(value, place) if is_object(value) else {}
        known = text_at(item, "type") or is_block(item) or "name" in item or "text" in item
        if not known or (is_message(item) and text_at(item, "type") != "message"):
            raise PlanParseError("this is not a call or an item of one reply", f"{place}[{index}]")
