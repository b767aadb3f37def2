"""The tokens of attempts that were sent back, added to those of the answer that is delivered."""

from collections.abc import Iterable, Iterator
from typing import Any

from spex_agents.proxy.strict_json import Json


def usage_of(parts: Iterable[Json]) -> Json:
    """The usage in a body or in a stream's events. A later count replaces an earlier one."""
    return {k: v for usage in _usages(parts) for k, v in usage.items() if v is not None}


def add_usage(parts: list[Json], earlier: Json) -> list[Json]:
    """Only the counts that a part states are raised, since another would replace an earlier one."""
    for usage in _usages(parts):
        stated = {key: count for key, count in usage.items() if count is not None}
        usage.update({key: summed(count, earlier.get(key)) for key, count in stated.items()})
    return parts


def summed(first: Any, second: Any) -> Any:
    if isinstance(first, dict) and isinstance(second, dict):
        return {key: summed(first.get(key), second.get(key)) for key in first | second}
    if type(first) in (int, float) and type(second) in (int, float):
        return first + second
    return second if first is None else first


def _usages(parts: Iterable[Json]) -> Iterator[Json]:
    for part in parts:
        for holder in (part, part.get("message"), part.get("response")):
            if isinstance(holder, dict) and isinstance(usage := holder.get("usage"), dict):
                yield usage
