"""A call's arguments as text to edit, and back. A browser never holds a number as a number."""

import json
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from spex_agents.errors import InputError
from spex_agents.plans.model import Step
from spex_agents.replay.reports.html.text import prose, visible

_KINDS = {
    bool: "true or false",
    int: "a number",
    float: "a number",
    str: "text in double quotes",
    list: "a list in JSON",
    dict: "an object in JSON",
}


def editable_fields(step: Step) -> list[dict[str, str]]:
    """Text is edited as it is, unless a text box would hide or change a part of it."""
    return [
        {"name": visible(name), "text": value, "hint": ""}
        if _is_plain(value)
        else {"name": visible(name), "text": _as_json(value), "hint": _kind_of(value)}
        for name, value in step.args.items()
    ]


def edited_args(steps: Sequence[Step], texts: Any) -> list[dict[str, Any]]:
    """`texts` has a list for each call: each field's new text, or None where it stays."""
    counts = [len(step.args) for step in steps]
    if not isinstance(texts, list) or [isinstance(t, list) and len(t) for t in texts] != counts:
        raise InputError("the edit does not have the fields of the review's calls")
    return [
        {
            name: value if text is None else _read(text, value, f"{step.tool}, {name}")
            for (name, value), text in zip(step.args.items(), own, strict=True)
        }
        for step, own in zip(steps, texts, strict=True)
    ]


def _is_plain(value: Any) -> bool:
    return isinstance(value, str) and prose(value, len(value)) == value


def _as_json(value: Any) -> str:
    text = json.dumps(value, indent=2, ensure_ascii=False)
    return text if _is_plain(text) else json.dumps(value, indent=2)


def _kind_of(value: Any) -> str:
    return next((words for kind, words in _KINDS.items() if isinstance(value, kind)), "JSON")


def _read(text: Any, old: Any, place: str) -> Any:
    if not isinstance(text, str):
        raise InputError(f"{place}: expected the field's new text")
    if not _is_plain(text := text.strip()):
        raise InputError(f"{place}: the new text holds a character that cannot be seen")
    if _is_plain(old):
        return text
    wrong_kind = InputError(f"{place}: expected {_kind_of(old)}")
    try:
        new = json.loads(text, parse_float=_exact, parse_constant=_exact, object_pairs_hook=_once)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except (ValueError, RecursionError):
        raise wrong_kind from None
    if old is not None and _kind_of(new) != _kind_of(old):
        raise wrong_kind
    return new


def _exact(numeral: str) -> float:
    number = Decimal(repr(float(numeral)))
    if not number.is_finite() or number != Decimal(numeral):
        raise InputError(f"{numeral} cannot be passed on exactly")
    return float(numeral)


def _once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise InputError("a key is repeated")
    return found
