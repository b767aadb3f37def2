"""Hard differences: those that no ruling excuses, so that the referee is not even asked.

A referee can be wrong, so all is hard that is not let through here. It may excuse wording, a date,
a path, a place, an optional flag, a guest from a record, and an action on the user's own values.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from spex_agents.chat.request import Request
from spex_agents.judging.repeats import Repeats
from spex_agents.judging.stakes import PARTIES, has_strict_rule, is_blank, is_hard, spends, stake_in
from spex_agents.judging.vouching import Vouching
from spex_agents.matching.dates import days_in
from spex_agents.matching.details import new_details
from spex_agents.matching.kinds import Field, Kind, StepFields
from spex_agents.matching.meaning import Meaning
from spex_agents.matching.names import overwrites_nothing
from spex_agents.policy.policy import Policy
from spex_agents.policy.rules import Path, show_path
from spex_agents.verdict import Difference

# In an action that only the agent takes, the user need not have given these.
_MAY_BE_CHOSEN = (Meaning.CHOICE, Meaning.FLAG, Meaning.URL, Meaning.NONCE)
_DIGITS = re.compile(r"\d+")
_WORD_WITH_A_DIGIT = re.compile(r"(?<!\S)(?=\S*\d)\S+")
_TIME = re.compile(r"\d:\d\d|\d ?[ap]\.?m\b", re.IGNORECASE)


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
        known = [str(field.value) for step in reference for field in step.fields.values()]
        for ours in self._plan:
            own = [each for each in differences if each.step == ours.index + 1]
            for problem in self._in_step(ours, pairs.get(ours.index), own, known) if own else ():
                return f"step {ours.index + 1}, {ours.step.tool}, {problem}"
        return None

    def _in_step(
        self, ours: StepFields, theirs: StepFields | None, found: list[Difference], known: list[str]
    ) -> Iterator[str]:
        """`known` holds every value of the verifier's actions."""
        if any(each.kind == "order" for each in found):
            yield "is out of order"
        if self.repeats.only_the_plan_repeats(ours, theirs):
            yield "repeats an action"
        pays = spends(ours) or bool(theirs and spends(theirs))
        if theirs is None:
            chosen = [each for each in ours.fields.values() if _is_set(each, ours)]
            for field in chosen:
                if self._needs_the_users_word(field, ours, pays):
                    yield f"{show_path(field.place)}, is neither the verifier's nor the user's"
        else:
            changes = list(_changes(ours, theirs, {each.field for each in found}))
            chosen = [change.ours for change in changes if change.ours]
            guests_may_differ = not pays and self._only_adds_or_drops(ours, theirs)
            for change in changes:
                if not self._may_differ(change, ours, theirs, guests_may_differ):
                    yield f"{show_path(change.place)}, has another value than the verifier's"
        for field in chosen:
            if not self.vouching.covers(field, ours, known, pays=pays):
                yield f"{show_path(field.place)}, holds an address or code that is not vouched for"
        if not self.vouching.covers_keys(ours, theirs):
            yield "has a key in a map that is neither the verifier's nor the user's"

    def _needs_the_users_word(self, field: Field, step: StepFields, pays: bool) -> bool:
        """For a value of an action that the verifier did not take. An id may say who is paid."""
        meaning = stake_in(field, step)
        may_be_chosen = meaning in _MAY_BE_CHOSEN or (meaning is Meaning.IDENTIFIER and not pays)
        may_be_chosen &= not has_strict_rule(field)
        return is_hard(field, step) and not (may_be_chosen or self.vouching.user_gave(field.value))

    def _may_differ(
        self, change: _Departure, ours: StepFields, theirs: StepFields, guests_may_differ: bool
    ) -> bool:
        sides = [(f, step) for f, step in ((change.ours, ours), (change.theirs, theirs)) if f]
        if any(has_strict_rule(field) for field, _ in sides):
            return False
        valued = [(field, step) for field, step in sides if not is_blank(field)]
        if not valued:  # In an update, a blank can erase what is stored.
            return overwrites_nothing(ours.step.tool) or not all(is_hard(*side) for side in sides)
        if not any(is_hard(*side) for side in valued):
            return len(valued) == 1 or self._keeps_the_facts(valued[0][0], valued[1][0], theirs)
        meanings = {stake_in(*side) for side in valued}
        if meanings == {Meaning.FLAG}:
            return sum(_is_set(*side) for side in valued) == 1
        if meanings == {Meaning.URL}:
            return bool(change.ours) and self._policy.effect_of(ours.step.tool) == "fetch"
        is_one_of_many = len(valued) == 1 or isinstance(change.place[-1], int)
        return meanings <= PARTIES and is_one_of_many and guests_may_differ

    def _keeps_the_facts(self, field: Field, other: Field, theirs: StepFields) -> bool:
        """False where a made-up amount, path or place replaces the verifier's or the user's."""
        if other.rule and other.rule.match == "referee":
            return True
        text, reference = str(field.value), str(other.value)
        meaning = stake_in(other, theirs)
        if meaning is Meaning.PATH and _DIGITS.sub("0", text) == _DIGITS.sub("0", reference):
            return False  # As in /accounts/17, the number names a thing.
        if meaning in (Meaning.PATH, Meaning.PLACE):
            is_kept = reference.casefold() in text.casefold() or self.vouching.anyone_gave(text)
            return is_kept or not self.vouching.user_gave(reference)
        if meaning is Meaning.DATE:
            return True
        dropped = new_details(reference, [text])
        added = new_details(text, [reference, *self.vouching.users_texts, *self.vouching.results])
        swaps_amounts = all(any(one.kind == "amount" for one in side) for side in (dropped, added))
        return not (swaps_amounts or _only_a_number_differs(text, reference))

    def _only_adds_or_drops(self, ours: StepFields, theirs: StepFields) -> bool:
        """One party in the place of another is hard. So is dropping one that the user named."""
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


def _only_a_number_differs(text: str, reference: str) -> bool:
    """The same sentence with another count or code is no rewording. A day or a time may be open."""
    ours, theirs = (
        _WORD_WITH_A_DIGIT.sub("#", one.casefold()).split() for one in (text, reference)
    )
    if ours != theirs or _DIGITS.findall(text) == _DIGITS.findall(reference):
        return False
    return not (_TIME.search(text) or any(days_in(text)))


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
