"""Whether a step does again what has already run, or what another step of its plan does."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import TypeAlias

from spex_agents.chat.conversation import Message
from spex_agents.chat.request import Request
from spex_agents.errors import PlanParseError
from spex_agents.judging.stakes import PARTIES, is_blank, spends, stake_in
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


# For each path of names in a call, the values there, with no regard to their place in a list.
Values: TypeAlias = dict[tuple[str, ...], set[Decimal | str]]


@dataclass(frozen=True, slots=True)
class _Deed:
    """What a call does, in the three degrees by which another can be the same."""

    payment: Values | None
    facts: Values
    words: Values

    @classmethod
    def of(cls, step: StepFields) -> "_Deed":
        payment = _values(step, _PAYMENT_FACTS) if spends(step) else None
        return cls(payment, _values(step, _FACTS), _values(step, _WORDS))

    def likeness(self, other: "_Deed") -> int:
        """0 for another action, 1 for the same payment, 2 for its facts, 3 for its words too."""
        if _overlap(self.facts, other.facts):
            return 3 if self.words == other.words else 2
        return int(
            self.payment is not None and _overlap(self.payment, other.payment or other.facts)
        )


class Repeats:
    """The results are not read, so a call that failed counts as one that has run."""

    def __init__(self, plan: Sequence[StepFields], request: Request, policy: Policy) -> None:
        self._request = request
        self._policy = policy
        self._planned: dict[str, dict[int, _Deed]] = defaultdict(dict)
        for each in plan:
            self._planned[each.step.tool][each.index] = _Deed.of(each)
        self._made: dict[str, list[_Deed]] = {}

    def has_run(self, step: StepFields) -> bool:
        deed = self._planned[step.step.tool][step.index]
        return any(map(deed.likeness, self._calls_of(step.step.tool)))

    def only_the_plan_repeats(self, ours: StepFields, theirs: StepFields | None) -> bool:
        """`theirs` is the verifier's counterpart. Where it repeats the action too, they agree."""
        planned = self._planned[ours.step.tool]
        deed, counterpart = planned[ours.index], theirs and _Deed.of(theirs)
        others = [each for each in planned.values() if each is not deed]
        return any(
            deed.likeness(other) > (counterpart.likeness(other) if counterpart else 0)
            for other in [*self._calls_of(ours.step.tool), *others]
        )

    def _calls_of(self, tool: str) -> list[_Deed]:
        if tool not in self._made:
            steps = [s for each in self._request.messages for s in calls_in(each, tool)]
            read = read_fields(Plan(tuple(steps)), self._request, self._policy)
            self._made[tool] = list(map(_Deed.of, read))
        return self._made[tool]


def calls_in(message: Message, tool: str | None = None) -> Iterator[Step]:
    """The native calls of an earlier turn, or those of one tool. An unreadable one has not run."""
    for call in message.get("tool_calls") or ():
        if tool in (None, (call.get("custom") or call["function"])["name"]):
            with suppress(PlanParseError):
                yield from parse_plan({"role": "assistant", "tool_calls": [call]}).steps


def _overlap(ours: Values, theirs: Values) -> bool:
    """One more argument, or one more item in a list, does not make it another action."""
    return all(ours[name] & theirs[name] for name in ours.keys() & theirs.keys())


def _values(step: StepFields, meanings: frozenset[Meaning]) -> Values:
    values: Values = defaultdict(set)
    for field in step.fields.values():
        if not is_blank(field) and stake_in(field, step) in meanings:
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
