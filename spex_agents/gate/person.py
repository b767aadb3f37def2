"""What a person can decide about the calls that wait, and how that is carried out."""

import json
import time
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeAlias

from spex_agents.canonical import sha256_of
from spex_agents.chat.request import Request
from spex_agents.errors import InputError, PlanRejected
from spex_agents.gate.approvals import Standing, TurnCall
from spex_agents.gate.events import Resolution, ReviewResolved
from spex_agents.gate.gate import Gate
from spex_agents.gate.memory import BlockMemory
from spex_agents.gate.recording import refuse_call
from spex_agents.gate.state import RunState
from spex_agents.judging.limits import APPROVED_IN_VAIN, Charges
from spex_agents.planlog.entries import EventEntry
from spex_agents.plans.model import Step


@dataclass(frozen=True, slots=True, kw_only=True)
class _ByPerson:
    by: str | None = None
    """Who decided. It is logged as given, so take it from your own sign-in."""
    note: str | None = None
    """Their reason, for the log."""

    def __post_init__(self) -> None:
        for name in ("by", "note"):
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(f"{name}: expected text, got {type(value).__name__}")


@dataclass(frozen=True, slots=True)
class Approve(_ByPerson):
    """The call may run once, exactly as the person saw it."""


@dataclass(frozen=True, slots=True)
class Decline(_ByPerson):
    """The call must not run. For the rest of the run it is blocked in any spelling."""

    @property
    def reply(self) -> str:
        """What to give the agent as the call's result. It holds the note."""
        return f"A person declined this call. {self.note or ''}".strip()


@dataclass(frozen=True, slots=True)
class Edit(_ByPerson):
    """Another call may run once in its place. It is not verified, but limits hold for it."""

    args: Mapping[str, Any]
    """All of the new arguments, as JSON values."""
    _: KW_ONLY
    tool: str | None = None
    """The new tool, if that changes too."""


Decision: TypeAlias = Approve | Decline | Edit

_STANDINGS: dict[type, Standing] = {Approve: "approved", Edit: "edited", Decline: "declined"}


def resolve_calls(
    gate: Gate,
    memory: BlockMemory,
    state: RunState,
    decisions: Mapping[int, Decision],
    request: Request | None = None,
) -> Charges:
    """`decisions` are by the call's place in its turn. Gives what was counted towards the limits.

    Raises `PlanRejected`, and leaves the calls waiting, if a decision cannot be logged or what
    was approved breaks a limit that they cannot excuse, or were not shown.
    """
    turn = state.approvals
    decided = {place: _as_decided(turn.calls[place], each) for place, each in decisions.items()}
    running = [call.step for call in decided.values() if call.standing != "declined"]
    declined = [place for place, call in decided.items() if call.standing == "declined"]
    with gate.failing_closed():
        _log(gate, turn.turn_id, decided, decisions)
        charges = turn.charges(running, gate.policy, request)
        calls = [
            [place, call.step.to_json(), call.standing == "declined"]
            for place, call in decided.items()
        ]
        breaches = gate.totals.reserve_approved(
            charges, turn.shown, sha256_of([turn.turn_id, calls])
        )
    if breaches:
        for step in running:
            refuse_call(gate, state, step.tool, step.args, APPROVED_IN_VAIN)
        raise PlanRejected(breaches.applied_to())
    with gate.failing_closed():
        if declined:
            memory.note_declined([turn.calls[place].step for place in declined])
            turn.void(gate.store, declined)
    for place, call in decided.items():
        turn.calls[place] = call
    standings = {call.standing for call in turn.calls}
    if "waiting" not in standings and gate.on_reject != "ask":
        order: tuple[Resolution, ...] = ("declined", "edited", "approved")
        resolution = next(each for each in order if each in standings)
        note_review_ended(gate, state, resolution, [*decisions.values()][-1].by)
    if running and "declined" not in standings:
        memory.note_action()
    return charges


def note_review_ended(gate: Gate, state: RunState, resolution: Resolution, by: str | None) -> None:
    turn = state.approvals
    gate.emit(
        lambda: ReviewResolved(
            **state.ids(turn.turn_id),
            resolution=resolution,
            by=by,
            seconds=time.time() - turn.at,
            in_store=gate.on_reject == "ask",
        )
    )


def _as_decided(call: TurnCall, decision: Decision) -> TurnCall:
    if (standing := _STANDINGS.get(type(decision))) is None:
        raise InputError(f"decision: expected Approve(), Decline() or Edit(...), got {decision!r}")
    if not isinstance(decision, Edit):
        return call._replace(standing=standing)
    try:  # Also a copy, so that a later change to the caller's object approves nothing.
        args = json.loads(json.dumps({**decision.args}, allow_nan=False))
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"args: expected an object of JSON values: {error}") from None
    return TurnCall(replace(call.step, tool=decision.tool or call.step.tool, args=args), standing)


def _log(
    gate: Gate,
    turn_id: str | None,
    decided: Mapping[int, TurnCall],
    decisions: Mapping[int, Decision],
) -> None:
    """One record for all the calls that got the same decision."""
    groups: dict[tuple[str, str | None, str | None], list[Step]] = {}
    for place, call in decided.items():
        key = f"person_{call.standing}", decisions[place].note, decisions[place].by
        groups.setdefault(key, []).append(call.step)
    for (event, note, by), steps in groups.items():
        if gate.log is not None:
            shown = [step.to_json() for step in steps]
            gate.log.append(EventEntry(turn_id, event, shown, note, by))  # type: ignore[arg-type]
