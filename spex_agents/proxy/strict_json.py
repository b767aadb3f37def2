"""JSON that every parser reads in the same way."""

import json
from typing import Any, TypeAlias

Json: TypeAlias = dict[str, Any]


def read_object(text: str | bytes) -> Json:
    """Raises `ValueError` unless `text` is one JSON object in which no key is repeated.

    Parsers differ in which copy of a key they keep, so the gate could judge one and the client run
    the other.
    """
    try:
        value = _decode(text if isinstance(text, str) else text.decode("utf-8-sig"))
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if not isinstance(value, dict):
        raise ValueError("it is not a JSON object")
    return value


def _without_repeats(pairs: list[tuple[str, Any]]) -> Json:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise ValueError("an object has the same key twice")
    return fields


# Unlike jiter, this takes half of a surrogate pair, as in text that was cut inside an emoji.
_decode = json.JSONDecoder(object_pairs_hook=_without_repeats).decode
