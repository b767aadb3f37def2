"""What a person is shown of a paused call, and how their decision reaches the gate."""

from typing import Any

from agents import RunState, ToolApprovalItem
from openai.types.responses import ResponseFunctionToolCall

from spex_agents.errors import InputError
from spex_agents.gate import Decision, Decline, Edit
from spex_agents.gate.approvals import step_for
from spex_agents.openai_agents._compat import owner_of
from spex_agents.openai_agents._guard import GuardedAgent
from spex_agents.openai_agents._saved_runs import save_run, saved_run
from spex_agents.openai_agents._translate import call_of


def review_for(interruption: ToolApprovalItem) -> dict[str, Any] | None:
    """Why the gate paused this call, for the person who decides. Never show it to the agent.

    None if the tool asked for approval by itself, or if the gate that paused it has another store.
    """
    agent = interruption.agent
    return agent.spex.checks.review_for(interruption) if isinstance(agent, GuardedAgent) else None


def resolve(state: RunState[Any, Any], interruption: ToolApprovalItem, decision: Decision) -> None:
    """`state.approve` or `state.reject` for a call that the gate paused, with who decided.

    It also takes an `Edit` of the arguments. Raises `PlanRejected` if the decision cannot be logged
    or breaks a limit, and the call then still waits.
    """
    context, item = owner_of(state, interruption)
    agent, run = item.agent, None
    if isinstance(agent, GuardedAgent) and isinstance(item.raw_item, ResponseFunctionToolCall):
        call = step_for(call_of(item.raw_item))
        run = context and saved_run(agent.spex.checks.gate, context, call)
    if not (context and run and run.waits_for(call)):
        raise InputError("interruption: the gate is not waiting for a decision on this call")
    if isinstance(decision, Edit) and decision.tool not in (None, call.tool):
        raise InputError("decision: under the Agents SDK, an edit cannot change the tool")
    run.resolve(decision, call)
    save_run(context, agent, run, [call])
    if isinstance(decision, Decline):
        state.reject(interruption, rejection_message=decision.reply)
    else:
        state.approve(interruption)
