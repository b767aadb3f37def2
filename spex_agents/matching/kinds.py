"""A step's fields, in the form in which they are compared."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from spex_agents.canonical import sha256_of
from spex_agents.chat.tools import Schema
from spex_agents.matching.meaning import Meaning, meaning_of
from spex_agents.plans.model import Step
from spex_agents.policy.leaves import ArgumentLeaf
from spex_agents.policy.rules import Path, Rule


class Kind(StrEnum):
    EXACT = "exact"
    NUMBER = "number"
    URL = "url"
    PROSE = "prose"
    AUTHORED = "authored"
    CUSTOM = "custom"
    NONCE = "nonce"


@dataclass(slots=True)
class Field:
    """Equal keys always match. For an exact field, nothing else does.

    `place` and `value` are as the plan wrote them. `sources` are the steps whose results it uses.
    An authored field's value is None for an optional text that the plan leaves out.
    """

    kind: Kind
    key: str
    place: Path
    value: Any
    rule: Rule | None = None
    sources: tuple[int, ...] = ()
    kind_if_given: Kind = Kind.EXACT
    schema: Schema | None = None
    beside: Mapping[str, Any] | None = None

    def as_given(self) -> "Field":
        """An authored field as it is compared where the model did not write the text itself."""
        return replace(self, kind=self.kind_if_given, rule=None)


Fields: TypeAlias = dict[Path, Field]


@dataclass
class StepFields:
    """A step that is no action is compared only because its result feeds one."""

    index: int
    step: Step
    fields: Fields
    has_nonce: bool = False
    is_action: bool = True

    def meaning(self, field: Field) -> Meaning:
        """An optional text that the step leaves out is text."""
        if field.kind is Kind.AUTHORED and field.value is None:
            return Meaning.TEXT
        leaf = ArgumentLeaf(field.place, field.value, field.schema or {}, False, field.beside or {})
        return meaning_of(self.step.tool, leaf)

    @cached_property
    def shape(self) -> frozenset[object]:
        """All that must be equal for two steps to match. What is left has a tolerance."""
        return frozenset([self.step.tool, *shape_of(self.fields)])

    @cached_property
    def identity(self) -> str:
        """The shape as a digest that is the same in every process."""
        return sha256_of([self.step.tool, *sorted(map(ascii, shape_of(self.fields)))])


class Likeness(NamedTuple):
    """A field's score, and the reason to give if it is too low. The reason quotes no value."""

    score: float
    reason: str
    on_topic: bool = False


def shape_of(fields: Fields) -> list[tuple[Path, str]]:
    exact, nonce = Kind.EXACT, Kind.NONCE  # Looking up a member is slow, and this runs often.
    return [
        (path, field.key if field.kind is exact else str(field.kind))
        for path, field in fields.items()
        if field.kind is not nonce
    ]
