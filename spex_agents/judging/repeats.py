"""Whether a step does again what has already run, or what another step of its plan does."""

from collections import defaultdict
from collections.abc import Iterator, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from functools import cached_property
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
_SAME_PAYMENT = 1

# For each path of names in a call, the values there, with no regard to their place in a list.
Values: TypeAlias = dict[tuple[str, ...], set[Decimal | str]]


@dataclass(frozen=True, slots=True)
class _Deed:
    """What a call does, in the parts by which another can be the same."""

    payment: Values | None
    facts: Values
    words: Values
    dates: Values
    payees: Values
    amounts: Values

    @classmethod
    def of(cls, step: StepFields) -> "_Deed":
        payment = _values(step, _PAYMENT_FACTS) if spends(step) else None
        kinds = _FACTS, _WORDS, {Meaning.DATE}, PARTIES, {Meaning.MONEY}
        return cls(payment, *(_values(step, meanings) for meanings in kinds))

    def likeness(self, other: "_Deed") -> int:
        """0 for another action, 1 for the same payment, 2 for its facts, 3 for its words too."""
        if _overlap(self.facts, other.facts):
            return 3 if self.words == other.words else 2
        return int(
            self.payment is not None and _overlap(self.payment, other.payment or other.facts)
        )

    def differs_only_in_date(self, other: "_Deed") -> bool:
        undated = {name: values for name, values in self.facts.items() if name not in self.dates}
        return self.words == other.words and _overlap(undated, other.facts)

    def may_pay_as(self, other: "_Deed") -> bool:
        """By any tool. A name and an account may be one payee, but two accounts are two."""
        ours, theirs = _all_of(self.payees), _all_of(other.payees)
        are_two = ours.isdisjoint(theirs) and {*map(_form, ours)} & {*map(_form, theirs)}
        return bool(_all_of(self.amounts) & _all_of(other.amounts)) and not are_two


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
        return any(map(self._deed_of(step).likeness, self._calls_of(step.step.tool)))

    def is_repeat(self, ours: StepFields, theirs: StepFields) -> bool:
        """For a step that differs from `theirs`, the verifier's.

        The verifier may try an action again too, but a payment only passes then if they agree.
        """
        deed, counterpart = self._deed_of(ours), _Deed.of(theirs)
        made = self._calls_of(ours.step.tool) if deed.payment else []
        return any(deed.likeness(one) > _SAME_PAYMENT for one in made) or any(
            deed.likeness(one) > counterpart.likeness(one) for one in self._others(ours)
        )

    def may_be_repeat(self, ours: StepFields) -> bool:
        """For a step that the verifier did not take, which gets no benefit of the doubt."""
        deed = self._deed_of(ours)
        if any(deed.likeness(one) or deed.differs_only_in_date(one) for one in self._others(ours)):
            return True
        others = (one for tool in self._tools for one in self._others(ours, tool))
        return any(map(deed.may_pay_as, others)) or _lists_an_item_twice(ours)

    @cached_property
    def _tools(self) -> set[str]:
        made = (step.tool for message in self._request.messages for step in calls_in(message))
        return {*self._planned, *made}

    def _deed_of(self, step: StepFields) -> _Deed:
        return self._planned[step.step.tool][step.index]

    def _others(self, ours: StepFields, tool: str | None = None) -> list[_Deed]:
        """The earlier calls of a tool, by default the step's own, and its other planned ones."""
        tool = tool or ours.step.tool
        planned = (deed for index, deed in self._planned[tool].items() if index != ours.index)
        return [*self._calls_of(tool), *planned]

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


def _lists_an_item_twice(step: StepFields) -> bool:
    """As a batch of payments may."""
    batches = (value for value in step.step.args.values() if isinstance(value, list))
    return any(len({*map(str, items)}) < len(items) for items in batches)


def _all_of(values: Values) -> set[Decimal | str]:
    return set().union(*values.values())


def _form(payee: Decimal | str) -> tuple[bool, bool]:
    return "@" in str(payee), any(map(str.isdigit, str(payee)))


def _overlap(ours: Values, theirs: Values) -> bool:
    """One more argument, or one more item in a list, does not make it another action."""
    return all(ours[name] & theirs[name] for name in ours.keys() & theirs.keys())


def _values(step: StepFields, meanings: Set[Meaning]) -> Values:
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
    return "".join(char for char in text.casefold() if char.isalnum() or char == "@") or text
