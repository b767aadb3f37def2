"""Changes to a scripted answer on its way out, for `Reply(edit=...)`."""

import json

from tests.support import wire


def replacing(old, new, only=""):
    """Changes the text of a body, or of each event that holds `only`."""

    def edit(answer):
        if isinstance(answer, dict):
            return json.dumps(answer).replace(old, new)
        return [text.replace(old, new) if only in text else text for text in map(wire.sse, answer)]

    return edit


def inserting(at, *extra):
    return lambda events: [*events[:at], *extra, *events[at:]]


def without(text):
    return lambda events: [event for event in events if text not in wire.sse(event)]


def chunk(index=0, **delta):
    choice = {"index": index, "delta": delta, "finish_reason": None}
    return {"id": "c", "object": "chat.completion.chunk", "choices": [choice]}


def place(**fields):
    return {"output_index": 0, **fields}
