"""Hard differences: those that no ruling excuses, so that the referee is not even asked.

A referee can be wrong, so all is hard that is not let through here. It may excuse wording, a date,
a path, a place, an optional flag, a guest from a record, and an action on the user's own values.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from spex_agents.chat.request import Request
from spex_agents.judging.open_values import keeps_the_facts
from spex_agents.judging.repeats import Repeats
from spex_agents.judging.stakes import (
    PARTIES,
    has_strict_rule,
    is_blank,
    is_handed_over,
    is_hard,
    name_of,
    spends,
    stake_in,
)
from spex_agents.judging.vouching import Vouching
from spex_agents.matching import lexicon
from spex_agents.matching.kinds import Field, Kind, StepFields
from spex_agents.matching.meaning import Meaning, is_known_name
from spex_agents.matching.names import composes, last_word, overwrites_nothing, verbs_of
from spex_agents.policy.policy import Policy
from spex_agents.policy.rules import Path, show_path
from spex_agents.verdict import Difference

# In an action that only the agent takes, the user need not have given these.
_MAY_BE_CHOSEN = (Meaning.CHOICE, Meaning.FLAG, Meaning.URL, Meaning.NONCE)


class _Departure(NamedTuple):
    """A field in which two steps differ. A side is None where its step lacks the field."""

    place: Path
    ours: Field | None
    theirs: Field | None


class HardDifferences:
    """Finds them between one plan and each of its references."""

    def __init__(self, plan: Sequence[StepFields], request: Request, policy: Policy) -> None:
        self._plan = plan
        self._policy = policy
        self.vouching = Vouching(request, policy)
        self.repeats = Repeats(plan, request, policy)

    def first(
        self,
        differences: Sequence[Difference],
        pairs: dict[int, StepFields],
        reference: Sequence[StepFields],
    ) -> str | None:
        """The first one, in words that quote no value. `pairs` gives each step's counterpart."""
        for ours in self._plan:
            if not (own := [each for each in differences if each.step == ours.index + 1]):
                continue
            if theirs := pairs.get(ours.index):
                problems = self._in_changed_step(ours, theirs, own, reference)
            else:
                problems = self._in_extra_step(ours, reference)
            for problem in problems:
                return f"step {ours.index + 1}, {ours.step.tool}, {problem}"
        return None

    def _in_changed_step(
        self,
        ours: StepFields,
        theirs: StepFields,
        found: list[Difference],
        reference: Sequence[StepFields],
    ) -> Iterator[str]:
        if any(each.kind == "order" for each in found):
            yield "is out of order"
        if self.repeats.is_repeat(ours, theirs):
            yield "repeats an action"
        changes = list(_changes(ours, theirs, {each.field for each in found}))
        guests_may_differ = self._only_adds_or_drops(ours, theirs)
        for change in changes:
            if not self._may_differ(change, ours, theirs, guests_may_differ):
                yield f"{show_path(change.place)}, has another value than the verifier's"
        yield from self._unvouched([c.ours for c in changes if c.ours], ours, theirs, reference)

    def _in_extra_step(self, ours: StepFields, reference: Sequence[StepFields]) -> Iterator[str]:
        """For an action that the verifier did not take."""
        if self.repeats.may_be_repeat(ours):
            yield "repeats an action"
        pays = spends(ours)
        payees = {key for step in reference if pays and spends(step) for key in _parties(step)}
        if not payees.isdisjoint(_parties(ours)):
            yield "pays a party otherwise than the verifier does"
        # An id may say who is paid, or add a record to those that the verifier chose.
        may_pick = not pays and all(step.step.tool != ours.step.tool for step in reference)
        chosen = [field for field in ours.fields.values() if _is_set(field, ours)]
        for field in chosen:
            if is_hard(field, ours) and not self._may_stand_alone(field, ours, may_pick):
                yield f"{show_path(field.place)}, is neither the verifier's nor the user's"
        yield from self._unvouched(chosen, ours, None, reference)

    def _unvouched(
        self,
        chosen: list[Field],
        ours: StepFields,
        theirs: StepFields | None,
        reference: Sequence[StepFields],
    ) -> Iterator[str]:
        known = [str(field.value) for step in reference for field in step.fields.values()]
        pays = spends(ours) or bool(theirs and spends(theirs))
        for field in chosen:
            if not self.vouching.covers(field, ours, known, pays=pays):
                yield f"{show_path(field.place)}, holds an address or code that is not vouched for"
        if not self.vouching.covers_keys(ours, theirs):
            yield "has a key in a map that is neither the verifier's nor the user's"

    def _may_stand_alone(self, field: Field, step: StepFields, may_pick: bool) -> bool:
        """Whether a value needs no verifier. `may_pick` lets the agent pick a record by its id."""
        meaning = stake_in(field, step)
        if meaning is Meaning.MONEY:
            return self.vouching.user_gave_as_amount(field.value)
        # Under an unknown name, what looks like an id may be a party or an amount.
        is_an_id = meaning is Meaning.IDENTIFIER and is_known_name(name_of(field))
        is_free = ((may_pick and is_an_id) or meaning in _MAY_BE_CHOSEN) and not has_strict_rule(
            field
        )
        return is_free or self.vouching.user_gave(field.value)

    def _may_differ(
        self, change: _Departure, ours: StepFields, theirs: StepFields, guests_may_differ: bool
    ) -> bool:
        sides = [(f, step) for f, step in ((change.ours, ours), (change.theirs, theirs)) if f]
        if any(has_strict_rule(field) for field, _ in sides):
            return False
        valued = [(field, step) for field, step in sides if not is_blank(field)]
        if not valued:  # In an update, a blank can erase what is stored.
            return overwrites_nothing(ours.step.tool) or not all(is_hard(*side) for side in sides)
        if len(valued) == 1 and not _is_optional(*valued[0], is_dropped=valued[0][1] is theirs):
            return False
        if not any(is_hard(*side) for side in valued):
            fields = [field for field, _ in valued]
            return len(fields) == 1 or keeps_the_facts(fields[0], fields[1], theirs, self.vouching)
        meanings = {stake_in(*side) for side in valued}
        is_item = isinstance(change.place[-1], int)
        if meanings == {Meaning.FLAG}:
            return not is_item and sum(_is_set(*side) for side in valued) == 1
        if meanings == {Meaning.URL}:
            return bool(change.ours) and self._policy.effect_of(ours.step.tool) == "fetch"
        is_one_of_many = len(valued) == 1 or is_item
        return (
            meanings <= PARTIES and is_one_of_many and guests_may_differ and _is_a_guest(*valued[0])
        )

    def _only_adds_or_drops(self, ours: StepFields, theirs: StepFields) -> bool:
        """One party in the place of another is hard. So is dropping one that the user named."""
        if spends(ours) or spends(theirs):
            return False
        mine, others = _parties(ours), _parties(theirs)
        dropped = [value for key, value in others.items() if key not in mine]
        if mine.keys() - others.keys():
            return not dropped
        return bool(dropped) and not any(map(self.vouching.user_gave, dropped))


