"""A plan as fields: each leaf of each step's arguments, in the form in which it is compared."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any, TypeAlias

from spex_agents.canonical import sha256_of
from spex_agents.matching import dates, strings
from spex_agents.matching import schema as schemas
from spex_agents.matching.defaults import NO_DEFAULT, default_of
from spex_agents.matching.numbers import as_integer
from spex_agents.matching.policy import Policy, rules_for
from spex_agents.matching.rules import Path, Rule
from spex_agents.matching.semantic import MAX_CHARACTERS
from spex_agents.matching.strings import Leeway
from spex_agents.plans.model import Operation, Plan, Step, StepResult, Variable
from spex_agents.plans.tools import Schema

_EXACT = Rule("exact")
_MAX_DEFAULT_DEPTH = 16  # A recursive schema's defaults could nest without end.


class Kind(Enum):
    EXACT = "exact"
    NUMBER = "number"
    PROSE = "prose"
    CUSTOM = "custom"


@dataclass(slots=True)
class Field:
    """Equal keys always match. For an exact field, nothing else does.

    `place` and `value` are as the plan wrote them. `sources` are the steps whose results it uses.
    """

    kind: Kind
    key: str
    place: Path
    value: Any
    rule: Rule | None = None
    sources: tuple[int, ...] = ()


Fields: TypeAlias = dict[Path, Field]


@dataclass
class StepFields:
    index: int
    step: Step
    fields: Fields

    @cached_property
    def shape(self) -> frozenset[Any]:
        """All that must be equal for two steps to match. What is left has a tolerance."""
        return frozenset([self.step.tool, *_shape(self.fields)])

    @cached_property
    def identity(self) -> str:
        """The shape as a digest that is the same in every process."""
        return sha256_of([self.step.tool, *sorted(map(ascii, _shape(self.fields)))])


def read_fields(plan: Plan, tools: Mapping[str, Schema], policy: Policy) -> list[StepFields]:
    """The steps to compare. An exempt step is among them only if its result feeds another."""
    steps: list[StepFields] = []
    for index, step in enumerate(plan.steps):
        fields = _StepReader(step, tools.get(step.tool, {}), policy, steps).read()
        steps.append(StepFields(index, step, fields))
    if not policy.exempt:
        return steps
    needed: set[int] = set()
    for one in reversed(steps):
        if one.index in needed or not policy.is_exempt(one.step.tool):
            needed.update([one.index], *(field.sources for field in one.fields.values()))
    return [one for one in steps if one.index in needed]


def _shape(fields: Fields) -> list[tuple[Path, str]]:
    return [
        (path, field.key if field.kind is Kind.EXACT else field.kind.value)
        for path, field in fields.items()
    ]


@dataclass(slots=True)
class _Node:
    """A value on the way down, with what it inherits from its containers."""

    value: Any
    schema: Schema
    place: Path
    rule: Rule | None
    leeway: Leeway


class _StepReader:
    def __init__(self, step: Step, root: Schema, policy: Policy, earlier: list[StepFields]) -> None:
        self._step = step
        self._root = root
        self._exact = policy.exact
        self._rules = rules_for(policy, step.tool)
        self._earlier = earlier

    def read(self) -> Fields:
        schema = schemas.resolve(self._root, self._root)
        args = dict(self._step.args)
        if "#1" in args:
            for position, name in enumerate(schemas.properties(schema), 1):
                if f"#{position}" in args and name not in args:
                    args[name] = args.pop(f"#{position}")
        return self._members(_Node(args, schema, (), None, Leeway.WORDING))

    def _fields(self, parent: _Node, part: str | int, value: Any, declared: Any) -> Fields:
        """The fields at and below one member or item, by their paths from it."""
        node = self._child(parent, part, value, declared)
        match = node.rule.match if node.rule else None
        if match == "custom":
            return {(): self._whole(node, Kind.CUSTOM)}
        if isinstance(node.value, dict):
            fields, empty = self._members(node), "{}"
        elif isinstance(node.value, list | tuple):
            fields, empty = self._items(node), "[]"
        else:
            return {} if match == "ignore" else {(): self._leaf(node)}
        if fields or match == "ignore":
            return fields
        return {(): Field(Kind.EXACT, empty, node.place, node.value)}

    def _child(self, parent: _Node, part: str | int, value: Any, declared: Any) -> _Node:
        place = (*parent.place, part)
        schema = schemas.resolve(declared, self._root)
        rule = next((one.rule for one in self._rules if one.covers(place)), None)
        if rule is None and parent.rule and parent.rule.match != "unordered":
            rule = parent.rule
        if self._exact and (rule is None or rule.match in ("number", "text")):
            rule = _EXACT
        if isinstance(value, str):
            value = schemas.coerce(value, schema)
        leeway = parent.leeway
        if isinstance(value, str | dict | list | tuple):
            name = part if isinstance(part, str) else ""
            for option in (schema, *schemas.branches(schema)):
                own = strings.leeway_of(self._step.tool, name, schemas.resolve(option, self._root))
                leeway = min(leeway, own)
        return _Node(value, schema, place, rule, leeway)

    def _members(self, node: _Node) -> Fields:
        members = dict(node.value)
        required = node.schema.get("required")
        if len(node.place) < _MAX_DEFAULT_DEPTH:
            for name, declared in schemas.properties(node.schema).items():
                if name in members or (isinstance(required, list) and name in required):
                    continue
                if (default := default_of(schemas.resolve(declared, self._root))) is not NO_DEFAULT:
                    members[name] = default
        return {
            (name, *path): field
            for name, value in members.items()
            for path, field in self._fields(
                node, name, value, schemas.property_schema(node.schema, name)
            ).items()
        }

    def _items(self, node: _Node) -> Fields:
        items = [
            self._fields(node, index, value, schemas.item_schema(node.schema, index))
            for index, value in enumerate(node.value)
        ]
        if node.rule and node.rule.match == "unordered":
            items.sort(key=_sort_key)
        return {(i, *path): field for i, item in enumerate(items) for path, field in item.items()}

    def _leaf(self, node: _Node) -> Field:
        value, rule = node.value, node.rule
        if isinstance(value, str):
            kind, key = _string_key(value, node.leeway, rule)
            return Field(kind, key, node.place, value, rule)
        is_number = type(value) is int or (isinstance(value, float) and math.isfinite(value))
        if not is_number or (rule and rule.match == "exact"):
            return self._whole(node, Kind.EXACT)
        if rule and (rule.absolute or rule.relative):
            return Field(Kind.NUMBER, self._key(value, []), node.place, value, rule)
        if (whole := as_integer(value)) is not None:
            return Field(Kind.EXACT, hex(whole), node.place, value)
        return Field(Kind.NUMBER, repr(value), node.place, value)

    def _whole(self, node: _Node, kind: Kind) -> Field:
        sources: list[int] = []
        key = self._key(node.value, sources)
        return Field(kind, key, node.place, node.value, node.rule, tuple(sources))

    def _key(self, value: Any, sources: list[int]) -> str:
        """The typed canonical form of a value. Adds the steps that it draws on to `sources`."""
        match value:
            case bool() | None:
                return repr(value)
            case int():
                return hex(value)  # Unlike str, hex has no limit on digits.
            case float():
                return hex(int(value)) if value.is_integer() else repr(value)
            case StepResult(index, path):
                sources.append(index)
                return f"result({self._earlier[index].identity}, {path!a})"
            case Variable(name):
                return f"variable({name!a})"
            case Operation(operator, operands):
                return f"operation({operator!a}, {self._key(operands, sources)})"
            case dict():
                return f"object({self._key(sorted(value.items()), sources)})"
            case list() | tuple():
                return f"[{', '.join(self._key(item, sources) for item in value)}]"
        return ascii(value)


def _string_key(text: str, leeway: Leeway, rule: Rule | None) -> tuple[Kind, str]:
    is_declared_text = rule is not None and rule.match == "text"
    if not is_declared_text:
        is_declared_exact = rule is not None and rule.match == "exact"
        if is_declared_exact or leeway is Leeway.NONE or strings.looks_like_code(text):
            return Kind.EXACT, f"string:{text}"
    if moment := dates.normal_form(text):
        return Kind.EXACT, f"date:{moment}"
    folded = strings.fold(text)
    is_phrase = leeway is Leeway.WORDING and folded.count(" ") + 1 >= strings.MIN_PROSE_WORDS
    is_prose = (is_declared_text or is_phrase) and 0 < len(folded) <= MAX_CHARACTERS
    return Kind.PROSE if is_prose else Kind.EXACT, f"words:{folded}"


def _sort_key(item: Fields) -> tuple[list[str], list[tuple[str, float, str]]]:
    """Exact parts first and numbers by size, so that items within tolerance line up."""
    loose = [
        (ascii(path), field.value if field.kind is Kind.NUMBER else 0, field.key)
        for path, field in item.items()
    ]
    return sorted(map(ascii, _shape(item))), sorted(loose)
