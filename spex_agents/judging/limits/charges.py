"""What a plan adds to the counts and totals of its run, its thread and its day.

The sums of one period are one JSON value, {measure: {tool: "sum"}}, where the measure is "" for the
number of calls or else a field. They name no limit, so a changed policy keeps them.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, MutableMapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from decimal import Decimal
from functools import reduce
from typing import Any, NamedTuple, TypeAlias
from zoneinfo import ZoneInfo

from spex_agents.canonical import sha256_of
from spex_agents.chat.conversation import Message, own_words
from spex_agents.chat.request import Request
from spex_agents.chat.tools import Schema, tool_name, tool_schemas
from spex_agents.errors import PlanParseError
from spex_agents.judging.limits.breaches import Breaches
from spex_agents.judging.limits.values import Lack, objection_to_value, values_under
from spex_agents.plans.model import Plan, Step
from spex_agents.plans.parse import parse_plan
from spex_agents.policy.limits import EXACT, Limit, amount_as_json, amount_of
from spex_agents.policy.policy import Policy
from spex_agents.policy.rules import show_path
from spex_agents.verdict import Difference

Sums: TypeAlias = MutableMapping[str, Any]
"""By period, such as "day:UTC:2026-03-01"."""

_CALLS = ""
_ZERO = Decimal(0)
_SPANS = {"run": "in one run", "thread": "in one conversation", "day": "in one day"}


class _Cost(NamedTuple):
    step: int
    tool: str
    amount: Decimal


@dataclass(frozen=True, slots=True)
class _Ceiling:
    """One count or total of a limit. `period` is None where no run or thread is named.

    `earlier` is what the conversation shows, by tool. It stands in where there is no sum yet.
    """

    limit: Limit
    measure: str
    most: Decimal
    period: str | None
    costs: tuple[_Cost, ...]
    earlier: dict[str, Decimal]

    def opened_in(self, sums: Sums) -> dict[str, str]:
        by_tool = {} if self.period is None else sums.setdefault(self.period, {})
        found: dict[str, str] = by_tool.setdefault(self.measure, {})
        for tool in (*self.earlier, *(cost.tool for cost in self.costs)):
            found.setdefault(tool, f"{self.earlier.get(tool, _ZERO):f}")
        return found

    def breaches(self, sums: Sums) -> Breaches:
        by_tool = self.opened_in(sums).items()
        used = _sum(Decimal(amount) for tool, amount in by_tool if self.limit.covers(tool))
        for cost in self.costs:
            before, used = used, EXACT.add(used, cost.amount)
            if used > self.most:
                return Breaches.of(self.limit, self._difference(cost, before))
        return Breaches()

    def _difference(self, cost: _Cost, before: Decimal) -> Difference:
        span = _SPANS[self.limit.per]
        if self.measure != _CALLS:
            reason = f"the total would pass the limit of {self.most:f} {span}"
        elif self.most:
            reason = f"more calls than the limit of {self.most} {span}"
        else:
            reason = (
                "every call needs a person's approval" if self.limit.asks else "it is forbidden"
            )
        value = amount_as_json(cost.amount) if self.measure != _CALLS else None
        # What others have spent goes in `reference`, which the agent is never shown.
        used = amount_as_json(before) if before else None
        return Difference(
            "limit", cost.step, None, cost.tool, self.measure or None, value, used, reason
        )


@dataclass(frozen=True, slots=True)
class Charges:
    """All that the limits make of one plan. False if no limit names any of its tools.

    `by_value` are the breaches that need no sums. The methods change `sums`, which must hold
    whatever is known of `periods`.
    """

    by_value: Breaches = field(default_factory=Breaches)
    ceilings: tuple[_Ceiling, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.by_value or self.ceilings)

    @property
    def periods(self) -> list[str]:
        return sorted({ceiling.period for ceiling in self.ceilings if ceiling.period is not None})

    @property
    def needs_history(self) -> bool:
        """Whether a count or a total has nothing but the conversation to go by."""
        return any(ceiling.period is None for ceiling in self.ceilings)

    def check(self, sums: Sums) -> Breaches:
        """Adds nothing. It opens the sums, so that a stopped call never counts as a past one."""
        return sum((ceiling.breaches(sums) for ceiling in self.ceilings), self.by_value)

    def reserve(self, sums: Sums, *, shown: Collection[str] | None = None) -> Breaches:
        """Adds the whole plan to the sums, or else none of it and says why.

        `shown` are the `questions` that a person saw, if one let the plan run. That excuses those,
        and what the calls break by themselves, but no total that was reached without their knowing.
        """
        breaches = self.check(sums)
        if shown is not None:
            breaches = breaches.excusing([*shown, *self.check({}).questions])
        if not breaches:
            self._add(sums, 1)
        return breaches

    def give_back(self, sums: Sums) -> None:
        """Undoes one `reserve` that found no breach."""
        self._add(sums, -1)

    def _add(self, sums: Sums, sign: int) -> None:
        # Limits with one period and one measure share a sum, which a call adds to once.
        costs = {
            (ceiling.period, ceiling.measure, cost.step): (ceiling, cost)
            for ceiling in self.ceilings
            for cost in ceiling.costs
        }
        for ceiling, cost in costs.values():
            by_tool = ceiling.opened_in(sums)
            total = EXACT.fma(sign, cost.amount, Decimal(by_tool[cost.tool]))
            by_tool[cost.tool] = f"{max(total, _ZERO):f}"


def charges_for(
    plan: Plan,
    request: Request,
    policy: Policy,
    *,
    run: str | None = None,
    thread: str | None = None,
    at: datetime | None = None,
) -> Charges:
    """Without a run or a thread, the calls in the conversation are all that count for it.

    `at` is the present by default.
    """
    schemas = tool_schemas(request.tools) if policy.parsed_limits and plan.steps else {}
    by_value, ceilings = Breaches(), []
    for limit in policy.parsed_limits:
        steps = [replace(step, tool=_taken_for(step.tool, limit, schemas)) for step in plan.steps]
        if not any(limit.covers(step.tool) for step in steps):
            continue
        by_value += _by_value(limit, steps, schemas)
        period = _period(limit, run, thread, at)
        before = list(_earlier_steps(limit, request, schemas)) if limit.counts else []
        for measure, most in ((_CALLS, limit.max_calls), (limit.field or "", limit.max_total)):
            if most is not None:
                earlier: dict[str, Decimal] = {}
                for _, tool, amount in _costs(limit, measure, before, schemas):
                    earlier[tool] = EXACT.add(earlier.get(tool, _ZERO), amount)
                costs = tuple(_costs(limit, measure, steps, schemas))
                ceilings.append(_Ceiling(limit, measure, Decimal(most), period, costs, earlier))
    return Charges(by_value, tuple(ceilings))


def _taken_for(name: str, limit: Limit, offered: Collection[str]) -> str:
    """The limit's tool that a client may run for a name that was not offered, such as "Refund"."""
    if name in offered:
        return name
    words = _words(name)
    alike = (tool for tool in offered if limit.covers(tool) and _words(tool)[-1] in words)
    return next(alike, name)


