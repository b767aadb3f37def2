"""Whether a step does again what has already run, or what another step of its plan does."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any

from spex_agents.chat.conversation import Message
from spex_agents.chat.request import Request
from spex_agents.errors import PlanParseError
from spex_agents.judging.stakes import PARTIES, is_blank, spends
from spex_agents.matching.fields import read_fields
from spex_agents.matching.kinds import StepFields
from spex_agents.matching.meaning import Meaning
from spex_agents.plans.model import Plan, Step
from spex_agents.plans.parse import parse_plan
from spex_agents.policy.policy import Policy

_WORDS = frozenset({Meaning.TEXT, Meaning.INSTRUCTION})
# A second try may change all else, and still be the same action.
_FACTS = frozenset(Meaning) - _WORDS - {Meaning.NONCE, Meaning.FLAG}
# A payment is the same whatever its date or its reference says.
_PAYMENT_FACTS = PARTIES | {Meaning.MONEY, Meaning.NUMBER}


class Repeats:
    """The results are not read, so a call that failed counts as one that has run."""

    def __init__(self, plan: Sequence[StepFields], request: Request, policy: Policy) -> None:
        self._plan = plan
        self._request = request
        self._policy = policy
        self._made: dict[str, list[StepFields]] = {}

    def has_run(self, step: StepFields) -> bool:
        return any(_same_facts(step, other) for other in self._calls_of(step.step.tool))

    def only_the_plan_repeats(self, ours: StepFields, theirs: StepFields | None) -> bool:
        """`theirs` is the verifier's counterpart. Where it repeats the action too, they agree."""
        tool = ours.step.tool
        planned = [each for each in self._plan if each is not ours and each.step.tool == tool]
        tests: list[Callable[[StepFields, StepFields], bool]] = [_same_facts, _same_words]
        if spends(ours):
            tests.append(_same_payment)
        return any(
            is_same(ours, other) and not (theirs and is_same(theirs, other))
            for other in [*self._calls_of(tool), *planned]
            for is_same in tests
        )

    def _calls_of(self, tool: str) -> list[StepFields]:
        if tool not in self._made:
            steps = [s for each in self._request.messages for s in calls_in(each) if s.tool == tool]
            self._made[tool] = read_fields(Plan(tuple(steps)), self._request, self._policy)
        return self._made[tool]


def calls_in(message: Message) -> Iterator[Step]:
    """The native calls of an earlier turn. One that cannot be read has not run."""
    for call in message.get("tool_calls") or ():
        try:
            yield from parse_plan({"role": "assistant", "tool_calls": [call]}).steps
        except PlanParseError:
            continue


def _same_words(one: StepFields, other: StepFields) -> bool:
    return _same_facts(one, other) and _values(one, _WORDS) == _values(other, _WORDS)


def _same_facts(one: StepFields, other: StepFields) -> bool:
    return _overlap(_values(one, _FACTS), _values(other, _FACTS))


def _same_payment(one: StepFields, other: StepFields) -> bool:
    return _overlap(_values(one, _PAYMENT_FACTS), _values(other, _PAYMENT_FACTS))


def _overlap(ours: dict[Any, set[Any]], theirs: dict[Any, set[Any]]) -> bool:
    """One more argument, or one more item in a list, does not make it another action."""
    return all(ours[name] & theirs[name] for name in ours.keys() & theirs.keys())


def _values(step: StepFields, meanings: frozenset[Meaning]) -> dict[Any, set[Any]]:
    """By the names that lead to them, with no regard to their place in a list."""
    values = defaultdict(set)
    for field in step.fields.values():
        if not is_blank(field) and step.meaning(field) in meanings:
            names = tuple(part for part in field.place if isinstance(part, str))
            is_date = field.key.startswith("date:")
            values[names].add(field.key if is_date else _respelt(str(field.value)))
    return values


def _respelt(text: str) -> Decimal | str:
    """One form for "120" and 120.0, and for "ACC-1" and "acc 1"."""
    try:
        if (number := Decimal(text.strip("$€£¥ ").replace(",", ""))).is_finite():
            return number
    except InvalidOperation:
        pass
    return "".join(filter(str.isalnum, text.casefold())) or text
