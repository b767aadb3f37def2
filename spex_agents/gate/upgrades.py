"""Reads what release 0.2.0 saved with a paused run. Each adapter had a form of its own."""

from collections.abc import Mapping, Sequence
from typing import Any

from spex_agents.canonical import sha256_of
from spex_agents.chat.answers import Call
from spex_agents.chat.request import Request
from spex_agents.gate.approvals import Approvals, Standing, TurnCall, step_for
from spex_agents.gate.outcomes import feedback_text
from spex_agents.gate.state import RunState, call_digest
from spex_agents.plans.model import Step

_STANDINGS: dict[str, Standing] = {
    "allowed": "allowed",
    "approved": "allowed",
    "paused": "waiting",
    "undecided": "waiting",
}


def from_permit(permit: Mapping[str, Any], calls: Sequence[Step], so_far: str | None = None) -> str:
    """The Agents SDK's and Pydantic AI's. It holds only digests of the framework's `calls`.

    The SDK shows its calls one at a time. `so_far` is the turn's snapshot from the earlier ones.
    """
    run, known = dict(permit["run"]), {call_digest(step): step for step in calls}
    standing, unknown = _STANDINGS.get(permit["status"], "blocked"), Step("", {})
    turn = [TurnCall(unknown, standing)] * len(permit["calls"])
    turn += [TurnCall(unknown, standing, built_in=True)] * permit["built_in_calls"]
    declined, approvals = run.pop("declined"), Approvals(permit["turn"] or None, turn)
    state = RunState(**run, declined_digests=declined, approvals=approvals)
    state = RunState.load(so_far) if so_far else state
    for place, digest in enumerate(permit["calls"]):
        if digest in known and state.approvals.calls[place] == (unknown, standing, False):
            state.approvals.calls[place] = TurnCall(known[digest], standing)
    return state.dump()


def declined_in(request: Request, state: RunState) -> list[Step]:
    """The calls behind a permit's digests, so that they are blocked in other spellings too."""
    made = (c["function"] for message in request.messages for c in message.get("tool_calls", ()))
    steps = (step_for(Call(call["name"], call["arguments"])) for call in made)
    return [
        s for s in steps if call_digest(s) in state.declined_digests and s not in state.declined
    ]


def from_receipt(
    receipt: Mapping[str, Any], calls: Sequence[Step], thread: str, message_id: str | None
) -> str:
    """`SpexCallback`'s. Its digests also cover the thread and the message."""
    known = {sha256_of([thread, receipt["turn"], message_id, s.to_json()]): s for s in calls}
    turn = [TurnCall(known[digest], "allowed") for digest in receipt["calls"] if digest in known]
    return RunState(thread=thread, approvals=Approvals(receipt["turn"], turn)).dump()


def from_agent_state(state: Mapping[str, Any]) -> dict[str, Any]:
    """`SpexMiddleware`'s `spex_turn`, as it is saved today."""
    turn = state["spex_turn"]
    standing, text = _STANDINGS.get(turn["status"], "blocked"), turn["explanation"]
    declined = [Step(**step) for step in state.get("spex_declined") or ()]
    had_block = bool(turn["replans"] or turn["verdict"] or declined)
    run = RunState(
        state.get("spex_run") or turn["id"],
        replans=turn["replans"],
        had_block=had_block,
        had_rejection=had_block,
        declined=declined,
        approvals=Approvals(turn["id"], [TurnCall(Step(**s), standing) for s in turn["steps"]]),
    )
    review = {"type": "spex_review", "turn_id": turn["id"], "steps": turn["steps"], "diff": text}
    return {
        "snapshot": run.dump(),
        "message_id": turn["message_id"],
        "follows": turn["follows"],
        "feedback": feedback_text(text) if turn["status"] == "sent_back" else None,
        "review": review | {"verdict": turn["verdict"]} if standing == "waiting" else None,
    }
