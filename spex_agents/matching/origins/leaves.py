"""The single values inside a call's arguments, each with its place and its schema."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from spex_agents.chat.tools import Schema
from spex_agents.matching.schema import item_schema, narrow, properties
from spex_agents.plans.model import Step
from spex_agents.policy.rules import Path


class ArgumentLeaf(NamedTuple):
    """`is_key` marks a key of a map, such as an account in {account: amount}."""

    path: Path
    value: Any
    schema: Schema
    is_key: bool = False


def leaves_of(step: Step, root: Schema) -> Iterator[ArgumentLeaf]:
    """All but null and blank text, which say that there is no value."""

    def walk(value: Any, declared: Any, path: Path) -> Iterator[ArgumentLeaf]:
        schema = narrow(declared, value, root) if declared else {}
        if isinstance(value, dict):
            named, others = properties(schema), schema.get("additionalProperties")
            is_map = bool(path and (others or schema.get("patternProperties")))
            for key, item in value.items():
                if is_map and key not in named:
                    yield ArgumentLeaf((*path, key), key, {}, is_key=True)
                yield from walk(item, named.get(key, others), (*path, key))
        elif isinstance(value, list | tuple):
            for index, item in enumerate(value):
                yield from walk(item, item_schema(schema, index), (*path, index))
        elif value is not None and not (isinstance(value, str) and not value.strip()):
            yield ArgumentLeaf(path, value, schema)

    return walk(dict(step.args), root, ())