def _words(name: str) -> list[str]:
    return re.split(r"\W+", re.sub("[_-]", "", name.casefold()))


def _by_value(limit: Limit, steps: Sequence[Step], schemas: dict[str, Schema]) -> Breaches:
    differences = [
        Difference("limit", number, None, step.tool, show_path(path), _shown(value), None, reason)
        for number, step in enumerate(steps, 1)
        if limit.field and limit.covers(step.tool)
        for path, value in values_under(limit, step, schemas.get(step.tool, {}))
        if (reason := objection_to_value(limit, value))
    ]
    return Breaches.of(limit, *differences)


def _costs(
    limit: Limit, measure: str, steps: Sequence[Step], schemas: dict[str, Schema]
) -> Iterator[_Cost]:
    for number, step in enumerate(steps, 1):
        if not limit.covers(step.tool):
            continue
        if measure == _CALLS:
            yield _Cost(number, step.tool, Decimal(1))
        else:
            values = values_under(limit, step, schemas.get(step.tool, {}))
            amounts = (amount_of(one.value) or _ZERO for one in values)
            yield _Cost(number, step.tool, _sum(amount for amount in amounts if amount > 0))


def _period(limit: Limit, run: str | None, thread: str | None, at: datetime | None) -> str | None:
    if limit.per == "day":
        zone = UTC if limit.timezone == "UTC" else ZoneInfo(limit.timezone)
        return f"day:{limit.timezone}:{(at or datetime.now(UTC)).astimezone(zone).date()}"
    # A digest, since the name of a thread can be of any length and can be a person's.
    if limit.per == "thread" and thread:
        return f"thread:{sha256_of(thread)}"
    kind = "run" if limit.per == "run" else "thread:unnamed"
    return f"{kind}:{sha256_of(run)}" if run else None


def _earlier_steps(limit: Limit, request: Request, offered: Collection[str]) -> Iterator[Step]:
    """The calls of the limit's tools in the conversation; for a run, since the user spoke."""
    messages = request.messages if limit.per != "day" else []
    for message in messages[_start_of_run(messages) if limit.per == "run" else 0 :]:
        for call in message.get("tool_calls", ()):
            if limit.covers(tool := _taken_for(tool_name(call), limit, offered)):
                with suppress(PlanParseError):  # No tool could have read it either.
                    alone = {"role": "assistant", "content": "", "tool_calls": [call]}
                    for step in parse_plan(alone, request.tools).steps:
                        yield replace(step, tool=tool)


def _start_of_run(messages: Sequence[Message]) -> int:
    """A harness's reminder after a tool result has the user's role, but none of their words."""
    for index in range(len(messages) - 1, 0, -1):
        message, before = messages[index], messages[index - 1]
        if message["role"] == "user" and (before["role"] != "tool" or own_words(message).strip()):
            return index
    return 0


def _sum(amounts: Iterable[Decimal]) -> Decimal:
    return reduce(EXACT.add, amounts, _ZERO)


def _shown(value: Any) -> Any:
    return None if isinstance(value, Lack) else value
