"""A plan as the fields that are hashed."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

from spex_agents.canonical import sha256_of
from spex_agents.chat.request import Request
from spex_agents.chat.tools import Schema, tool_schemas
from spex_agents.plans import schema as schemas
from spex_agents.plans.model import Operation, Plan, Step, StepResult, Variable
from spex_agents.policy.policy import Policy, rules_for
from spex_agents.policy.rules import Path, PlacedRule, Rule
from spex_agents.proofs.frozen import authored, lists, omitted, spellings, urls
from spex_agents.proofs.frozen.names import NO_LEEWAY, WORDING, leeway_of

Hashing: TypeAlias = Literal["exact", "number", "url", "prose", "authored"]


class HashedField(NamedTuple):
    """`place` and `value` are as the plan wrote them. `sources` are the steps that it draws on."""

    kind: Hashing
    key: str
    place: Path
    value: Any
    rule: Rule | None = None
    sources: tuple[int, ...] = ()


HashedFields: TypeAlias = dict[Path, HashedField]


@dataclass
class HashedStep:
    index: int
    step: Step
    fields: HashedFields
    is_action: bool

    @cached_property
    def identity(self) -> str:
        """A digest of all that must be equal for two steps to match."""
        return sha256_of([self.step.tool, *_shape(self.fields)])


def read_steps(plan: Plan, request: Request, policy: Policy, scheme: int) -> list[HashedStep]:
    """The actions, and the steps whose results feed them. The policy has no comparator."""
    tools = tool_schemas(request.tools)
    steps: list[HashedStep] = []
    for index, step in enumerate(plan.steps):
        root, effect = tools.get(step.tool, {}), policy.effect_of(step.tool)
        is_action = (effect == "write" and not policy.is_exempt(step.tool)) or (
            effect == "fetch" and not urls.fetches_typed_addresses(step, root, request)
        )
        fields = _Walk(step, root, policy, steps, scheme).read()
        steps.append(HashedStep(index, step, fields, is_action))
    needed: set[int] = set()
    for one in reversed(steps):
        if one.is_action or one.index in needed:
            needed.update([one.index], *(field.sources for field in one.fields.values()))
    return [one for one in steps if one.index in needed]


@dataclass(slots=True)
class _Holder:
    """An object or a list on the way down, with what its contents inherit."""

    value: Any
    schema: Schema
    place: Path = ()
    placed: PlacedRule | None = None
    leeway: int = WORDING
    is_default: bool = False
    in_union: bool = False


class _Walk:
    def __init__(
        self, step: Step, root: Schema, policy: Policy, earlier: list[HashedStep], scheme: int
    ) -> None:
        self._tool, self._args, self._root = step.tool, dict(step.args), root
        self._policy, self._rules, self._earlier = policy, rules_for(policy, step.tool), earlier
        # Scheme 1 hashes each list, null and accent as it was written.
        self._varies = scheme > 1 and not policy.exact
        self._for_agents = self._varies and policy.agents

    def read(self) -> HashedFields:
        call, args = _Holder(self._args, schemas.resolve(self._root, self._root)), self._args
        for position, name in enumerate(schemas.properties(call.schema) if "#1" in args else (), 1):
            if f"#{position}" in args and name not in args:
                args[name] = args.pop(f"#{position}")
        return self._members(call)

    def _members(self, level: _Holder) -> HashedFields:
        schema, root, tool = level.schema, self._root, self._tool if self._for_agents else None
        given = {
            name: value
            for name, value in level.value.items()
            if not (self._varies and omitted.equals_omitted(name, value, schema, root, tool))
            or self._rule_at((*level.place, name), level)[0]
        }
        fields: HashedFields = {}
        for name, value in given.items():
            fields |= self._below(name, value, schemas.member_schema(schema, name), level)
        if not level.is_default:
            defaults = omitted.defaults_for(schema, given, root, described=not self._policy.exact)
            for name, value in defaults.items():
                declared = schemas.member_schema(schema, name)
                if not (self._varies and omitted.erases(value, declared, root)):
                    fields |= self._below(name, value, declared, replace(level, is_default=True))
        if self._for_agents and not level.place:
            for name in authored.absent_texts(self._tool, given, schema, root):
                if not self._rule_at((name,), level)[0]:
                    fields[name,] = HashedField("authored", "absent", (name,), None)
        return fields

    def _items(self, level: _Holder, is_unordered: bool) -> HashedFields:
        items = [
            self._below(index, value, schemas.item_schema(level.schema, index), level)
            for index, value in enumerate(level.value)
        ]
        if is_unordered:
            items.sort(key=_sort_key)
            if self._for_agents and (by_value := _by_value(items)):
                return by_value
        return {(i, *path[1:]): f for i, item in enumerate(items) for path, f in item.items()}

    def _below(self, part: str | int, value: Any, declared: Any, parent: _Holder) -> HashedFields:
        """The fields at and below one member or item, by their paths from its parent."""
        place, schema = (*parent.place, part), schemas.narrow(declared, value, self._root)
        placed, is_unordered = self._rule_at(place, parent)
        rule = placed.rule if placed else None
        match = rule.match if rule else None
        if isinstance(value, str):
            value = schemas.coerce(value, {"type": "number"} if match == "number" else schema)
        if self._policy.exact and match in (None, "number", "text", "authored"):
            rule = Rule("exact")
        options = [schemas.resolve(branch, self._root) for branch in schemas.branches(schema)]
        name = part if isinstance(part, str) else ""
        leeway = min(parent.leeway, *(leeway_of(self._tool, name, s) for s in (schema, *options)))
        if isinstance(value, dict | list | tuple):
            in_union = parent.in_union or bool(options)
            leeway = NO_LEEWAY if in_union else leeway
            level = _Holder(value, schema, place, placed, leeway, parent.is_default, in_union)
            if isinstance(value, dict):
                inner, empty = self._members(level), "{}"
            else:
                is_unordered = is_unordered or (not rule and self._is_set(level))
                inner, empty = self._items(level, is_unordered), "[]"
            if inner or match == "ignore":
                return {(part, *path): field for path, field in inner.items()}
            return {(part,): HashedField("exact", empty, place, value)}
        if match == "ignore":
            return {}
        if isinstance(value, str):
            return {(part,): self._string(value, place, schema, rule, leeway, parent)}
        return {(part,): self._scalar(value, place, rule)}

    def _string(
        self,
        text: str,
        place: Path,
        schema: Schema,
        rule: Rule | None,
        leeway: int,
        parent: _Holder,
    ) -> HashedField:
        match = rule.match if rule else None
        kind, key = _string_key(text, place, leeway, match)
        if self._varies and not text.isascii() and not key.startswith("string:"):
            text = spellings.compose_accents(text)
            kind, key = _string_key(text, place, leeway, match)
        may_guess = self._for_agents and not (rule or parent.in_union)
        if match == "authored" or (
            may_guess and authored.is_authored(self._tool, place, text, schema, parent.value)
        ):
            kind = "authored"
        elif may_guess and urls.is_url(text):
            is_fetch = self._policy.effect_of(self._tool) == "fetch"
            if is_fetch or urls.names_a_url(place, schema):
                kind, key = "url", f"url:{text}"
        return HashedField(kind, key, place, text, rule)

    def _scalar(self, value: Any, place: Path, rule: Rule | None) -> HashedField:
        is_number = type(value) is int or (isinstance(value, float) and math.isfinite(value))
        if not is_number or (rule and (rule.match == "exact" or rule.absolute or rule.relative)):
            sources: list[int] = []
            key = self._typed_key(value, sources)
            kind: Hashing = "number" if is_number and rule and rule.match != "exact" else "exact"
            return HashedField(kind, key, place, value, rule, tuple(sources))
        whole = round(value)
        if value == whole or abs(value - whole) <= min(1e-15 * abs(whole), 1e-9):
            return HashedField("exact", hex(whole), place, value)
        return HashedField("number", repr(value), place, value)

    def _typed_key(self, value: Any, sources: list[int]) -> str:
        match value:
            case bool() | None:
                return repr(value)
            case int() | float():
                return hex(int(value)) if value % 1 == 0 else repr(value)
            case StepResult(index, path):
                sources.append(index)
                return f"result({self._earlier[index].identity}, {path!a})"
            case Variable(name):
                return f"variable({name!a})"
            case Operation(operator, operands):
                return f"operation({operator!a}, {self._typed_key(operands, sources)})"
            case dict():
                return f"object({self._typed_key(sorted(value.items()), sources)})"
            case list() | tuple():
                return f"[{', '.join(self._typed_key(item, sources) for item in value)}]"
        return ascii(value)

    def _is_set(self, level: _Holder) -> bool:
        name, items, schema = level.place[-1], level.value, level.schema
        is_set = (self._varies and lists.is_declared_unordered(schema)) or (
            self._for_agents
            and isinstance(name, str)
            and lists.is_set_of_names(self._tool, name, items, schema, self._root)
        )
        return is_set and not lists.pairs_up(level.place, len(items), schema, self._partners)

    @cached_property
    def _partners(self) -> list[lists.Partner]:
        return list(lists.series_in(self._args, self._root, self._root))

    def _rule_at(self, place: Path, parent: _Holder) -> tuple[PlacedRule | None, bool]:
        """The rule for the values at and below a place, and whether a list there is unordered."""
        own, outer = next((one for one in self._rules if one.covers(place)), None), parent.placed
        if own is None or (outer and own.yields_to(outer)):
            return outer, False
        return (outer, True) if own.rule.match == "unordered" else (own, False)


def _string_key(text: str, place: Path, leeway: int, match: str | None) -> tuple[Hashing, str]:
    if match == "exact" or (leeway == NO_LEEWAY and match != "text"):
        return "exact", f"string:{text}"
    if str(place[-1]).lower().endswith(("unit", "units")):
        text = spellings.symbol_of(text)
    if match != "text" and spellings.looks_like_code(text):
        return "exact", f"string:{text}"
    if moment := spellings.normal_form(text):
        return "exact", f"date:{moment}"
    folded = spellings.fold(text)
    is_phrase = match == "text" or (leeway == WORDING and folded.count(" ") >= 2)
    return "prose" if is_phrase and 0 < len(folded) <= 1200 else "exact", f"words:{folded}"


def _shape(fields: HashedFields) -> list[str]:
    return sorted(ascii((p, f.key if f.kind == "exact" else f.kind)) for p, f in fields.items())


def _sort_key(item: HashedFields) -> tuple[list[str], list[tuple[str, float, str]]]:
    inner = {path[1:]: field for path, field in item.items()}
    return _shape(inner), sorted(
        (
            ascii(path),
            field.value if field.kind == "number" else 0,
            urls.without_scheme(field.value) if field.kind == "url" else field.key,
        )
        for path, field in inner.items()
    )


def _by_value(items: list[HashedFields]) -> HashedFields | None:
    fields: HashedFields = {}
    seen: Counter[str] = Counter()
    for path, field in (pair for item in items for pair in item.items()):
        if len(path) > 1 or field.kind != "exact" or field.sources:
            return None
        seen[field.key] += 1
        fields[f"{seen[field.key]}:{field.key}",] = field
    return fields
