"""`on_reject="ask"`: a paused turn waits in the store, and comes back allowed or blocked."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import cast

from spex_agents.errors import PlanRejected
from spex_agents.gate.approvals import covers
from spex_agents.gate.deciding import Deciding
from spex_agents.gate.events import Resolution
from spex_agents.gate.faults import fault_for
from spex_agents.gate.gate import on_a_thread
from spex_agents.gate.outcomes import Allowed, Blocked, Outcome, Paused
from spex_agents.gate.person import (
    Approve,
    Decision,
    Decline,
    Edit,
    note_review_ended,
    resolve_calls,
)
from spex_agents.gate.recording import refuse_call
from spex_agents.gate.store import Review
from spex_agents.gate.store.asking import ReviewRequest
from spex_agents.plans.model import Plan
from spex_agents.verdict import Verdict


class WaitForPerson:
    """A caller that is cancelled or interrupted withdraws the review."""

    def __init__(self, deciding: Deciding, paused: Paused) -> None:
        self._deciding, self._paused = deciding, paused
        gate, state = deciding.gate, deciding.state
        self._gate = gate
        # A copy, since another turn of the run may begin during the wait.
        self._state = replace(state, approvals=deciding.approvals)
        self._ending: Review | Exception | None = None
        self._request = ReviewRequest(
            gate.store,
            Plan(paused.calls),
            paused.verdict,
            deciding.check.request,
            turn=paused.turn_id,
            wait=gate.wait,
            thread=state.thread,
            webhook=gate.webhook,
        )

    def outcome(self) -> Outcome:
        with self._waiting():
            self._ending = self._request.ask()
        return self._finish()

    async def aoutcome(self) -> Outcome:
        with self._waiting():
            self._ending = await self._request.aask()
        return await on_a_thread(self._finish)

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        self._deciding.announce_review(self._paused)
        try:
            with self._deciding.stopwatch.stage("waiting"):
                yield
        except Exception as error:
            self._ending = error
        except BaseException:
            note_review_ended(self._gate, self._state, "withdrawn", None)
            self._deciding.announce(self._blocked(self._paused.verdict))
            raise

    def _finish(self) -> Outcome:
        try:
            outcome = self._carry_out(self._ending)
        except PlanRejected as rejection:
            outcome = self._blocked(replace(rejection.verdict, usage=self._paused.verdict.usage))
        self._request.report(None if isinstance(outcome, Allowed) else _why(outcome.verdict))
        self._deciding.announce(outcome)
        return outcome

    def _carry_out(self, review: Review | Exception | None) -> Outcome:
        gate, state, paused, deciding = self._gate, self._state, self._paused, self._deciding
        if not isinstance(review, Review):
            note_review_ended(gate, state, "withdrawn", None)
            return self._blocked(fault_for(review or Exception()).verdict())
        note_review_ended(gate, state, cast(Resolution, review.state), review.by)
        if review.state not in ("approved", "edited", "declined"):
            why = f"no person answered within {gate.wait:g} s"
            for call in paused.calls:
                refuse_call(gate, state, call.tool, call.args, why)
            reason = "; ".join(filter(None, [paused.verdict.reason, why]))
            return self._blocked(replace(paused.verdict, reason=reason))
        decisions = {place: _decision(review, place) for place in range(len(paused.calls))}
        request = deciding.check.request
        deciding.reserved.hold(resolve_calls(gate, deciding.memory, state, decisions, request))
        if review.state == "declined":
            verdict = replace(paused.verdict, status="rejected", cause="declined_by_person")
            return self._blocked(replace(verdict, reason="a person declined it", outage=False))
        calls = tuple(call.step for call in state.approvals.calls)
        return Allowed(paused.turn_id, paused.verdict, calls, edited=review.state == "edited")

    def _blocked(self, verdict: Verdict) -> Blocked:
        turn = self._state.approvals
        turn.calls = [call._replace(standing="blocked") for call in turn.calls]
        return Blocked(self._paused.turn_id, verdict, self._paused.calls)


def _why(verdict: Verdict) -> str:
    limits = [one.explain() for one in verdict.differences if one.kind == "limit"]
    return "; ".join(limits) or verdict.reason or "it could not be carried out"


def _decision(review: Review, place: int) -> Decision:
    edit = review.edited_steps[place] if review.edited_steps else None
    if edit and not covers(review.steps[place], edit.tool, edit.args):
        return Edit(edit.args, by=review.by, note=review.note)
    return (Decline if review.state == "declined" else Approve)(by=review.by, note=review.note)
