"""What the gate remembers within one run of an agent."""

import uuid
from typing import Any

from spex_agents.canonical import sha256_of
from spex_agents.chat.conversation import Message
from spex_agents.judging.references import INTERRUPTED
from spex_agents.plans.model import Plan
from spex_agents.recent import Recent
from spex_agents.verdict import Verdict

_REMEMBERED_TURNS = 256
_FEEDBACK_OPENING = "No call of this turn was run."


def feedback_text(explanation: str) -> str:
    """The result that each call of a turn gets when the agent is asked for a new plan."""
    return (
        f"{_FEEDBACK_OPENING} An independent check gave: {explanation}\n"
        "Read the request again and make a corrected plan."
    )


class Run:
    """One piece of work, with all its retries and fallbacks.

    A retry is compared with the references that were saved when the first attempt was blocked.
    Asking the verifier again would let repeated attempts pass by chance.

    id: groups the run's turns in the log.
    had_block: after a block, sampling ends and every later turn is checked.
    had_rejection: after a rejection, `unsafe_fail_open` is off for the rest of the run.
    replans: how often the agent was asked for a new plan since its last verified one.
    sampled: by request, whether it was picked for checking. A retry gets the same answer.
    """

    def __init__(self, id: str | None = None, *, replans: int = 0) -> None:
        self.id = id or uuid.uuid4().hex
        self.had_block = self.had_rejection = replans > 0
        self.replans = replans
        self.sampled: Recent[str, bool] = Recent(_REMEMBERED_TURNS)
        self._by_request: Recent[str, tuple[Any, ...]] = Recent(_REMEMBERED_TURNS)
        self._by_plan: Recent[str, tuple[Any, ...]] = Recent(_REMEMBERED_TURNS)
        self._sent_back: Recent[tuple[str | None, ...], bool] = Recent(_REMEMBERED_TURNS)

    def note_block(self, request_key: str, plan: Plan, verdict: Verdict) -> None:
        self.had_block = True
        self.had_rejection |= bool(verdict.status == "rejected" or verdict.differences)
        # Do not save an interrupted look-ahead: with more rounds it might have agreed.
        finished = tuple(reply for reply in verdict.references if INTERRUPTED not in reply)
        if finished and (verdict.status == "rejected" or verdict.differences):
            self._by_request.get_or_make(request_key, lambda: finished)
        if finished and verdict.status == "rejected":
            self._by_plan.put(_plan_key(plan), finished)

    def note_sent_back(self, call_ids: tuple[str | None, ...]) -> None:
        self.replans += 1
        self._sent_back.put(call_ids, True)

    def note_progress(self, verdict: Verdict) -> None:
        """Forgets the rejected plans: one that came too early may be right after these calls."""
        self._by_plan.clear()
        if verdict.verified:  # A read between two bad plans must not reset the count.
            self.replans = 0

    def references_for_request(self, request_key: str) -> tuple[Any, ...]:
        return self._by_request.get(request_key) or ()

    def references_against(self, plan: Plan) -> tuple[Any, ...]:
        """The references that rejected this plan under any prompt. A fallback may use another."""
        return self._by_plan.get(_plan_key(plan)) or ()

    def without_sent_back(self, messages: list[Message]) -> list[Message]:
        """Leaves out each plan that was sent back, so that the verifier never sees it."""
        if not self._sent_back:
            return messages
        kept: list[Message] = []
        index = 0
        while index < len(messages):
            ids = tuple(call["id"] for call in messages[index].get("tool_calls", ()))
            results = messages[index + 1 : index + 1 + len(ids)]
            if ids and self._sent_back.get(ids) and results and all(map(_is_feedback, results)):
                index += len(results)
            else:
                kept.append(messages[index])
            index += 1
        return kept


def _is_feedback(message: Message) -> bool:
    return "tool_call_id" in message and _FEEDBACK_OPENING in message["content"]


def _plan_key(plan: Plan) -> str:
    return sha256_of(sorted(Plan((step,)).sha256 for step in plan.steps))
