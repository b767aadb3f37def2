"""Finds the values that a limit names in a call, and checks each by itself."""

from collections.abc import Iterator
from decimal import Decimal
from enum import Enum
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from spex_agents.chat.tools import Schema
from spex_agents.plans.model import Operation, Step, StepResult, Variable
from spex_agents.plans.schema import (
    branches,
    coerce,
    is_required,
    item_schema,
    narrow,
    properties,
    resolve,
    type_of,
)
from spex_agents.policy.limits import Limit, amount_of
from spex_agents.policy.rules import ANY_DEPTH, ANY_ITEM, Path

_SHOWN_CHOICES = 10


class Lack(Enum):
    """Stands in for a value that cannot be checked."""

    OMITTED = "the value is missing"
    REQUIRED = "a required value is missing"
    UNKNOWN = "the value cannot be read before the call runs"


class LimitedValue(NamedTuple):
    path: Path
    value: Any


def values_under(limit: Limit, step: Step, schema: Schema) -> list[LimitedValue]:
    """Each value of the limit's field that the tool would get. There is always at least one."""
    if any(name.startswith("#") for name in step.args):  # A positional argument may be any field.
        return [LimitedValue((str(limit.field),), Lack.UNKNOWN)]
    found = _FieldSearch(schema, limit.is_numeric).within(
        dict(step.args), schema, limit.segments, ()
    )
    # Two wildcards can reach one value by two ways, and it must count once.
    by_path = {one.path: one for one in found}
    return list(by_path.values()) or [LimitedValue((str(limit.field),), Lack.OMITTED)]


def objection_to_value(limit: Limit, value: Any) -> str | None:
    """Why the value breaks the limit, whatever was spent before."""
    if value is None or value is Lack.OMITTED:
        return Lack.OMITTED.value if limit.is_numeric else None
    if isinstance(value, Lack):
        return value.value
    if limit.is_numeric:
        if (amount := amount_of(value)) is None:
            return "the value is not a plain number"
        if limit.max is not None and amount > limit.max:
            return f"above the limit of {limit.max:f}"
        if limit.min is not None and amount < limit.min:
            return f"below the limit of {limit.min:f}"
    if limit.one_of is not None and not any(_is(value, choice) for choice in limit.one_of):
        # A long list is likely to be of accounts or people, which the agent need not learn.
        shown = ", ".join(map(str, limit.one_of)) if len(limit.one_of) <= _SHOWN_CHOICES else ""
        return "not one of the allowed values" + (f": {shown}" if shown else "")
    if limit.pattern and not (type(value) in (str, int) and limit.pattern.fullmatch(str(value))):
        return f"does not match the pattern {limit.pattern.pattern}"
    return None


def _is(value: Any, choice: str | bool | Decimal) -> bool:
    if isinstance(choice, Decimal):
        return amount_of(value) == choice
    return type(value) is type(choice) and value == choice


class _FieldSearch(NamedTuple):
    root: Schema
    is_numeric: bool

    def within(
        self, value: Any, declared: Any, segments: tuple[str, ...], path: Path, sure: bool = True
    ) -> Iterator[LimitedValue]:
        """`sure` is false below "**", where most places are not expected to hold the field."""
        schema = narrow(declared, value, self.root)
        if isinstance(value, str) and type_of(schema) in ("array", "object"):
            value = coerce(value, schema)
        if isinstance(value, Variable | StepResult | Operation):
            yield LimitedValue(path, Lack.UNKNOWN)
        elif isinstance(value, list | tuple) and (segments or self._takes_a_list(schema)):
            yield from self._in_list(value, schema, segments, path, sure)
        elif not segments:
            yield LimitedValue(path, value)
        elif segments[0] in (ANY_ITEM, "[0]"):  # Tools often take one item in place of a list.
            yield from self.within(value, item_schema(schema, 0), segments[1:], path, sure)
        elif isinstance(value, dict):
            yield from self._in_object(value, schema, segments, path, sure)
        elif segments == (ANY_DEPTH,):
            yield LimitedValue(path, value)
        elif sure or _may_be_json(value, schema):
            yield LimitedValue(path, Lack.OMITTED if value is None else Lack.UNKNOWN)

    def _takes_a_list(self, schema: Schema) -> bool:
        """A list where the tool takes a number is no number, however small its items are."""
        members = [schema, *(resolve(one, self.root) for one in branches(schema))]
        return not self.is_numeric or any(type_of(one) == "array" for one in members)

    def _in_list(
        self, items: Any, schema: Schema, segments: tuple[str, ...], path: Path, sure: bool
    ) -> Iterator[LimitedValue]:
        head = segments[0] if segments and segments[0].startswith("[") else None
        rest = segments[1:] if head else segments
        for index, item in enumerate(items):
            if head in (None, ANY_ITEM, f"[{index}]"):
                yield from self.within(item, item_schema(schema, index), rest, (*path, index), sure)

    def _in_object(
        self,
        given: dict[str, Any],
        schema: Schema,
        segments: tuple[str, ...],
        path: Path,
        sure: bool,
    ) -> Iterator[LimitedValue]:
        head, rest = segments[0], segments[1:]
        declared, others = properties(schema), schema.get("additionalProperties")
        resolved = {name: resolve(one, self.root) for name, one in declared.items()}
        members = {
            name: one["default"] for name, one in resolved.items() if "default" in one
        } | given
        if head == ANY_DEPTH:
            if rest:
                yield from self._in_object(given, schema, rest, path, sure=False)
            rest, sure = segments, False
        names = [name for name in members if fnmatchcase(name, head)]
        # Some decoders, such as Go's, read "Amount" as "amount".
        recased = [n for n in given if n not in declared and fnmatchcase(n.lower(), head.lower())]
        for name in dict.fromkeys([*names, *recased]):
            inner = declared.get(name, others)
            yield from self.within(members[name], inner, rest, (*path, name), sure)
        if not names and (sure or head in declared):
            lack = Lack.REQUIRED if is_required(schema, head) else Lack.OMITTED
            yield LimitedValue((*path, head), lack)


def _may_be_json(value: Any, schema: Schema) -> bool:
    is_container = isinstance(value, str) and value.lstrip().startswith(("{", "["))
    return is_container and type_of(schema) != "string"
