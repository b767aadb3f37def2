"""A verifier's later calls, without those that only repeat an action that it has proposed.

The verifier's actions never run, so it may propose one again, perhaps reworded. Counting both
calls would approve a double payment.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

from spex_agents.chat.request import Request
from spex_agents.matching import lexicon
from spex_agents.matching.authored.changes import changed_fact
from spex_agents.matching.authored.topic import MAX_TOPIC_CHARACTERS
from spex_agents.matching.fields import read_fields
from spex_agents.matching.kinds import Field, Kind, StepFields
from spex_agents.matching.meaning import Meaning
from spex_agents.matching.names import acquires, last_word, moves_money
from spex_agents.matching.scoring import Scorer
from spex_agents.plans.model import Plan, Step
from spex_agents.policy.policy import Policy
from spex_agents.policy.rules import Path

_PAYEES = {Meaning.PARTY, Meaning.ADDRESS}
_DETAILS_OF_A_PAYMENT = {Meaning.TEXT, Meaning.FLAG, Meaning.CHOICE}


@dataclass
class _Attempt:
    read: StepFields

    @cached_property
    def meanings(self) -> dict[Path, Meaning]:
        return {path: self.read.meaning(field) for path, field in self.read.fields.items()}

    @cached_property
    def pays(self) -> bool:
        tool = self.read.step.tool
        return moves_money(tool) or acquires(tool) or Meaning.MONEY in self.meanings.values()

    @cached_property
    def facts(self) -> frozenset[tuple[Path, str]]:
        """The key of each field that is more than wording."""
        fields = self.read.fields.items()
        return frozenset((path, one.key) for path, one in fields if not self._is_wording(path, one))

    def _is_wording(self, path: Path, field: Field) -> bool:
        if field.kind in (Kind.AUTHORED, Kind.PROSE, Kind.NONCE):
            return True
        meaning = self.meanings[path]
        if not self.pays or meaning is Meaning.TEXT:
            return meaning is Meaning.TEXT
        # Beside a payee, words such as a reference describe the payment, and do not pick it out.
        is_words = isinstance(field.value, str) and not any(map(str.isdigit, field.value))
        describes = meaning in _DETAILS_OF_A_PAYMENT | {Meaning.UNKNOWN} or (
            last_word(str(field.place[-1])) in lexicon.NUMBERING_WORDS
        )
        has_payee = not _PAYEES.isdisjoint(self.meanings.values())
        return describes and has_payee and (is_words or meaning is Meaning.FLAG)

    def has_the_facts_of(self, other: "_Attempt") -> bool:
        """A second try at a payment may also add an argument, or drop one."""
        ours, theirs = self.facts, other.facts
        return ours <= theirs or theirs <= ours if self.pays else ours == theirs

    def is_for_something_else(self, other: "_Attempt") -> bool:
        """As payments with the memos "Invoice 101" and "Invoice 102" are."""
        texts = (
            (field.value, twin.value)
            for path, field in self.read.fields.items()
            if (twin := other.read.fields.get(path))
            and field.key != twin.key
            and field.kind is not Kind.NONCE
        )
        return self.pays and any(
            all(isinstance(text, str) and len(text) <= MAX_TOPIC_CHARACTERS for text in pair)
            and changed_fact(*pair)
            for pair in texts
        )


class Proposals:
    """The verifier's calls so far. `plan` is the solver's, and decides which try of two is kept."""

    def __init__(self, plan: Plan, request: Request, policy: Policy) -> None:
        self.steps: list[Step] = []
        self._plan, self._request, self._policy = plan, request, policy
        self._scorer = Scorer(request, policy)
        self._seen: set[str] = set()
        self._indexed = 0
        # Earlier actions and their places in `steps`: by shape, by each fact, and by all facts.
        self._index: defaultdict[Hashable, dict[int, _Attempt]] = defaultdict(dict)
        self._layouts: set[frozenset[Path]] = set()

    def add_round(self, steps: Sequence[Step]) -> None:
        """Calls of one round are never retries of each other."""
        if not self.steps:
            self.steps += steps
            return
        for place in range(self._indexed, len(self.steps)):
            self._remember(place)
        self._indexed = len(self.steps)
        for step in steps:
            if _name(step) not in self._seen:
                self._add(step)

    def _remember(self, place: int) -> None:
        if attempt := _attempt(self.steps[place], self._request, self._policy):
            self._seen.add(_name(attempt.read.step))
            self._layouts.add(frozenset(path for path, _ in attempt.facts))
            keys: list[Hashable] = [attempt.read.shape, attempt.facts, *attempt.facts]
            for key in keys:
                self._index[attempt.read.step.tool, key][place] = attempt

    def _add(self, step: Step) -> None:
        attempt = _attempt(step, self._request, self._policy)
        first_tries = self._first_tries(attempt) if attempt else {}
        if not (attempt and first_tries) or self._is_another_action(attempt, first_tries.values()):
            self.steps.append(step)
        elif self._is_planned(attempt):
            # The two tries are one action, so this one may only stand in for the other.
            for place, first in first_tries.items():
                if self.steps[place] is first.read.step and not self._is_planned(first):
                    self.steps[place] = step
                    break

    def _first_tries(self, attempt: _Attempt) -> dict[int, _Attempt]:
        def under(key: Hashable) -> dict[int, _Attempt]:
            return self._index.get((attempt.read.step.tool, key), {})

        alike = under(attempt.read.shape) | min(map(under, attempt.facts), key=len, default={})
        for paths in self._layouts:
            alike |= under(frozenset(fact for fact in attempt.facts if fact[0] in paths))
        return {
            place: other
            for place, other in alike.items()
            if (attempt.has_the_facts_of(other) and not attempt.is_for_something_else(other))
            or self._matches(attempt, other)
        }

    def _is_another_action(self, attempt: _Attempt, first_tries: Collection[_Attempt]) -> bool:
        """As a second task or message is, if the solver's plan tells it from the first."""
        if attempt.pays:
            return False
        planned = self._planned[attempt.read.shape]
        if sum(one.read.step == attempt.read.step for one in planned) == 1:
            return all(_differ_beyond_remarks(attempt.read, one.read) for one in first_tries)
        return Meaning.NUMBER not in attempt.meanings.values() and any(
            self._matches(one, attempt)
            and not any(self._matches(one, first) for first in first_tries)
            for one in planned
        )

    @cached_property
    def _planned(self) -> defaultdict[Hashable, list[_Attempt]]:
        by_shape: defaultdict[Hashable, list[_Attempt]] = defaultdict(list)
        for one in read_fields(self._plan, self._request, self._policy):
            by_shape[one.shape].append(_Attempt(one))
        return by_shape

    def _is_planned(self, attempt: _Attempt) -> bool:
        return any(self._matches(one, attempt) for one in self._planned[attempt.read.shape])

    def _matches(self, ours: _Attempt, theirs: _Attempt) -> bool:
        return self._scorer.step(ours.read, theirs.read) >= self._policy.threshold


def is_retry(step: Step, earlier: Step, request: Request, policy: Policy) -> bool:
    """For two actions of one tool. A payment is one whatever its memo says."""
    ours, theirs = (_attempt(one, request, policy) for one in (step, earlier))
    if ours and theirs and ours.pays and ours.has_the_facts_of(theirs):
        return True
    proposals = Proposals(Plan((step, step)), request, policy)
    for one in (earlier, step):
        proposals.add_round([one])
    return len(proposals.steps) == 1


def _attempt(step: Step, request: Request, policy: Policy) -> _Attempt | None:
    """None for a step that is no action."""
    return next(map(_Attempt, read_fields(Plan((step,)), request, policy)), None)


def _name(step: Step) -> str:
    return Plan((step,)).sha256


def _differ_beyond_remarks(ours: StepFields, theirs: StepFields) -> bool:
    keys = [{path: field.key for path, field in one.fields.items()} for one in (ours, theirs)]
    return any(
        keys[0].get(path) != keys[1].get(path)
        and field.kind is not Kind.NONCE
        and last_word(str(field.place[-1])) not in lexicon.EXPLAINING_WORDS
        for path, field in (theirs.fields | ours.fields).items()
    )
