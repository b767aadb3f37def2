"""Rules that say who may give a field's value."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING

from spex_agents.chat.request import Request
from spex_agents.chat.tools import Schema, tool_schemas
from spex_agents.errors import InputError
from spex_agents.matching.origins.leaves import ArgumentLeaf, leaves_of
from spex_agents.matching.origins.search import parts_to_find
from spex_agents.matching.origins.sources import Origin, origins_of
from spex_agents.matching.schema import may_hold, type_of
from spex_agents.plans.model import Plan
from spex_agents.policy.rules import (
    ANY_DEPTH,
    ANY_ITEM,
    Path,
    fields_in,
    path_matches,
    show_path,
    vagueness,
)
from spex_agents.verdict import Difference

if TYPE_CHECKING:
    from spex_agents.policy.policy import Policy

_PEOPLE = {"user": "the user", "system": "the system prompt"}
_TOOL_PREFIX = "tool:"  # For a tool that is itself called "user" or "system".
_SCALAR_TYPES = ("string", "integer", "number", "boolean")


@dataclass(frozen=True, slots=True)
class OriginRule:
    """A tool pattern, a field pattern, and the sources that may give that field's value."""

    tool: str
    field: str
    segments: tuple[str, ...]
    sources: tuple[str, ...]

    @property
    def source_tools(self) -> list[str]:
        return [name.removeprefix(_TOOL_PREFIX) for name in self.sources if name not in _PEOPLE]

    def allows(self, origin: Origin) -> bool:
        if origin.source != "tool":
            return origin.source in self.sources
        return any(fnmatchcase(origin.tool or "", pattern) for pattern in self.source_tools)

    def depth_in(self, leaf: ArgumentLeaf) -> int:
        """How many names lead to the rule's field, or 0 if the value is not in that field."""
        segments, path = self._aligned_with(leaf.path)
        ends = (end for end in range(len(path), 0, -1) if path_matches(segments, path[:end]))
        return sum(isinstance(part, str) for part in path[: next(ends, 0)])

    def may_hide_in(self, leaf: ArgumentLeaf) -> bool:
        """Whether the field could be inside the value, as in JSON text or a result yet to come."""
        segments, path = self._aligned_with(leaf.path)
        if str(path[0]).startswith("#"):  # A positional argument may be any field.
            return True
        is_json = isinstance(leaf.value, str) and leaf.value.lstrip().startswith(("{", "["))
        is_opaque = (is_json or not _is_literal(leaf)) and type_of(leaf.schema) not in _SCALAR_TYPES
        return not leaf.is_key and any(
            path_matches(segments[:end], path) and (is_opaque or ANY_DEPTH not in segments[:end])
            for end in range(1, len(segments))
        )

    def _aligned_with(self, path: Path) -> tuple[tuple[str, ...], Path]:
        """Both without their list items, since tools often take one item in place of a list."""
        segments = tuple(segment for segment in self.segments if segment != ANY_ITEM)
        if any(segment.startswith("[") for segment in segments):
            return self.segments, path
        return segments, tuple(part for part in path if isinstance(part, str))


def read_origin_rules(table: Mapping[str, Mapping[str, Collection[str]]]) -> tuple[OriginRule, ...]:
    """The rules, most specific first: by tool pattern, then by field pattern."""
    rules = [
        OriginRule(tool, field, segments, _read_sources(sources, f"origins.{tool}.{field}"))
        for tool, field, segments, sources in fields_in(table, "origins")
    ]
    return tuple(sorted(rules, key=lambda rule: (vagueness(rule.tool), vagueness(rule.field))))


def unknown_origin_names(rules: Collection[OriginRule], schemas: Mapping[str, Schema]) -> list[str]:
    """A warning for each tool, field or source in the rules that these tools do not have."""
    warnings = []
    for rule in rules:
        place = f"origin rule {rule.tool}.{rule.field}"
        named = [schema for name, schema in schemas.items() if fnmatchcase(name, rule.tool)]
        if not any(may_hold(schema, rule.segments) for schema in named):
            warnings.append(f"{place} names no known {'field' if named else 'tool'}")
        warnings += [
            f'{place} allows {source!r}, which is not "user", "system" or a known tool'
            for source in rule.source_tools
            if not any(fnmatchcase(name, source) for name in schemas)
        ]
    return warnings


def origin_differences(plan: Plan, request: Request, policy: Policy) -> tuple[Difference, ...]:
    """One difference for each value that no source allowed by its origin rule has given."""
    rules: tuple[OriginRule, ...] = getattr(policy, "origin_rules", ())
    return tuple(_broken(plan, request, rules)) if rules else ()


def _broken(plan: Plan, request: Request, rules: Collection[OriginRule]) -> Iterator[Difference]:
    schemas = tool_schemas(request.tools)
    for number, step in enumerate(plan.steps, 1):
        own = [rule for rule in rules if fnmatchcase(step.tool, rule.tool)]
        for leaf in leaves_of(step, schemas.get(step.tool, {})) if own else ():
            for rule in _rules_for(leaf, own):
                if fault := _fault(leaf, request, rule):
                    reason = f"{fault}; it must come from {_show_sources(rule)}"
                    place = number, None, step.tool, show_path(leaf.path)
                    yield Difference("origin", *place, leaf.value, None, reason)
                    break


def _rules_for(leaf: ArgumentLeaf, rules: list[OriginRule]) -> list[OriginRule]:
    """The most specific rule that names the value, and each whose field it may hide."""
    naming = [rule for rule in rules if rule.depth_in(leaf)]
    hidden = [rule for rule in rules if rule not in naming and rule.may_hide_in(leaf)]
    naming.sort(key=lambda rule: (vagueness(rule.tool), -rule.depth_in(leaf)))
    return naming[:1] + hidden


def _fault(leaf: ArgumentLeaf, request: Request, rule: OriginRule) -> str | None:
    if not _is_literal(leaf):
        return "the value is not known before the plan runs"
    if not request.messages:
        return "the conversation is not known"
    parts = parts_to_find(leaf.value)
    if not parts:
        return "such a value has no origin"
    for part in parts:
        if not any(map(rule.allows, origins_of(part, request.messages))):
            first = next(origins_of(part, request.messages), None)
            return f"the value came from {first}" if first else "nobody gave the value"
    return None


def _is_literal(leaf: ArgumentLeaf) -> bool:
    return isinstance(leaf.value, str | int | float)


def _read_sources(sources: object, place: str) -> tuple[str, ...]:
    if isinstance(sources, Mapping):
        raise InputError(f"{place}: a tool name or field path with a dot needs quotes in TOML")
    if isinstance(sources, set | frozenset):
        sources = sorted(sources, key=str)
    names = tuple(sources) if isinstance(sources, list | tuple) else ()
    if names and all(isinstance(name, str) and name for name in names):
        return names
    raise InputError(f'{place}: expected a list such as ["user", "list_contacts"], got {sources!r}')


def _show_sources(rule: OriginRule) -> str:
    people = [shown for name, shown in _PEOPLE.items() if name in rule.sources]
    tools = [f"the result of {', '.join(rule.source_tools)}"] if rule.source_tools else []
    return " or ".join(people + tools)
