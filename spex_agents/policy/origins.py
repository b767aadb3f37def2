"""Rules that say who may give a field's value. `matching.origins` holds a plan to them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase

from spex_agents.chat.tools import Schema
from spex_agents.errors import InputError
from spex_agents.plans.schema import SCALAR_TYPES, type_of
from spex_agents.policy.declarations import names_in_any_namespace
from spex_agents.policy.leaves import ArgumentLeaf, may_hold
from spex_agents.policy.rules import (
    ANY_DEPTH,
    ANY_ITEM,
    Path,
    fields_in,
    path_matches,
    vagueness,
)

_PEOPLE = {
    "user": "the user",
    "system": "the system prompt",
    "confirmed": "a question that the user answered",
}
_TOOL_PREFIX = "tool:"  # For a tool that has one of those names.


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

    def covers(self, tool: str) -> bool:
        return names_in_any_namespace(self.tool, tool)

    def allows(self, source: str, tool: str | None = None) -> bool:
        """`source` is "user", "system", "confirmed", or "tool" for the result of `tool`."""
        if source != "tool":
            return source in self.sources
        return any(fnmatchcase(tool or "", pattern) for pattern in self.source_tools)

    def show_sources(self) -> str:
        people = [shown for name, shown in _PEOPLE.items() if name in self.sources]
        tools = [f"the result of {', '.join(self.source_tools)}"] if self.source_tools else []
        return " or ".join(people + tools)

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
        is_scalar = type_of(leaf.schema) in (*SCALAR_TYPES, "string")
        is_opaque = (is_json or not leaf.is_literal) and not is_scalar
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
        named = [schema for name, schema in schemas.items() if rule.covers(name)]
        if not any(may_hold(schema, rule.segments) for schema in named):
            warnings.append(f"{place} names no known {'field' if named else 'tool'}")
        warnings += [
            f'{place} allows {source!r}, which is not "user", "system", "confirmed" or a known tool'
            for source in rule.source_tools
            if not any(fnmatchcase(name, source) for name in schemas)
        ]
    return warnings


def _read_sources(sources: object, place: str) -> tuple[str, ...]:
    if isinstance(sources, Mapping):
        raise InputError(f"{place}: a tool name or field path with a dot needs quotes in TOML")
    if isinstance(sources, set | frozenset):
        sources = sorted(sources, key=str)
    names = tuple(sources) if isinstance(sources, list | tuple) else ()
    if names and all(isinstance(name, str) and name for name in names):
        return names
    raise InputError(f'{place}: expected a list such as ["user", "list_contacts"], got {sources!r}')


def governing(leaf: ArgumentLeaf, rules: list[OriginRule]) -> list[OriginRule]:
    """The most specific rule that names the value, and each whose field it may hide."""
    naming = [rule for rule in rules if rule.depth_in(leaf)]
    hidden = [rule for rule in rules if rule not in naming and rule.may_hide_in(leaf)]
    naming.sort(key=lambda rule: (vagueness(rule.tool), -rule.depth_in(leaf)))
    return naming[:1] + hidden
