"""Writes a turn to the log with its proof. No tool runs without a whole record."""

from dataclasses import replace

from spex_agents.gate.decision import Decision, fault_for, logger
from spex_agents.gate.gate import Gate
from spex_agents.planlog.entries import TurnEntry
from spex_agents.proofs.proof import prove
from spex_agents.verdict import Fault


def record(gate: Gate, decision: Decision, entry: TurnEntry) -> Decision:
    """Gives the decision back, or a block if the turn's record could not be made."""
    if gate.log is None:
        return decision
    try:
        if decision.verdict.cause != "unreadable_plan":
            proof = prove(decision.plan, entry.request, gate.policy, best_effort=True)
            entry = replace(entry, proof=proof.to_json(), policy=gate.policy)
    except Exception as error:
        decision = _without_record(gate, decision, "has no proof", fault_for(error))
        entry = replace(entry, verdict=decision.verdict, action=decision.action)
    try:
        gate.log.append(entry)
    except Exception as error:
        return _without_record(gate, decision, "was not recorded", fault_for(error))
    return decision


def _without_record(gate: Gate, decision: Decision, problem: str, fault: Fault) -> Decision:
    """Blocks a turn whose calls would have run. One that is already blocked keeps its reason."""
    logger.warning("turn %s %s: %s", decision.turn_id, problem, fault.verdict())
    if decision.blocked or not decision.plan.steps or not gate.enforcing:
        return decision
    before = decision.verdict
    verdict = replace(fault.verdict(), usage=before.usage, references=before.references)
    return replace(decision, verdict=verdict, action="blocked")
