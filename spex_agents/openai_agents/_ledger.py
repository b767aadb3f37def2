"""Permits and people's decisions, in the run's own record of approvals.

That record is the one part of a run that every hook can reach, that `RunState` saves, and that no
model is shown. A permit is kept there as the message on a rejected tool that does not exist.
"""

import json
from typing import Any

from agents import Agent, FunctionTool, RunContextWrapper, ToolApprovalItem
from agents._tool_identity import get_function_tool_lookup_key_for_tool, has_mcp_approval_policy
from openai.types.responses import ResponseFunctionToolCall

from spex_agents.chat.answers import Call
from spex_agents.gate.permits import Permit, call_digest

_LAST = "last"


def save_permit(context: RunContextWrapper[Any], agent: Agent[Any], permit: Permit) -> None:
    """Under each call, since runs that share a context must not replace each other's permits."""
    text = json.dumps(permit)
    for key in (*permit["calls"], _LAST):
        entry = ToolApprovalItem(agent, {}, _entry_name(key))
        context.reject_tool(entry, always_reject=True, rejection_message=text)


def saved_permit(context: RunContextWrapper[Any], call: Call | None = None) -> Permit | None:
    """That of the last turn that made this call, or of the last turn with any call."""
    text = context.get_rejection_message(_entry_name(call_digest(call) if call else _LAST), _LAST)
    permit: Permit | None = json.loads(text) if text else None
    return permit


def approval_item(
    agent: Agent[Any], tool: FunctionTool, item: ResponseFunctionToolCall
) -> ToolApprovalItem:
    key = get_function_tool_lookup_key_for_tool(tool)
    return ToolApprovalItem(agent, item, tool.name, tool_lookup_key=key)


def approval_status(context: RunContextWrapper[Any], item: ToolApprovalItem) -> bool | None:
    """True if approved, False if rejected, and None if nobody has decided."""
    return context.get_approval_status(
        item.tool_name or "",
        item.call_id or "",
        tool_namespace=item.tool_namespace,
        tool_lookup_key=item.tool_lookup_key,
        current_invocation=item,
    )


def send_back(
    context: RunContextWrapper[Any], tool: FunctionTool, item: ToolApprovalItem, feedback: str
) -> None:
    """The SDK gives a rejected call this message as its result."""
    if has_mcp_approval_policy(tool._mcp_tool_binding):
        context._bind_mcp_request(item)
    context.reject_tool(item, rejection_message=feedback)


def _entry_name(key: str) -> str:
    return f"spex_permit_{key}"
