"""A policy's rules: how to compare a field, and which fields a rule names."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, TypeAlias, TypeVar

from spex_agents.errors import InputError

T = TypeVar("T")
Path: TypeAlias = tuple[str | int, ...]
Comparator: TypeAlias = Callable[[Any, Any], bool | float]
RuleSpec: TypeAlias = str | Mapping[str, Any] | Comparator

ANY_DEPTH = "**"
ANY_ITEM = "[*]"

_SETTINGS = {
    "exact": (),
    "number": ("absolute", "relative"),
    "text": ("threshold",),
    "authored": ("threshold",),
    "unordered": (),
    "ignore": (),
    "referee": (),
}
_SEGMENT = re.compile(r"\[(?:\*|[0-9]+)\]|[^.\[\]]+")
_PATTERN = re.compile(r"[^.\[\]]+(?:\.[^.\[\]]+|\[(?:\*|[0-9]+)\])*")


@dataclass(frozen=True, slots=True)
class Rule:
    match: str
    absolute: float = 0.0
    relative: float = 0.0
    threshold: float | None = None
    comparator: Comparator | None = None


@dataclass(frozen=True, slots=True)
class PlacedRule:
    """A rule with the tool pattern and the field pattern that it stands under."""

    tool: str
    field: str
    segments: tuple[str, ...]
    rule: Rule

    def covers(self, path: Path) -> bool:
        return path_matches(self.segments, path)

    def yields_to(self, other: PlacedRule) -> bool:
        return vagueness(self.tool) > vagueness(other.tool)


def read_rules(rules: Mapping[str, Mapping[str, RuleSpec]]) -> tuple[PlacedRule, ...]:
    """The rules, most specific first: by tool pattern, then by field pattern."""
    placed = [
        PlacedRule(tool, field, segments, _read_rule(spec, f"rules.{tool}.{field}"))
        for tool, field, segments, spec in fields_in(rules, "rules")
    ]
    placed.sort(key=lambda one: (vagueness(one.tool), vagueness(one.field)))
    _check_nothing_inside_a_comparator(placed)
    return tuple(placed)


def fields_in(
    table: Mapping[str, Mapping[str, T]], setting: str
) -> Iterator[tuple[str, str, tuple[str, ...], T]]:
    """Each tool pattern, field pattern, its segments and its value, in a table of a policy."""
    if not isinstance(table, Mapping):
        raise InputError(f"{setting}: expected a table of tools, got {table!r}")
    for tool, fields in table.items():
        if not isinstance(tool, str) or not isinstance(fields, Mapping):
            raise InputError(f"{setting}.{tool}: expected a table of fields, got {fields!r}")
        for field, value in fields.items():
            yield tool, field, read_field_path(field, f"{setting}.{tool}.{field}"), value


def read_field_path(field: object, place: str) -> tuple[str, ...]:
    if not isinstance(field, str) or not _PATTERN.fullmatch(field):
        raise InputError(f"{place}: not a field path; write one like payees[*].amount")
    return tuple(_SEGMENT.findall(field))


def show_path(path: Path) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
    return "".join(parts).removeprefix(".")


def any_item(path: str) -> str:
    """The pattern for a shown path in every item of its lists."""
    return re.sub(r"\[[0-9]+\]", ANY_ITEM, path)


def check_choice(value: object, choices: Collection[str], place: str, noun: str) -> None:
    if isinstance(value, str) and value in choices:
        return
    close = difflib.get_close_matches(str(value), choices, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"
    raise InputError(f"{place}unknown {noun} {value!r}; {hint}")


def check_threshold(value: object, place: str) -> None:
    # At 0, a changed amount would score enough to pass.
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value <= 1:
        raise InputError(f"{place}: expected a number above 0 and at most 1, got {value!r}")


def _read_rule(spec: RuleSpec, place: str) -> Rule:
    if callable(spec):
        return Rule("custom", comparator=spec)
    settings = dict(spec) if isinstance(spec, Mapping) else {"match": spec}
    if "match" not in settings:
        raise InputError(
            f'{place}: the rule has no "match" key (found {", ".join(map(str, settings))}); '
            "a tool name or field path with a dot needs quotes in TOML"
        )
    match = settings.pop("match")
    check_choice(match, _SETTINGS, f"{place}: ", "rule")
    for name, value in settings.items():
        check_choice(name, ("match", *_SETTINGS[match]), f"{place}: ", "key")
        if name == "threshold":
            check_threshold(value, f"{place}.{name}")
        else:
            _check_tolerance(value, 1 if name == "relative" else math.inf, f"{place}.{name}")
    return Rule(match, **settings)


def _check_nothing_inside_a_comparator(placed: list[PlacedRule]) -> None:
    whole = {(one.tool, one.segments): one for one in placed if one.rule.comparator}
    for inner in placed:
        for depth in range(1, len(inner.segments)):
            if outer := whole.get((inner.tool, inner.segments[:depth])):
                raise InputError(
                    f"rules.{inner.tool}.{inner.field}: it would never apply, because the "
                    f"function for {outer.field} is given that value whole"
                )


def _check_tolerance(value: object, limit: float, place: str) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < limit:
        raise InputError(f"{place}: expected a number from 0 to below {limit}, got {value!r}")


def vagueness(pattern: str) -> tuple[bool, int, int, str]:
    """The pattern itself breaks ties, since stored JSON does not keep the order of rules."""
    wildcards = pattern.count("*") + pattern.count("?")
    return wildcards > 0, wildcards - len(pattern), wildcards, pattern


def path_matches(segments: tuple[str, ...], path: Path) -> bool:
    """Segment by segment, so that a key with a dot in it cannot pose as a nested field."""
    if not segments:
        return not path
    head, rest = segments[0], segments[1:]
    if head == ANY_DEPTH:
        return any(path_matches(rest, path[skip:]) for skip in range(len(path) + 1))
    if not path:
        return False
    if isinstance(path[0], int):
        return head in (ANY_ITEM, f"[{path[0]}]") and path_matches(rest, path[1:])
    return not head.startswith("[") and fnmatchcase(path[0], head) and path_matches(rest, path[1:])
