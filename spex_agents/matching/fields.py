"""A plan as fields: each leaf of each step's arguments, read by its schema and the policy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from spex_agents.chat.request import Request
from spex_agents.chat.tools import Schema, tool_schemas
from spex_agents.matching import lists, omitted, strings
from spex_agents.matching.agreement import disputed_arguments, is_identical, is_one_field
from spex_agents.matching.authored import recognition
from spex_agents.matching.keys import scalar_field, string_key, whole_field
from spex_agents.matching.kinds import Field, Fields, Kind, StepFields
from spex_agents.matching.lists import Series, series_in
from spex_agents.matching.meaning import (
    Leeway,
    Meaning,
    is_nonce,
    leeway_of,
    meaning_of,
    names_a_url,
)
from spex_agents.plans import schema as schemas
from spex_agents.plans.model import Plan, Step
from spex_agents.policy import urls
from spex_agents.policy.effects import is_action
from spex_agents.policy.leaves import ArgumentLeaf
from spex_agents.policy.policy import Policy, rules_for
from spex_agents.policy.rules import Path, PlacedRule, Rule

_EXACT = Rule("exact")
_NUMBER_SCHEMA = {"type": "number"}
_CONTAINER_TYPES = (dict, list, tuple)
_ANY_MEMBER: Schema = {"enum": []}
_MOST_TWINS = 8
# Stands for a value that every call gives alike, so that it still counts in the overlap.
_UNREAD = Field(Kind.EXACT, "", (), None)
_ACTED_ON = (Meaning.INSTRUCTION, Meaning.CODE, Meaning.SECRET)


def read_fields(plan: Plan, request: Request, policy: Policy) -> list[StepFields]:
    """The steps to compare: the actions, and the steps whose results feed them."""
    return _needed(_read(plan, tool_schemas(request.tools), policy, {}, ()), request, policy)


def read_both(
    plan: Plan, reference: Plan, request: Request, policy: Policy
) -> tuple[list[StepFields], list[StepFields]]:
    """`read_fields` of each, for comparing the two. What they plainly agree on may go unread."""
    tools = tool_schemas(request.tools)
    is_plain = not (policy.rules or policy.agents)
    disputed = disputed_arguments(plan.steps + reference.steps) if is_plain else {}
    ours = _read(plan, tools, policy, disputed, ())
    theirs = _read(reference, tools, policy, disputed, ours[:_MOST_TWINS])
    return _needed(ours, request, policy), _needed(theirs, request, policy)


def _read(
    plan: Plan,
    tools: Mapping[str, Schema],
    policy: Policy,
    disputed: Mapping[str, set[str]],
    twins: Sequence[StepFields],
) -> list[StepFields]:
    """A step that is identical to one of `twins` is not read again."""
    steps: list[StepFields] = []
    for index, step in enumerate(plan.steps):
        for twin in twins:
            if not twin.has_nonce and is_identical(twin.step, step):
                steps.append(StepFields(index, step, twin.fields))
                break
        else:
            reader = _StepReader(step, tools.get(step.tool, {}), policy, steps)
            fields = reader.read(disputed.get(step.tool))
            steps.append(StepFields(index, step, fields, reader.has_nonce))
    return steps


def _needed(steps: list[StepFields], request: Request, policy: Policy) -> list[StepFields]:
    if not (policy.exempt or policy.agents):
        return steps
    needed: set[int] = set()
    for one in reversed(steps):
        one.is_action = is_action(one.step, request, policy)
        if one.is_action or one.index in needed:
            needed.update([one.index], *(field.sources for field in one.fields.values()))
    return [one for one in steps if one.index in needed]


@dataclass(slots=True)
class _Container:
    """An object or a list on the way down, with what its contents inherit."""

    value: Any
    schema: Schema
    place: Path
    placed: PlacedRule | None
    leeway: Leeway
    beside: dict[str, Any]
    is_unordered: bool = False
    is_default: bool = False
    in_open_union: bool = False
    disputed: set[str] | None = None


class _StepReader:
    def __init__(self, step: Step, root: Schema, policy: Policy, earlier: list[StepFields]) -> None:
        self._step = step
        self._args = dict(step.args)
        self._root = root
        self._policy = policy
        self._rules = rules_for(policy, step.tool) if policy.rules else []
        self.has_nonce = False
        self._earlier = earlier
        self._variation = not policy.exact
        self._for_agents = self._variation and policy.agents

    def read(self, disputed: set[str] | None) -> Fields:
        """With `disputed`, a simple argument of any other name only counts as a field."""
        schema = schemas.resolve(self._root, self._root)
        args = self._args
        if "#1" in args:
            for position, name in enumerate(schemas.properties(schema), 1):
                if f"#{position}" in args and name not in args:
                    args[name] = args.pop(f"#{position}")
        return self._members(
            _Container(args, schema, (), None, Leeway.WORDING, args, disputed=disputed)
        )

    def _members(self, container: _Container) -> Fields:
        declared = schemas.properties(container.schema)
        undeclared = container.schema.get("additionalProperties")
        fields: Fields = {}
        given = container.value
        if self._for_agents or (self._variation and None in given.values()):
            given = self._without_nulls(container)
        for name, value in given.items():
            self._add(fields, name, value, declared.get(name, undeclared), container)
        # A default gets no defaults of its own: those of a recursive schema would never end.
        if not container.is_default and not declared.keys() <= given.keys():
            described = not self._policy.exact
            left_out = omitted.defaults_for(
                container.schema, given, self._root, described=described
            )
            container.is_default = True  # The members that were given have been read.
            for name, value in left_out.items():
                is_null = value is None and self._variation
                if not (is_null and omitted.erases(value, declared[name], self._root)):
                    self._add(fields, name, value, declared[name], container)
        if self._for_agents and not container.place:
            fields |= self._absent_texts(given, container)
        return fields

    def _without_nulls(self, container: _Container) -> dict[str, Any]:
        """The members, but for those that mean the same as leaving them out."""
        tool = self._step.tool if self._for_agents else None
        return {
            name: value
            for name, value in container.value.items()
            if not omitted.equals_omitted(name, value, container.schema, self._root, tool)
            or self._has_rule((*container.place, name), container)
        }

    def _absent_texts(self, given: dict[str, Any], call: _Container) -> Fields:
        """An empty authored field for each text left out, so that steps keep the same shape."""
        return {
            (name,): Field(Kind.AUTHORED, "absent", (name,), None)
            for name in recognition.absent_texts(self._step.tool, given, call.schema, self._root)
            if not self._has_rule((name,), call)
        }

    def _items(self, container: _Container) -> Fields:
        items: Sequence[Any] = container.value
        read: list[Fields] = [{} for _ in items]
        for index, value in enumerate(items):
            declared = schemas.item_schema(container.schema, index)
            self._add(read[index], index, value, declared, container)
        if container.is_unordered:
            read.sort(key=lists.sort_key)
            if self._for_agents and (by_value := lists.by_value(read)):
                return by_value
        return {(i, *path[1:]): f for i, item in enumerate(read) for path, f in item.items()}

    def _add(
        self, fields: Fields, part: str | int, value: Any, declared: Any, parent: _Container
    ) -> None:
        """Adds the fields at and below one member or item, by their paths from its container."""
        is_agreed = parent.disputed is not None and part not in parent.disputed
        if is_agreed and is_one_field(str(part), value, declared):
            fields[part,] = _UNREAD
            return
        place = (*parent.place, part)
        schema = schemas.narrow(declared, value, self._root)
        placed, is_unordered = self._rule_at(place, parent.placed) if self._rules else (None, False)
        rule = placed.rule if placed else None
        match = rule.match if rule else None
        if isinstance(value, str):
            value = schemas.coerce(value, _NUMBER_SCHEMA if match == "number" else schema)
        if self._policy.exact and match in (None, "number", "text", "authored", "referee"):
            rule, match = _EXACT, "exact"
        if match != "custom" and isinstance(value, _CONTAINER_TYPES):
            # In a union that stays open, any inner string may be an enum member or an id.
            is_open = parent.in_open_union or bool(schemas.branches(schema))
            leeway = Leeway.NONE if is_open else self._leeway(part, schema, parent)
            is_unordered = is_unordered or (not rule and self._is_set(place, value, schema))
            beside = value if isinstance(value, dict) else parent.beside
            container = _Container(
                value,
                schema,
                place,
                placed,
                leeway,
                beside,
                is_unordered,
                parent.is_default,
                is_open,
            )
            if isinstance(value, dict):
                inner, empty = self._members(container), "{}"
            else:
                inner, empty = self._items(container), "[]"
            fields.update(((part, *path), field) for path, field in inner.items())
            if inner or match == "ignore":
                return
            field = Field(Kind.EXACT, empty, place, value)
        elif match == "custom":
            field = whole_field(Kind.CUSTOM, value, place, rule, self._earlier)
        # Even "ignore" leaves a nonce in: a retry with a new one would act twice.
        elif match in (None, "ignore") and type(part) is str and is_nonce(part, value, schema):
            field = self._nonce(value, place)
        elif match == "ignore":
            return
        elif isinstance(value, str):
            field = self._string(value, place, schema, rule, parent)
        else:
            field = scalar_field(value, place, rule, self._earlier)
        field.rule, field.beside = rule, parent.beside
        field.schema = _ANY_MEMBER if parent.in_open_union else schema
        fields[part,] = field

    def _nonce(self, key: str, place: Path) -> Field:
        """One that an earlier step of the plan has used is not new, so it must be equal."""
        self.has_nonce = True
        earlier = (step.fields.get(place) for step in self._earlier)
        is_used = any(field and field.value == key for field in earlier)
        return Field(Kind.EXACT if is_used else Kind.NONCE, f"string:{key}", place, key)

    def _string(
        self, text: str, place: Path, schema: Schema, rule: Rule | None, parent: _Container
    ) -> Field:
        match = rule.match if rule else None
        leeway = self._leeway(place[-1], schema, parent)
        kind, key = string_key(text, place, leeway, match)
        if self._variation and not (rule or parent.in_open_union):
            key = self._address_key(text, place, schema, parent) or key
        if self._variation and not text.isascii() and not key.startswith("string:"):
            text = strings.compose_accents(text)
            kind, key = string_key(text, place, leeway, match)
        if match == "authored":
            return Field(Kind.AUTHORED, key, place, text, kind_if_given=kind)
        if self._for_agents and not (rule or parent.in_open_union):
            tool, leaf = self._step.tool, ArgumentLeaf(place, text, schema, False, parent.beside)
            if recognition.is_authored(tool, leaf):
                return Field(Kind.AUTHORED, key, place, text, kind_if_given=kind)
            is_fetch = self._policy.effect_of(tool) == "fetch"
            if urls.is_url(text) and (is_fetch or names_a_url(leaf.name, schema)):
                return Field(Kind.URL, f"url:{urls.with_plain_host(text)}", place, text)
            if kind is Kind.PROSE and meaning_of(tool, leaf) in _ACTED_ON:
                kind = Kind.EXACT
        return Field(kind, key, place, text)

    def _address_key(
        self, text: str, place: Path, schema: Schema, parent: _Container
    ) -> str | None:
        """A domain has no case, and an IBAN no spaces. A password may look like either."""
        if plain := strings.plain_address(text):
            wanted = Meaning.ADDRESS
        elif "." in text and " " not in text and urls.is_url(text):
            plain, wanted = urls.with_plain_host(text), Meaning.URL
        else:
            return None
        leaf = ArgumentLeaf(place, text, schema, False, parent.beside)
        return f"string:{plain}" if meaning_of(self._step.tool, leaf) is wanted else None

    def _is_set(self, place: Path, value: Any, schema: Schema) -> bool:
        if not self._variation or isinstance(value, dict):
            return False
        tool, name = self._step.tool, place[-1]
        is_set = lists.is_declared_unordered(schema) or (
            self._for_agents
            and isinstance(name, str)
            and lists.is_set_of_names(tool, name, value, schema, self._root)
        )
        return is_set and not lists.pairs_up(place, len(value), schema, self._series)

    @cached_property
    def _series(self) -> list[Series]:
        return list(series_in(self._args, self._root, self._root))

    def _has_rule(self, place: Path, parent: _Container) -> bool:
        return self._rule_at(place, parent.placed)[0] is not None

    def _rule_at(self, place: Path, outer: PlacedRule | None) -> tuple[PlacedRule | None, bool]:
        """The rule for the values at and below a place, and whether a list there is unordered."""
        own = next((one for one in self._rules if one.covers(place)), None)
        if own is None or (outer and own.yields_to(outer)):
            return outer, False
        return (outer, True) if own.rule.match == "unordered" else (own, False)

    def _leeway(self, part: str | int, schema: Schema, parent: _Container) -> Leeway:
        tool, name = self._step.tool, part if isinstance(part, str) else ""
        leeway = min(parent.leeway, leeway_of(tool, name, schema))
        for branch in schemas.branches(schema):
            leeway = min(leeway, leeway_of(tool, name, schemas.resolve(branch, self._root)))
        return leeway
