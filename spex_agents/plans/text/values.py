"""Values that markup writes as raw text, and the schemas that give them their types."""

from typing import Any, NamedTuple

from spex_agents.canonical import canonical_json
from spex_agents.chat.tools import Schema
from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import MAX_DEPTH, TOO_DEEP, TOO_MANY_DIGITS, TOO_PRECISE
from spex_agents.plans.schema import (
    alternatives,
    item_schema,
    member_schema,
    properties,
    type_names,
)
from spex_agents.plans.syntax.literals import decode_literal
from spex_agents.plans.syntax.nodes import SyntaxFault, quoted

CONTAINERS = frozenset({"array", "object"})


class ValueSchema(NamedTuple):
    """The JSON Schemas that one value may fit, and the `root` in which `$ref` is looked up."""

    declared: tuple[Any, ...]
    root: Schema

    @property
    def types(self) -> set[str]:
        """Empty where the schema does not say."""
        return {name for schema in alternatives(*self) for name in type_names(schema)}

    def has_member(self, key: str) -> bool:
        return any(key in properties(schema) for schema in alternatives(*self))

    def member(self, key: str) -> "ValueSchema":
        return ValueSchema(tuple(member_schema(one, key) for one in alternatives(*self)), self.root)

    def item(self, index: int) -> "ValueSchema":
        return ValueSchema(tuple(_item(one, index) for one in alternatives(*self)), self.root)


def _item(schema: Schema, index: int) -> Any:
    """Older drafts of JSON Schema list a tuple's members under "items"."""
    declared = item_schema(schema, index)
    return declared[index] if isinstance(declared, list) and index < len(declared) else declared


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
