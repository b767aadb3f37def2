"""A turn that was put to a person, and its stored form."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from typing import Any, Literal, TypeAlias

from spex_agents.chat.request import Request
from spex_agents.errors import StoreError
from spex_agents.gate.store.base import DAY
from spex_agents.plans.model import Step
from spex_agents.verdict import Difference, Ruling, Verdict

ReviewState: TypeAlias = Literal[
    "waiting", "approved", "edited", "declined", "expired", "withdrawn"
]

LET_RUN = ("approved", "edited")

RECORD = "review:"
# Apart from the record, since it is large, private, and deleted as soon as the review ends.
CONVERSATION = "review-conversation:"
RECORD_KEPT_FOR = 7 * DAY
ABANDONED_AFTER = 60.0
"""Seconds without a sign of life from the gate, after which its review counts as withdrawn."""


@dataclass(frozen=True)
class Review:
    """A turn that waits for a person, or that did.

    Attributes:
        id: What `Reviews.approve`, `decline` and `edit` take.
        steps: The calls that the agent proposed.
        verdict: Why they were stopped.
        turn: The id of the turn in the log.
        thread: The conversation, if it has a name.
        by: Who decided.
        note: What they wrote.
        edited_steps: The calls that they put in place of `steps`.
        outcome: Whether the gate then let the calls run. None until it has taken an approval up.
        stopped_because: Why it did not, such as a total that was reached during the wait.
        request: The conversation and the tools. It is empty once the review has ended.
    """

    id: str
    state: ReviewState
    steps: tuple[Step, ...]
    verdict: Verdict
    created: datetime
    expires: datetime
    turn: str
    thread: str | None = None
    by: str | None = None
    note: str | None = None
    edited_steps: tuple[Step, ...] | None = None
    outcome: Literal["allowed", "stopped"] | None = None
    stopped_because: str | None = None
    request: Request = field(default_factory=Request, repr=False)

    def to_json(self) -> dict[str, Any]:
        """Everything but the conversation."""
        return {
            "id": self.id,
            "state": self.state,
            "steps": [step.to_json() for step in self.steps],
            "verdict": self.verdict.to_json(),
            "created": self.created.isoformat(timespec="seconds"),
            "expires": self.expires.isoformat(timespec="seconds"),
            "turn": self.turn,
            "thread": self.thread,
            "by": self.by,
            "note": self.note,
            "edited_steps": self.edited_steps and [step.to_json() for step in self.edited_steps],
            "outcome": self.outcome,
            "stopped_because": self.stopped_because,
        }


def state_of(record: Mapping[str, Any]) -> ReviewState:
    """A gate that was killed could not close its review, so the clock does."""
    state: ReviewState = record["state"]
    gone = record["seen"] + ABANDONED_AFTER
    if state != "waiting" or time.time() < min(record["expires"], gone):
        return state
    return "expired" if record["expires"] <= gone else "withdrawn"


def read_review(record: Any, conversation: Any = None) -> Review:
    try:
        conversation = conversation or {"messages": [], "tools": [], "references": []}
        edited = record.get("edited_steps")
        return Review(
            id=record["id"],
            state=state_of(record),
            steps=_steps(record["steps"]),
            verdict=_verdict(record["verdict"], conversation["references"]),
            created=datetime.fromtimestamp(record["created"], UTC),
            expires=datetime.fromtimestamp(record["expires"], UTC),
            turn=record["turn"],
            thread=record["thread"],
            by=record.get("by"),
            note=record.get("note"),
            edited_steps=_steps(edited) if edited else None,
            outcome=record.get("outcome"),
            stopped_because=record.get("stopped_because"),
            request=Request(conversation["messages"], conversation["tools"]),
        )
    except (KeyError, TypeError, ValueError, AttributeError):
        raise StoreError("a review in the store is damaged") from None


def _steps(steps: list[dict[str, Any]]) -> tuple[Step, ...]:
    return tuple(Step(step["tool"], step["args"]) for step in steps)


def _verdict(data: dict[str, Any], references: list[Any]) -> Verdict:
    names = [one.name for one in fields(Difference)]
    return Verdict(
        data["status"],
        data["score"],
        tuple(Difference(**{n: one[n] for n in names if n in one}) for one in data["differences"]),
        cause=data["cause"],
        reason=data["reason"],
        references=tuple(references),
        on_topic=tuple(data["on_topic"]),
        instead=data["instead"],
        advice=tuple(data["advice"]),
        referee=data.get("referee"),
        ruling=Ruling.from_json(data.get("ruling")),
    )
