"""Carries the gate's snapshots in the run's own record of approvals.

That record is the one part of a run that every hook can reach, that `RunState` saves, and that no
model is shown. A text is kept there as the message on a rejected tool that does not exist.
"""

import json
from collections.abc import Iterable
from typing import Any

from agents import Agent, RunContextWrapper, ToolApprovalItem

from spex_agents.gate import Gate, GatedRun
from spex_agents.gate.state import call_digest
from spex_agents.gate.upgrades import from_permit
from spex_agents.plans.model import Step

_LAST = "last"


def save_run(
    context: RunContextWrapper[Any], agent: Agent[Any], run: GatedRun, calls: Iterable[Step] = ()
) -> None:
    """Each call points to its turn, since runs that share a context each have their own."""
    entries = {f"spex_turn_{key}": run.turn_id for key in (*map(call_digest, calls), _LAST)}
    for name, text in {**entries, f"spex_run_{run.turn_id}": run.dump()}.items():
        entry = ToolApprovalItem(agent, {}, name)
        context.reject_tool(entry, always_reject=True, rejection_message=text)


def saved_run(
    gate: Gate,
    context: RunContextWrapper[Any],
    call: Step | None = None,
    made: Iterable[Step] = (),
    thread: str | None = None,
) -> GatedRun | None:
    """The run after the last turn that made this call, or after the last turn with any call.

    Only a run that release 0.2.0 paused needs `made`, its calls, and `thread`.
    """
    key = call_digest(call) if call else _LAST
    turn = context.get_rejection_message(f"spex_turn_{key}", _LAST)
    permit = json.loads(context.get_rejection_message(f"spex_permit_{key}", _LAST) or "{}")
    turn = turn or permit.get("turn")
    snapshot = context.get_rejection_message(f"spex_run_{turn}", _LAST)
    if permit and permit["turn"] == turn:
        snapshot = from_permit(permit, [call] if call else list(made), snapshot)
    return GatedRun.load(gate, snapshot, thread=thread) if snapshot else None


def approval_status(context: RunContextWrapper[Any], item: ToolApprovalItem) -> bool | None:
    """True if approved, False if rejected, and None if nobody has decided."""
    return context.get_approval_status(
        item.tool_name or "",
        item.call_id or "",
        tool_namespace=item.tool_namespace,
        tool_lookup_key=item.tool_lookup_key,
        current_invocation=item,
    )
