"""Puts the arguments that a person wrote into an answer that was judged, in each API.

Each function takes a whole body, or the parsed events of a stream from its first call on, and the
arguments of every call in order. It raises `ValueError` for a call that cannot take new ones.
"""

import json
from collections.abc import Iterable, Iterator, Sequence

from spex_agents.plans.answer import CUSTOM_INPUT
from spex_agents.proxy.apis.chat_calls import kind_of
from spex_agents.proxy.apis.responses_items import STREAMED_ARGUMENTS, is_call
from spex_agents.proxy.strict_json import Json


def edit_chat(body: Json, arguments: Sequence[Json]) -> None:
    (choice,) = body["choices"]
    for call, args in zip(choice["message"].get("tool_calls") or (), arguments, strict=True):
        kind, key = kind_of(call)
        call[kind][key] = _as_text(key, args)


def edit_chat_stream(chunks: list[Json], arguments: Sequence[Json]) -> Iterator[Json]:
    """The first fragment of a call gets all of its arguments, and the others are left out."""
    unsent = dict(enumerate(arguments))
    for chunk in chunks:
        for choice in chunk.get("choices") or ():
            delta = choice.get("delta") or {}
            if choice.get("index") or delta.get("function_call"):
                raise ValueError("it has several choices, or a legacy function call")
            for call in delta.pop("tool_calls", None) or ():
                if (args := unsent.pop(call["index"], None)) is not None:
                    kind, key = kind_of(call)
                    call[kind][key] = _as_text(key, args)
                    delta.setdefault("tool_calls", []).append(call)
        yield chunk
    _check_all_placed(unsent)


def edit_message(body: Json, arguments: Sequence[Json]) -> None:
    calls = [block for block in body["content"] if block["type"] == "tool_use"]
    for call, args in zip(calls, arguments, strict=True):
        call["input"] = args


def edit_message_stream(events: list[Json], arguments: Sequence[Json]) -> Iterator[Json]:
    unsent, edited = list(arguments), set()
    for event in events:
        if event.get("content_block", {}).get("type") == "tool_use":
            edited.add(event["index"])
            yield {**event, "content_block": {**event["content_block"], "input": {}}}
            delta = {"type": "input_json_delta", "partial_json": json.dumps(unsent.pop(0))}
            yield {"type": "content_block_delta", "index": event["index"], "delta": delta}
        elif event["type"] != "content_block_delta" or event["index"] not in edited:
            yield event
    _check_all_placed(unsent)


def edit_response(body: Json, arguments: Sequence[Json]) -> None:
    for call, args in zip(filter(is_call, body["output"]), arguments, strict=True):
        key, _ = _streamed_arguments(call)
        call[key] = _as_text(key, args)


def edit_response_stream(events: list[Json], arguments: Sequence[Json]) -> Iterator[Json]:
    places = sorted({e["output_index"] for e in events if "item" in e and is_call(e["item"])})
    by_place = dict(zip(places, arguments, strict=True)) if places else {}
    for event in events:
        args = by_place.get(event.get("output_index"))
        if args is not None:
            yield from _edited_item_event(event, args)
            continue
        response = event.get("response") or {}
        if any(map(is_call, response.get("output") or ())):
            edit_response(response, arguments)
        yield event


def _edited_item_event(event: Json, args: Json) -> Iterator[Json]:
    if "item" not in event:
        if event["type"].endswith(".done"):
            key = "arguments" if "arguments" in event else "input"
            yield {**event, key: _as_text(key, args)}
        return
    item = event["item"]
    key, prefix = _streamed_arguments(item)
    if event["type"].endswith(".done"):
        yield {**event, "item": {**item, key: _as_text(key, args)}}
        return
    yield {**event, "item": {**item, key: ""}}
    place = {name: event.get(name) for name in ("output_index", "sequence_number")}
    delta = _as_text(key, args)
    yield {"type": f"{prefix}.delta", "item_id": item.get("id"), "delta": delta, **place}


def _streamed_arguments(item: Json) -> tuple[str, str]:
    if item["type"] not in STREAMED_ARGUMENTS:
        raise ValueError(f"a {item['type']} is built in")
    return STREAMED_ARGUMENTS[item["type"]]


def _as_text(key: str, args: Json) -> str:
    """A function takes JSON under "arguments", and a custom tool plain text under "input"."""
    if key == "arguments":
        return json.dumps(args)
    if args.keys() != {CUSTOM_INPUT} or not isinstance(text := args[CUSTOM_INPUT], str):
        raise ValueError("a custom tool takes one text")
    return text


def _check_all_placed(unsent: Iterable[object]) -> None:
    if list(unsent):
        raise ValueError("a call was not found in the stream")
