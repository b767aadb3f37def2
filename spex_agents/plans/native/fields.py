"""Reading dicts and SDK objects alike, and saying where in them a fault lies."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from spex_agents.errors import PlanParseError

Fields: TypeAlias = Mapping[str, Any]


def fields_of(value: Any) -> Fields:
    """An object's fields, without copying them or importing its SDK."""
    if type(value) is dict or isinstance(value, Mapping):
        return value
    fields: Fields | None = getattr(value, "__dict__", None)
    if type(fields) is not dict:
        found = "None" if value is None else type(value).__name__
        raise PlanParseError(f"expected an object, found {found}")
    extra = getattr(value, "__pydantic_extra__", None)
    return {**fields, **extra} if extra else fields


def list_at(fields: Fields, key: str) -> Sequence[Any]:
    value = fields.get(key)
    if type(value) is list or isinstance(value, list | tuple):
        return value
    if value is None:
        return ()
    raise PlanParseError(f"expected a list, found {type(value).__name__}", key)


def text_at(fields: Fields, key: str) -> str:
    """The string under a key, or "" for anything else."""
    value = fields.get(key)
    return value if isinstance(value, str) else ""


def within(place: str, error: PlanParseError) -> PlanParseError:
    """The same error, one level further out. Places are only spelt out once there is a fault."""
    inner = error.position
    joint = ", " if inner.startswith("line ") else "" if inner[:1] in ("", "[") else "."
    return PlanParseError(error.cause, f"{place}{joint}{inner}" if place else inner)
