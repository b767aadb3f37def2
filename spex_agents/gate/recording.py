"""Writes turns, and what follows them, to the log. No tool runs without a whole record."""

import json
import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

from spex_agents.chat.request import Request
from spex_agents.errors import LogError, PlanRejected
from spex_agents.gate.events import CallRefused
from spex_agents.gate.faults import fault_for, logger
from spex_agents.gate.gate import Gate
from spex_agents.gate.state import RunState
from spex_agents.planlog.entries import EventEntry, TurnEntry
from spex_agents.plans.model import Plan
from spex_agents.proofs.proof import prove
from spex_agents.verdict import Verdict

Annotations: TypeAlias = dict[str, dict[str, bool]]

_HINTS = {
    "readOnlyHint": "read_only_hint",
    "destructiveHint": "destructive_hint",
    "openWorldHint": "open_world_hint",
}
# Where MCP itself and each framework keep them.
_PLACES = (
    ("annotations",),
    ("function", "annotations"),
    ("metadata",),
    ("metadata", "annotations"),
    ("metadata", "mcp", "tool", "annotations"),
)


def record_turn(gate: Gate, entry: TurnEntry, plan: Plan) -> TurnEntry:
    """Gives the entry back, or that of a block if the turn's record could not be made."""
    if gate.log is None:
        return entry
    entry = replace(entry, trace_id=_trace_id())
    try:
        if entry.verdict.cause != "unreadable_plan":
            proof = prove(plan, entry.request, gate.policy, best_effort=True)
            entry = replace(entry, proof=proof.to_json(), policy=gate.policy)
    except Exception as error:
        entry = _without_record(gate, entry, plan, "has no proof", error)
    try:
        gate.log.append(entry)
    except Exception as error:
        return _without_record(gate, entry, plan, "was not recorded", error)
    return entry


def refuse_call(gate: Gate, state: RunState, tool: str, args: Any, reason: str) -> PlanRejected:
    """Logs that a call was stopped after its turn's verdict, and gives the error to raise."""
    turn_id = state.approvals.turn_id
    try:
        step = {"tool": tool, "args": json.loads(json.dumps(args, default=_type_name))}
        if gate.log is not None:
            gate.log.append(EventEntry(turn_id, "call_blocked", [step], reason))
    except (LogError, TypeError, ValueError) as error:
        logger.warning("a blocked call was not recorded: %s", error)
    gate.emit(lambda: CallRefused(**state.ids(turn_id), tool=tool, reason=reason))
    return PlanRejected(Verdict("rejected", cause="not_verified", reason=f"{tool}: {reason}"))


def _without_record(
    gate: Gate, entry: TurnEntry, plan: Plan, problem: str, error: Exception
) -> TurnEntry:
    """Blocks a turn whose calls could have run. One that is blocked for good keeps its reason."""
    verdict, before = fault_for(error).verdict(), entry.verdict
    logger.warning("turn %s %s: %s", entry.id, problem, verdict)
    could_run = entry.action != "blocked" or entry.then == "paused"
    if not (could_run and plan.steps and gate.enforcing):
        return entry
    verdict = replace(verdict, usage=before.usage, references=before.references)
    return replace(entry, verdict=verdict, action="blocked", then=None)


def _trace_id() -> str | None:
    """That of the current OpenTelemetry span, if the program has loaded that library."""
    current_span = getattr(sys.modules.get("opentelemetry.trace"), "get_current_span", None)
    span = current_span and current_span().get_span_context()
    return f"{span.trace_id:032x}" if span and span.is_valid else None


def _type_name(value: object) -> str:
    return f"<{type(value).__name__}>"


def annotations_to_log(tools: Iterable[Any], request: Request, plan: Plan) -> Annotations:
    """What MCP servers say of each tool. It is logged for `draft-policy`, and decides nothing.

    A tool is a definition or a framework's object. To keep the log small, a turn that follows a
    tool's result has only those of its own calls.
    """
    follows_result = bool(request.messages) and request.messages[-1]["role"] == "tool"
    called = {step.tool for step in plan.steps}
    found: Annotations = {}
    for tool in tools:
        name = _at(tool, "name") or _at(tool, "function", "name")
        if not isinstance(name, str) or (follows_result and name not in called):
            continue
        for given in filter(None, (_at(tool, *place) for place in _PLACES)):
            for hint, in_python in _HINTS.items():
                # An object that has both names warns when the older one is read.
                names = given if isinstance(given, Mapping) else dir(given)
                value = _at(given, in_python if in_python in names else hint)
                if isinstance(value, bool):
                    found.setdefault(name, {})[hint] = value
    return found


def _at(value: Any, *path: str) -> Any:
    for name in path:
        if value is not None:
            value = value.get(name) if isinstance(value, Mapping) else getattr(value, name, None)
    return value
