"""What a tool's JSON Schema says about one value. A malformed schema says nothing.

Proofs read schemas with these functions, so what they give for a valid schema must not change.
"""

import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any

import jiter

from spex_agents.chat.tools import Schema
from spex_agents.plans.syntax.decimals import keep_digits

_INDIRECTIONS = frozenset({"$ref", "anyOf", "oneOf", "allOf"})
_MAX_INDIRECTIONS = 16
_MAX_ALTERNATIVES = 64  # Ends a schema that refers to itself.
_MAX_DESCRIPTION = 2000
_NUMERAL = re.compile(r"-?(?:0|[1-9][0-9]{0,99})(\.[0-9]{1,99})?([eE][+-]?[0-9]{1,2})?")
SCALAR_TYPES = frozenset({"integer", "number", "boolean"})
_CONTAINERS = {"array": list, "object": dict}


def resolve(schema: Any, root: Schema) -> Schema:
    """Follows `$ref`, and unwraps a union whose only other member is null."""
    for _ in range(_MAX_INDIRECTIONS):
        if not isinstance(schema, dict):
            break
        if _INDIRECTIONS.isdisjoint(schema):
            return schema
        if isinstance(schema.get("$ref"), str):
            inner = _lookup(schema["$ref"], root)
        elif len(members := branches(schema)) == 1:
            inner = members[0]
        else:
            return schema
        schema = {**inner, **{key: schema[key] for key in schema.keys() - _INDIRECTIONS}}
    return {}


def narrow(declared: Any, value: Any, root: Schema) -> Schema:
    """Resolves a schema, and a union to its member where only one can hold the value."""
    if isinstance(declared, dict) and _INDIRECTIONS.isdisjoint(declared):
        return declared  # By far the commonest case, and this runs for every field.
    schema = resolve(declared, root)
    if "allOf" in schema or not (members := [resolve(one, root) for one in branches(schema)]):
        return schema
    if {type_of(member) for member in members} == {"integer", "number"}:
        return {"type": "number"}
    fitting = [member for member in members if _may_be(member, value)]
    if len(fitting) != 1:
        return schema
    return {**fitting[0], **{key: schema[key] for key in schema.keys() - _INDIRECTIONS}}


def branches(schema: Schema) -> list[Schema]:
    """The members of a union, but for null."""
    return [one for one in _members(schema) if one.get("type") != "null"]


def alternatives(declared: Iterable[Any], root: Schema) -> Iterator[Schema]:
    """These schemas, and each one that they refer to or unite, null included."""
    pending = list(declared)
    for _ in range(_MAX_ALTERNATIVES):
        if not pending:
            return
        if isinstance(schema := pending.pop(), dict):
            yield schema
            is_reference = isinstance(schema.get("$ref"), str)
            pending += [_lookup(schema["$ref"], root)] if is_reference else _members(schema)


def type_names(schema: Schema) -> set[str]:
    named = schema.get("type", [])
    return {str(name).lower() for name in (named if isinstance(named, list) else [named])}


def type_of(schema: Schema) -> str | None:
    """The one type besides null that the schema allows."""
    declared = schema.get("type")
    if isinstance(declared, list):
        others = [name for name in declared if name != "null"]
        declared = others[0] if len(others) == 1 else None
    return declared.lower() if isinstance(declared, str) else None


def properties(schema: Schema) -> Schema:
    declared = schema.get("properties")
    return declared if isinstance(declared, dict) else {}


def description_of(schema: Schema) -> str:
    """With single spaces. One too long to search quickly says nothing."""
    text = schema.get("description")
    is_usable = isinstance(text, str) and len(text) <= _MAX_DESCRIPTION
    return " ".join(str(text).split()) if is_usable else ""


def is_required(schema: Schema, name: str) -> bool:
    required = schema.get("required")
    return isinstance(required, list) and name in required


def allows_null(declared: Any, root: Schema) -> bool:
    if not isinstance(declared, dict):
        return False
    union = declared.get("anyOf") or declared.get("oneOf")
    members = [resolve(declared, root), *(union if isinstance(union, list) else [])]
    return any(
        one.get("nullable") is True or "null" in str(one.get("type")).lower()
        for one in members
        if isinstance(one, dict)
    )


def member_schema(schema: Schema, name: str) -> Any:
    return properties(schema).get(name, schema.get("additionalProperties"))


def item_schema(schema: Schema, index: int) -> Any:
    prefix = schema.get("prefixItems")
    return (
        prefix[index] if isinstance(prefix, list) and index < len(prefix) else schema.get("items")
    )


def coerce(text: str, schema: Schema) -> Any:
    """The value that a tool would make of text given for another type, or else the text."""
    if schema.get("type") == "string":
        return text
    wanted = type_of(schema)
    if wanted == "boolean":
        return {"true": True, "false": False}.get(text.lower(), text)
    if wanted in SCALAR_TYPES:
        number = read_number(text)
        return text if number is None else number
    if wanted in _CONTAINERS:
        try:
            data = text.encode()
            value = jiter.from_json(data, catch_duplicate_keys=True, allow_inf_nan=False)
        except ValueError:
            return text
        return keep_digits(value, data) if isinstance(value, _CONTAINERS[wanted]) else text
    return text


def read_number(text: str) -> int | float | None:
    """None for anything but a plain numeral, and where a float would lose one of its digits."""
    numeral = _NUMERAL.fullmatch(text)
    if numeral is None:
        return None
    if numeral.lastindex is None:
        return int(text)
    return float(text) if Decimal(repr(float(text))) == Decimal(text) else None


def _members(schema: Schema) -> list[Schema]:
    members = schema.get("anyOf") or schema.get("oneOf") or schema.get("allOf")
    return [one for one in members if isinstance(one, dict)] if isinstance(members, list) else []


def _may_be(schema: Schema, value: Any) -> bool:
    """By type and, for an object, by its required keys and its tags. In doubt, it may."""
    wanted = type_of(schema)
    if wanted in _CONTAINERS and not isinstance(value, _CONTAINERS[wanted]):
        return False
    if wanted and wanted not in _CONTAINERS and isinstance(value, dict | list):
        return False
    if not isinstance(value, dict):
        return True
    required = schema.get("required")
    if isinstance(required, list) and any(str(name) not in value for name in required):
        return False
    return all(
        value[name] == member["const"]
        for name, member in properties(schema).items()
        if name in value and isinstance(member, dict) and "const" in member
    )


def _lookup(pointer: str, root: Schema) -> Schema:
    node: Any = root
    for part in pointer.split("/")[1:]:
        node = node.get(part) if isinstance(node, dict) else None
    return node if pointer.startswith("#") and isinstance(node, dict) else {}
