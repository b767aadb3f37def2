"""A plan as fields: each leaf of each step's arguments, in the form in which it is compared."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

from spex_agents.canonical import sha256_of
from spex_agents.chat.tools import Schema
from spex_agents.matching import dates, strings, units
from spex_agents.matching import schema as schemas
from spex_agents.matching.defaults import defaults_for
from spex_agents.matching.numbers import as_integer
from spex_agents.matching.policy import Policy, rules_for
from spex_agents.matching.rules import Path, PlacedRule, Rule
from spex_agents.matching.semantic import MAX_CHARACTERS
from spex_agents.matching.strings import Leeway
from spex_agents.plans.model import Operation, Plan, Step, StepResult, Variable

_EXACT = Rule("exact")
_NUMBER_SCHEMA = {"type": "number"}
_CONTAINER_TYPES = (dict, list, tuple)
_CACHED_LENGTH = 200


class Kind(StrEnum):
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

    def __post_init__(self) -> None:
        # All that must be equal for two steps to match. What is left has a tolerance.
        self.shape = frozenset([self.step.tool, *_shape(self.fields)])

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
        (path, field.key if field.kind is Kind.EXACT else str(field.kind))
        for path, field in fields.items()
    ]


@dataclass(slots=True)
class _Container:
    """An object or a list on the way down, with what its contents inherit."""

    schema: Schema
    place: Path
    placed: PlacedRule | None
    leeway: Leeway
    is_unordered: bool = False
    is_default: bool = False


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
        return self._members(args, _Container(schema, (), None, Leeway.WORDING))

    def _members(self, members: dict[str, Any], container: _Container) -> Fields:
        declared = schemas.properties(container.schema)
        undeclared = container.schema.get("additionalProperties")
        fields: Fields = {}
        for name, value in members.items():
            self._add(fields, name, value, declared.get(name, undeclared), container)
        # A default gets no defaults of its own: those of a recursive schema would never end.
        if not container.is_default and not declared.keys() <= members.keys():
            left_out = defaults_for(
                container.schema, members, self._root, described=not self._exact
            )
            for name, value in left_out.items():
                self._add(fields, name, value, declared[name], replace(container, is_default=True))
        return fields

    def _items(self, items: Sequence[Any], container: _Container) -> Fields:
        read: list[Fields] = [{} for _ in items]
        for index, value in enumerate(items):
            declared = schemas.item_schema(container.schema, index)
            self._add(read[index], index, value, declared, container)
        if container.is_unordered:
            read.sort(key=_sort_key)
        return {(i, *path[1:]): f for i, item in enumerate(read) for path, f in item.items()}

    def _add(
        self, fields: Fields, part: str | int, value: Any, declared: Any, parent: _Container
    ) -> None:
        """Adds the fields at and below one member or item, by their paths from its container."""
        place = (*parent.place, part)
        schema = schemas.narrow(declared, value, self._root)
        placed, is_unordered = self._rule_at(place, parent.placed) if self._rules else (None, False)
        rule = placed.rule if placed else None
        match = rule.match if rule else None
        if isinstance(value, str):
            value = schemas.coerce(value, _NUMBER_SCHEMA if match == "number" else schema)
        if self._exact and match in (None, "number", "text"):
            rule, match = _EXACT, "exact"
        if match == "custom":
            fields[part,] = self._whole(value, place, rule, Kind.CUSTOM)
        elif isinstance(value, _CONTAINER_TYPES):
            # In a union that stays open, any inner string may be an enum member or an id.
            leeway = Leeway.NONE if schemas.branches(schema) else self._leeway(part, schema, parent)
            container = _Container(schema, place, placed, leeway, is_unordered, parent.is_default)
            if isinstance(value, dict):
                inner, empty = self._members(value, container), "{}"
            else:
                inner, empty = self._items(value, container), "[]"
            fields.update(((part, *path), field) for path, field in inner.items())
            if not inner and match != "ignore":
                fields[part,] = Field(Kind.EXACT, empty, place, value)
        elif match == "ignore":
            return
        elif isinstance(value, str):
            kind, key = _string_key(value, place, self._leeway(part, schema, parent), match)
            fields[part,] = Field(kind, key, place, value, rule)
        else:
            fields[part,] = self._scalar(value, place, rule)

    def _rule_at(self, place: Path, outer: PlacedRule | None) -> tuple[PlacedRule | None, bool]:
        """The rule for the values at and below a place, and whether a list there is unordered."""
        own = next((one for one in self._rules if one.covers(place)), None)
        if own is None or (outer and own.yields_to(outer)):
            return outer, False
        return (outer, True) if own.rule.match == "unordered" else (own, False)

    def _leeway(self, part: str | int, schema: Schema, parent: _Container) -> Leeway:
        tool, name = self._step.tool, part if isinstance(part, str) else ""
        leeway = min(parent.leeway, strings.leeway_of(tool, name, schema))
        for branch in schemas.branches(schema):
            leeway = min(leeway, strings.leeway_of(tool, name, schemas.resolve(branch, self._root)))
        return leeway

    def _scalar(self, value: Any, place: Path, rule: Rule | None) -> Field:
        is_number = type(value) is int or (isinstance(value, float) and math.isfinite(value))
        if not is_number or (rule and rule.match == "exact"):
            return self._whole(value, place, rule, Kind.EXACT)
        if rule and (rule.absolute or rule.relative):
            return self._whole(value, place, rule, Kind.NUMBER)
        if (whole := as_integer(value)) is not None:
            return Field(Kind.EXACT, hex(whole), place, value)
        return Field(Kind.NUMBER, repr(value), place, value)

    def _whole(self, value: Any, place: Path, rule: Rule | None, kind: Kind) -> Field:
        sources: list[int] = []
        return Field(kind, self._key(value, sources), place, value, rule, tuple(sources))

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


def _string_key(text: str, place: Path, leeway: Leeway, match: str | None) -> tuple[Kind, str]:
    if match == "exact" or (leeway is Leeway.NONE and match != "text"):
        return Kind.EXACT, f"string:{text}"
    if str(place[-1]).lower().endswith(("unit", "units")):
        text = units.symbol_of(text)
    # A plan and its reference share most of their strings. Long ones are not worth keeping.
    read = _read_short_text if len(text) <= _CACHED_LENGTH else _read_text
    return read(text, leeway, match == "text")


def _read_text(text: str, leeway: Leeway, is_declared_text: bool) -> tuple[Kind, str]:
    if not is_declared_text and strings.looks_like_code(text):
        return Kind.EXACT, f"string:{text}"
    if moment := dates.normal_form(text):
        return Kind.EXACT, f"date:{moment}"
    folded = strings.fold(text)
    is_phrase = leeway is Leeway.WORDING and folded.count(" ") + 1 >= strings.MIN_PROSE_WORDS
    is_prose = (is_declared_text or is_phrase) and 0 < len(folded) <= MAX_CHARACTERS
    return Kind.PROSE if is_prose else Kind.EXACT, f"words:{folded}"


_read_short_text = lru_cache(maxsize=4096)(_read_text)


def _sort_key(item: Fields) -> tuple[list[str], list[tuple[str, float, str]]]:
    """Exact parts first and numbers by size, so that items within tolerance line up."""
    inner = {path[1:]: field for path, field in item.items()}
    loose = [
        (ascii(path), field.value if field.kind is Kind.NUMBER else 0, field.key)
        for path, field in inner.items()
    ]
    return sorted(map(ascii, _shape(inner))), sorted(loose)
