"""Values that markup writes as raw text, and the schemas that give them their types."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from spex_agents.canonical import canonical_json
from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import MAX_DEPTH, TOO_DEEP, TOO_MANY_DIGITS, TOO_PRECISE
from spex_agents.plans.syntax.literals import decode_literal
from spex_agents.plans.syntax.nodes import SyntaxFault, quoted

CONTAINERS = frozenset({"array", "object"})
_MAX_ALTERNATIVES = 64  # Ends a schema that refers to itself.


class ValueSchema(NamedTuple):
    """The JSON Schemas that one value may fit, and the `root` in which `$ref` is looked up."""

    declared: tuple[Any, ...]
    root: Mapping[str, Any]

    @property
    def types(self) -> set[str]:
        """Empty where the schema does not say."""
        return {name for schema in self._alternatives() for name in type_names(schema)}

    def has_member(self, key: str) -> bool:
        return any(key in _properties(schema) for schema in self._alternatives())

    def member(self, key: str) -> "ValueSchema":
        members = (
            _properties(schema).get(key, schema.get("additionalProperties"))
            for schema in self._alternatives()
        )
        return ValueSchema(tuple(members), self.root)

    def item(self, index: int) -> "ValueSchema":
        return ValueSchema(tuple(_item(one, index) for one in self._alternatives()), self.root)

    def _alternatives(self) -> Iterator[Mapping[str, Any]]:
        pending = list(self.declared)
        for _ in range(_MAX_ALTERNATIVES):
            if not pending:
                return
            if isinstance(schema := pending.pop(), Mapping):
                yield schema
                pending += self._included_by(schema)

    def _included_by(self, schema: Mapping[str, Any]) -> list[Any]:
        if isinstance(reference := schema.get("$ref"), str):
            target: Any = self.root
            for key in reference.split("/")[1:]:
                target = target.get(key) if isinstance(target, Mapping) else None
            return [target]
        members = schema.get("anyOf") or schema.get("oneOf") or schema.get("allOf")
        return members if isinstance(members, list) else []


def type_names(schema: Any) -> set[str]:
    named = schema.get("type", []) if isinstance(schema, Mapping) else []
    return {str(name).lower() for name in (named if isinstance(named, list) else [named])}


def _properties(schema: Mapping[str, Any]) -> Mapping[str, Any]:
    properties = schema.get("properties")
    return properties if isinstance(properties, Mapping) else {}


def _item(schema: Mapping[str, Any], index: int) -> Any:
    by_place = schema.get("prefixItems", schema.get("items"))
    if isinstance(by_place, list) and index < len(by_place):
        return by_place[index]
    return schema.get("items")


def typed(text: str, types: set[str]) -> Any:
    """Markup has no types. The schema gives them; failing that, only exact JSON is not text."""
    bare = text.strip()
    if "string" in types:
        return None if "null" in types and bare == "null" else text
    is_container = bare.startswith(("[", "{"))
    try:
        value = decode_literal(bare, MAX_DEPTH - 1)
    except PlanParseError as error:
        is_over_limit = error.cause in (TOO_DEEP, TOO_MANY_DIGITS, TOO_PRECISE)
        if is_over_limit or (is_container and types & CONTAINERS):
            raise
        return text
    if isinstance(value, str):
        return text
    return value if types or is_container or canonical_json(value) == bare else text


def bad_value(key: str, error: PlanParseError, offset: int) -> SyntaxFault:
    return SyntaxFault(f"in the parameter {quoted(key)}, {error.cause}", offset)
