"""Reading dicts and SDK objects alike, and naming places within them."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from spex_agents.errors import PlanParseError

Fields: TypeAlias = Mapping[str, Any]


def fields_of(value: Any, place: str) -> Fields:
    """An object's fields, without copying them or importing its SDK."""
    if type(value) is dict or isinstance(value, Mapping):
        return value
    fields: Fields | None = getattr(value, "__dict__", None)
    if type(fields) is not dict:
        found = "None" if value is None else type(value).__name__
        raise PlanParseError(f"expected an object, found {found}", place)
    extra = getattr(value, "__pydantic_extra__", None)
    return {**fields, **extra} if extra else fields


def is_object(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "__dict__")


def list_at(fields: Fields, key: str, place: str) -> Sequence[Any]:
    value = fields.get(key)
    if type(value) is list or isinstance(value, list | tuple):
        return value
    if value is None:
        return ()
    raise PlanParseError(f"expected a list, found {type(value).__name__}", inside(place, key))


def text_at(fields: Fields, key: str) -> str:
    """The string under a key, or "" for anything else."""
    value = fields.get(key)
    return value if isinstance(value, str) else ""


def inside(place: str, part: str) -> str:
    """The place of `part`, which is a key, an index in brackets or a line of text."""
    joint = ", " if part.startswith("line ") else "" if part[:1] in ("", "[") else "."
    return f"{place}{joint}{part}" if place else part
