"""The gate's decision on a turn, in a form that a framework saves with a paused run.

A permit is not signed: whoever can rewrite a saved run can also rewrite the request that a verifier
would read. It holds none of the verifier's values.
"""

import json
import threading
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Literal, Self, TypeAlias, TypedDict

from spex_agents.canonical import sha256_of
from spex_agents.chat.answers import Call
from spex_agents.errors import PlanRejected
from spex_agents.gate.decision import Decision
from spex_agents.gate.gate import Gate
from spex_agents.gate.run import Run
from spex_agents.planlog.entries import Review
from spex_agents.recent import Recent
from spex_agents.threads import off_the_loop

PermitStatus: TypeAlias = Literal["allowed", "paused", "sent_back", "blocked"]

_REMEMBERED_TURNS = 16_384
_SAVED_REPLANS = 16
_BUILT_IN = "built-in"


class SavedRun(TypedDict):
    """`sent_back` holds the call ids of each such turn, and `declined` the digests of calls."""

    id: str
    replans: int
    had_block: bool
    had_rejection: bool
    sent_back: list[list[str | None]]
    declined: list[str]


class Permit(TypedDict):
    """Plain JSON. `calls` holds the digest of each call that was judged.

    `built_in_calls` counts those to a provider's own kinds of tool, such as a shell.
    """

    turn: str
    status: PermitStatus
    calls: list[str]
    built_in_calls: int
    run: SavedRun


class ResumableRun(Run):
    """A run that another process can take up from its last permit."""

    def __init__(self, id: str | None = None) -> None:
        super().__init__(id)
        self.declined: list[str] = []
        self._sent_back_ids: list[list[str | None]] = []

    @classmethod
    def after(cls, permit: Permit) -> Self:
        saved = permit["run"]
        run = cls(saved["id"])
        for call_ids in saved["sent_back"]:
            run.note_sent_back(tuple(call_ids))
        run.replans, run.had_block = saved["replans"], saved["had_block"]
        run.had_rejection = saved["had_rejection"]
        run.declined = list(saved["declined"])
        return run

    def note_sent_back(self, call_ids: tuple[str | None, ...]) -> None:
        super().note_sent_back(call_ids)
        self._sent_back_ids.append(list(call_ids))

    def hide_from_verifier(self, call_ids: tuple[str | None, ...]) -> None:
        """For a plan that an earlier run was sent back with. It costs this run no new plan."""
        self._sent_back.put(call_ids, True)

    def permit_for(self, decision: Decision | None, calls: Sequence[Call]) -> Permit:
        """Without a decision, the calls are blocked."""
        status: PermitStatus = "blocked"
        if decision:
            status = (decision.then or "blocked") if decision.blocked else "allowed"
        return Permit(
            turn=decision.turn_id if decision else "",
            status=status,
            calls=[call_digest(call) for call in calls],
            built_in_calls=sum(call.kind == "built_in" for call in calls),
            run=SavedRun(
                id=self.id,
                replans=self.replans,
                had_block=self.had_block,
                had_rejection=self.had_rejection,
                sent_back=self._sent_back_ids[-_SAVED_REPLANS:],
                declined=self.declined.copy(),
            ),
        )


class StartCheck:
    """Lets each call of a permit start once. Shared by all the runs of one gate."""

    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        self._started: Recent[str, Counter[str]] = Recent(_REMEMBERED_TURNS)
        self._lock = threading.Lock()

    async def admit(self, permit: Permit | None, call: Call, *, approved: bool = False) -> None:
        """Raises `PlanRejected` unless the call may start. `approved` means by a person."""
        with self._gate.failing_closed():
            if not self._gate.guards(call.name):
                return
            reason = objection_to(permit, call, approved=approved)
            digest = call_digest(call)
            if (
                not permit
                or reason
                or not self._spend(permit, digest, permit["calls"].count(digest))
            ):
                raise await self.refuse(permit, call, reason or "this call has already run")
            if permit["status"] == "paused":
                await self._note_review(permit, "person_approved", call)

    async def admit_unidentified(self, permit: Permit | None, tool: str) -> None:
        """For a built-in tool whose framework does not say which call is starting."""
        if permit is None or permit["status"] != "allowed":
            raise await self.refuse(permit, Call(tool, None), "its turn did not pass")
        if not self._spend(permit, _BUILT_IN, permit["built_in_calls"]):
            raise await self.refuse(permit, Call(tool, None), "this call has already run")

    def give_back(self, permit: Permit, call: Call) -> None:
        """For a call that failed or paused itself, and so may be started again."""
        with self._lock:
            started, digest = self._started.get(permit["turn"]), call_digest(call)
            if started and started[digest]:
                started[digest] -= 1

    async def refuse(self, permit: Permit | None, call: Call, reason: str) -> PlanRejected:
        turn_id = permit["turn"] if permit and permit["turn"] else None
        return await off_the_loop(
            partial(self._gate.refuse, call.name, _decoded(call), reason, turn_id)
        )

    async def note_declined(self, run: ResumableRun, permit: Permit, call: Call) -> None:
        """The agent goes on, and must not get the same call past the verifier by asking again."""
        run.declined.append(call_digest(call))
        await self._note_review(permit, "person_declined", call)

    def _spend(self, permit: Permit, key: str, allowed: int) -> bool:
        with self._lock:
            started = self._started.get_or_make(permit["turn"], Counter)
            if started[key] >= allowed:
                return False
            started[key] += 1
            return True

    async def _note_review(self, permit: Permit, review: Review, call: Call) -> None:
        steps = [{"tool": call.name, "args": _decoded(call)}]
        await off_the_loop(partial(self._gate.note_review, permit["turn"], review, steps))


def objection_to(permit: Permit | None, call: Call, *, approved: bool) -> str | None:
    """Why the permit does not let this call start, if it does not."""
    digest = call_digest(call)
    if permit is None or digest not in permit["calls"]:
        return "no verdict covers these arguments"
    if permit["status"] == "paused":
        return None if approved else "no person has approved this call"
    if permit["status"] != "allowed":
        return "its turn was blocked"
    return "a person declined this call" if digest in permit["run"]["declined"] else None


def call_digest(call: Call) -> str:
    return sha256_of([call.name, _decoded(call)])


def review_request(decision: Decision) -> dict[str, Any]:
    """What a person needs to decide on a paused turn. It holds the verifier's values."""
    return {
        "type": "spex_review",
        "turn_id": decision.turn_id,
        "steps": [step.to_json() for step in decision.plan.steps],
        "diff": decision.verdict.explain(reveal_reference=True),
        "verdict": decision.verdict.to_json(),
    }


def _decoded(call: Call) -> Any:
    """A saved run may hold the same arguments as text or as an object."""
    if call.kind == "custom":
        return {"input": call.arguments}
    if isinstance(call.arguments, str) and call.arguments:
        with suppress(ValueError, RecursionError):
            return json.loads(call.arguments)
    return call.arguments or {}