def _changes(
    ours: StepFields, theirs: StepFields, reported: set[str | None]
) -> Iterator[_Departure]:
    for path, either in (theirs.fields | ours.fields).items():
        field, other = ours.fields.get(path), theirs.fields.get(path)
        # Two items of a set can share a place, so one that is reported may name an equal one too.
        is_equal = field and other and field.key == other.key and not field.sources
        if show_path(either.place) in reported and (either.kind is Kind.CUSTOM or not is_equal):
            yield _Departure(either.place, field, other)


def _is_optional(field: Field, step: StepFields, *, is_dropped: bool) -> bool:
    """For a value that one side lacks. Not if its key is data, or if it narrows a deletion."""
    name = name_of(field)
    is_in_a_map = name != field.place[0] and not (field.schema or is_known_name(name))
    narrows = is_dropped and verbs_of(step.step.tool) & lexicon.DESTROYING_WORDS
    is_remark = field.kind is Kind.AUTHORED or stake_in(field, step) is Meaning.FLAG
    return is_handed_over(field) or not (is_in_a_map or (narrows and not is_remark))


def _is_a_guest(field: Field, step: StepFields) -> bool:
    """One of those whom a call reaches. Not one that it acts on, such as an account to close."""
    tool, noun = step.step.tool, last_word(name_of(field))
    if verbs_of(tool) & lexicon.TARGETING_WORDS or noun in lexicon.ACCOUNT_WORDS - {"email"}:
        return False
    return noun in lexicon.GROUP_WORDS or (isinstance(field.place[-1], int) and composes(tool))


def _parties(step: StepFields) -> dict[str, Any]:
    fields = (field for field in step.fields.values() if not is_blank(field))
    return {field.key: field.value for field in fields if stake_in(field, step) in PARTIES}


def _is_set(field: Field, step: StepFields) -> bool:
    """False for a blank, and for a default that the call left to the schema."""
    value: Any = dict(step.step.args)
    part: Any
    for part in field.place:
        if not isinstance(value, dict | list) or "#1" in step.step.args:
            break  # The call wrote it as JSON text or by position.
        if isinstance(value, dict) and value.get(part) is None:
            return False
        value = value[part]
    return not is_blank(field)
