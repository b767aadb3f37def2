"""What each call of a turn may do, and the spending of its one approval."""

import json
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from spex_agents.chat.answers import Call
from spex_agents.chat.request import Request
from spex_agents.gate.store.base import DAY, Store
from spex_agents.judging.limits import Charges, charges_for
from spex_agents.plans.answer import CUSTOM_INPUT, with_custom_input
from spex_agents.plans.model import Operation, Plan, Step, StepResult, Variable
from spex_agents.policy.policy import Policy

Standing: TypeAlias = Literal["allowed", "blocked", "waiting", "approved", "edited", "declined"]
# Text for a tool that was started with its one argument alone. None if the framework does not say
# which call is starting.
Arguments: TypeAlias = Mapping[str, Any] | str | None

MAY_RUN = ("allowed", "approved", "edited")

_KEPT_FOR = 90 * DAY
_OBJECTIONS = {
    "waiting": "no person has approved this call",
    "declined": "a person declined this call",
    "blocked": "its turn was blocked",
}


class TurnCall(NamedTuple):
    """`built_in` marks a call of a provider's own kind of tool, such as a shell."""

    step: Step
    standing: Standing
    built_in: bool = False


@dataclass(slots=True)
class Approvals:
    """Those of one turn. The store holds which are spent, so any number of copies may exist.

    tools: the definitions that limits need, to count a call that is approved or started again.
    counted_in: the run and the thread that it is then counted in.
    shown: the limits that a person was asked to excuse.
    """

    turn_id: str | None = None
    calls: list[TurnCall] = field(default_factory=list)
    at: float = field(default_factory=time.time)
    tools: list[dict[str, Any]] = field(default_factory=list)
    counted_in: tuple[str | None, str | None] = (None, None)
    shown: Sequence[str] = ()

    def charges(
        self, steps: Sequence[Step], policy: Policy, request: Request | None = None
    ) -> Charges:
        run, thread = self.counted_in
        request = request or Request(tools=self.tools)
        return charges_for(Plan(tuple(steps)), request, policy, run=run, thread=thread)

    def places_of(self, tool: str, args: Arguments, *standings: str) -> list[int]:
        return [
            place
            for place, call in enumerate(self.calls)
            if call.standing in standings
            and (call.built_in if args is None else covers(call.step, tool, args))
        ]

    def objection_to(self, tool: str, args: Arguments) -> str | None:
        """Why the call may not start, but for its approval being spent."""
        if self.places_of(tool, args, *MAY_RUN):
            return None
        reasons = (why for each, why in _OBJECTIONS.items() if self.places_of(tool, args, each))
        return next(reasons, "no verdict covers these arguments")

    def spend(self, store: Store, tool: str, args: Arguments) -> "Approval | None":
        if not (places := self.places_of(tool, args, *MAY_RUN)):
            return None
        with self._spent(store) as spent:
            if (place := next((each for each in places if each not in spent), None)) is None:
                return None
            spent.append(place)
            if is_retry := _failed(place) in spent:
                spent.remove(_failed(place))
        return Approval(self, place, self.calls[place] if is_retry else None)

    def void(self, store: Store, places: list[int]) -> None:
        """For declined calls, so that another copy of the paused run cannot approve them."""
        with self._spent(store) as spent:
            spent += places

    def give_back(self, store: Store, place: int, *, failed: bool) -> None:
        with self._spent(store) as spent:
            if place in spent:
                spent.remove(place)
                spent += [_failed(place)] if failed else []

    @contextmanager
    def _spent(self, store: Store) -> Iterator[list[int | str]]:
        with store.transaction(
            key := f"spent:{self.turn_id}", ttl=_KEPT_FOR, since=self.at
        ) as values:
            yield values.setdefault(key, [])


@dataclass(slots=True)
class Approval:
    """One that was spent as its tool started. `retried` is its call, if that failed before."""

    turn: Approvals
    place: int | None
    retried: TurnCall | None = None

    def give_back(self, store: Store, *, failed: bool) -> None:
        place, self.place = self.place, None  # A second release must not undo a later start.
        if place is not None:
            self.turn.give_back(store, place, failed=failed)


def _failed(place: int) -> str:
    return f"failed {place}"


def step_for(call: Call) -> Step:
    """A framework may hold the same arguments as text or as an object."""
    args = {CUSTOM_INPUT: call.arguments} if call.kind == "custom" else call.arguments or {}
    if isinstance(args, str):
        with suppress(ValueError, RecursionError):
            args = json.loads(args.strip() or "{}", strict=False)
    return Step(call.name, args if isinstance(args, Mapping) else {"#1": args}, call.id)


def covers(step: Step, tool: str, args: Arguments) -> bool:
    """Compares exactly, whatever the policy: a call must not change after its verdict.

    `args` is a string for a tool that was started with its one argument alone.
    """
    if step.tool != tool or args is None:
        return False
    if isinstance(args, str):
        return _same(list(step.args.values()), [args])
    if "__arg1" not in step.args:
        args = with_custom_input(args)
    positional = {f"#{number}": name for number, name in enumerate(args, 1)}
    approved = {positional.get(name, name): value for name, value in step.args.items()}
    return len(approved) == len(step.args) and _same(approved, args)


def _same(approved: Any, actual: Any) -> bool:
    match approved:
        case Variable() | StepResult() | Operation():
            return True  # A text plan left this value to be worked out as it runs.
        case dict():
            return (
                isinstance(actual, Mapping)
                and approved.keys() == actual.keys()
                and all(_same(value, actual[key]) for key, value in approved.items())
            )
        case list():
            return (
                isinstance(actual, list | tuple)
                and len(approved) == len(actual)
                and all(map(_same, approved, actual))
            )
    return isinstance(approved, bool) == isinstance(actual, bool) and bool(approved == actual)
