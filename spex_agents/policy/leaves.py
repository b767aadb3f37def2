"""The single values inside a call's arguments, each with its place and its schema."""

from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from types import MappingProxyType
from typing import Any, NamedTuple

from spex_agents.chat.tools import Schema
from spex_agents.plans.model import Step
from spex_agents.plans.schema import SCALAR_TYPES, item_schema, narrow, properties, resolve, type_of
from spex_agents.policy.rules import ANY_DEPTH, Path

_MAX_SEARCH_DEPTH = 8


class ArgumentLeaf(NamedTuple):
    """`is_key` marks a key of a map, such as an account in {account: amount}.

    `beside` is the nearest object around the value.
    """

    path: Path
    value: Any
    schema: Schema
    is_key: bool = False
    beside: Mapping[str, Any] = MappingProxyType({})

    @property
    def is_literal(self) -> bool:
        """False for a variable or a result, which is not known before the plan runs."""
        return isinstance(self.value, str | int | float)

    @property
    def name(self) -> str:
        """Of the field, or of the list that the value is an item of."""
        if isinstance(last := self.path[-1], str):
            return last
        return next(part for part in reversed(self.path) if isinstance(part, str))


def leaves_of(step: Step, root: Schema) -> Iterator[ArgumentLeaf]:
    """All but null and blank text, which say that there is no value."""
    leaves: list[ArgumentLeaf] = []
    _collect(dict(step.args), root, (), {}, root, leaves)
    return iter(leaves)


def _collect(
    value: Any, declared: Any, path: Path, beside: Any, root: Schema, leaves: list[ArgumentLeaf]
) -> None:
    schema = narrow(declared, value, root) if declared else {}
    if isinstance(value, dict):
        named, others = properties(schema), schema.get("additionalProperties")
        is_map = bool(path and (others or schema.get("patternProperties")))
        for key, item in value.items():
            if is_map and key not in named:
                leaves.append(ArgumentLeaf((*path, key), key, {}, is_key=True))
            _collect(item, named.get(key, others), (*path, key), value, root, leaves)
    elif isinstance(value, (list, tuple)):
        for index, item in enumerate(value):
            _collect(item, item_schema(schema, index), (*path, index), beside, root, leaves)
    elif value is not None and not (isinstance(value, str) and not value.strip()):
        leaves.append(ArgumentLeaf(path, value, schema, False, beside))


def may_hold(root: Schema, segments: tuple[str, ...]) -> bool:
    """Whether arguments of this schema can have a field that the path pattern names."""

    def search(node: Any, segments: tuple[str, ...], depth: int) -> bool:
        schema = resolve(node, root)
        if not segments or depth > _MAX_SEARCH_DEPTH:
            return not segments
        head, rest = segments[0], segments[1:]
        inner = properties(schema)
        if not inner and type_of(schema) not in (*SCALAR_TYPES, "string", "array"):
            return True  # It declares no fields, so it may have any.
        items = [schema.get("items")] if type_of(schema) == "array" else []
        if head == ANY_DEPTH:
            return search(node, rest, depth) or any(
                search(child, segments, depth + 1) for child in [*inner.values(), *items]
            )
        named = [child for name, child in inner.items() if fnmatchcase(name, head)]
        return any(search(child, rest, depth + 1) for child in (items if "[" in head else named))

    return search(root, segments, 0)
