"""The pause in which a person decides on a blocked turn."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, Literal, NotRequired, cast

from langchain.agents.middleware.types import ToolCallRequest
from langgraph.types import interrupt
from pydantic import ValidationError, ValidatorFunctionWrapHandler, WrapValidator
from typing_extensions import TypedDict

from spex_agents.gate.calls import covers
from spex_agents.gate.gate import Gate
from spex_agents.langchain._model_call import last_turn
from spex_agents.langchain._saved_turn import DECLINED_ID, SavedTurn, error_result, unanswered_calls
from spex_agents.matching.compare import compare
from spex_agents.planlog.entries import Review
from spex_agents.plans.model import Plan, Step
from spex_agents.policy.policy import Policy

_EXPECTED = (
    'resume with {"type": "approve"}, {"type": "reject"}, {"type": "edit", "edited_action": '
    '{"name": ..., "args": {...}}}, or {"decisions": [...]} with one of these for each call'
)
_REVIEWS: dict[str, Review] = {
    "approve": "person_approved",
    "edit": "person_edited",
    "reject": "person_declined",
    "respond": "person_declined",
}


class EditedAction(TypedDict):
    name: str
    args: dict[str, Any]


class PersonsDecision(TypedDict):
    type: Literal["approve", "edit", "reject", "respond"]
    message: NotRequired[str]
    edited_action: NotRequired[EditedAction]


class PersonsDecisions(TypedDict):
    """The shape that `HumanInTheLoopMiddleware` takes."""

    decisions: list[PersonsDecision]


def ask_person(saved: SavedTurn) -> list[PersonsDecision]:
    """One decision for each step. An unclear answer is refused, and can be given again."""
    steps = saved["steps"]
    question = {
        "type": "spex_review",
        "turn_id": saved["id"],
        "steps": steps,
        "diff": saved["explanation"],
        "verdict": saved["verdict"],
        "action_requests": [
            {"name": step["tool"], "args": step["args"], "description": saved["explanation"]}
            for step in steps
        ],
        "review_configs": [
            {"action_name": step["tool"], "allowed_decisions": list(_REVIEWS)} for step in steps
        ],
    }
    validator = WrapValidator(partial(_one_for_each, len(steps)))
    schema: Any = Annotated[PersonsDecision | PersonsDecisions, validator]
    return cast(list[PersonsDecision], interrupt(question, response_schema=schema))


def _one_for_each(
    calls: int, answer: Any, validate: ValidatorFunctionWrapHandler
) -> list[PersonsDecision]:
    try:
        answer = validate(answer)
    except ValidationError:
        raise ValueError(_EXPECTED) from None
    decisions: list[PersonsDecision] = answer.get("decisions", [answer])
    if any((each["type"] == "edit") != ("edited_action" in each) for each in decisions):
        raise ValueError(f'"edited_action" goes with the type "edit"; {_EXPECTED}')
    if "decisions" not in answer and answer["type"] != "edit":
        decisions *= calls
    if len(decisions) != calls:
        raise ValueError(f"the turn has {calls} calls and needs a decision for each; {_EXPECTED}")
    return decisions


def apply_review(
    gate: Gate, saved: SavedTurn, decisions: list[PersonsDecision], messages: Sequence[Any]
) -> dict[str, Any]:
    """Logs the decisions, and gives the state update that carries them out."""
    steps = list(map(_as_decided, saved["steps"], decisions))
    _log(gate, saved["id"], steps, decisions)
    approved = [s for s, each in zip(steps, decisions, strict=True) if _lets_it_run(each)]
    declined = [s for s, each in zip(steps, decisions, strict=True) if not _lets_it_run(each)]
    if not approved and any(each["type"] == "reject" for each in decisions):
        # The run ends here. Left to plan again, the agent could get the call past the verifier.
        text = _declined_text("this plan, and no call of it was run", decisions[0])
        results = [error_result(call, text) for call in unanswered_calls(messages)]
        return {"spex_turn": {**saved, "status": "declined"}, "messages": results, "jump_to": "end"}
    update: dict[str, Any] = {"spex_turn": {**saved, "status": "approved", "steps": approved}}
    if changes := _changed_messages(saved, decisions, messages):
        update["messages"] = changes
    return update | ({"spex_declined": declined} if declined else {})


def was_declined(request: ToolCallRequest, policy: Policy) -> bool:
    """Whether a person has declined this call in this run, in any spelling that matches it."""
    call = Plan((Step(request.tool_call["name"], request.tool_call["args"]),))
    tools = [request.tool] if request.tool else None
    return any(
        compare(call, Plan((Step(**step),)), tools, policy).verified
        or covers(Step(**step), request.tool_call["name"], request.tool_call["args"])
        for step in request.state.get("spex_declined") or ()
    )


def _lets_it_run(decision: PersonsDecision) -> bool:
    return decision["type"] in ("approve", "edit")


def _as_decided(step: dict[str, Any], decision: PersonsDecision) -> dict[str, Any]:
    edited = decision.get("edited_action")
    return {"tool": edited["name"], "args": edited["args"]} if edited else step


def _log(
    gate: Gate, turn_id: str, steps: list[dict[str, Any]], decisions: list[PersonsDecision]
) -> None:
    groups: dict[tuple[Review, str | None], list[dict[str, Any]]] = {}
    for step, decision in zip(steps, decisions, strict=True):
        groups.setdefault((_REVIEWS[decision["type"]], decision.get("message")), []).append(step)
    for (review, note), alike in groups.items():
        gate.note_review(turn_id, review, alike, note)


def _changed_messages(
    saved: SavedTurn, decisions: list[PersonsDecision], messages: Sequence[Any]
) -> list[Any]:
    """The model's message with the edits in it, and a result for each call that must not run."""
    message, _ = last_turn(messages)
    if message is None:
        return []
    waiting = list(zip(saved["steps"], decisions, strict=True))
    calls, results = [], []
    for call in message.tool_calls:
        # A call that the person did not see is left as it is, and is blocked as it starts.
        seen = next((w for w in waiting if covers(Step(**w[0]), call["name"], call["args"])), None)
        if seen:
            waiting.remove(seen)
            call = {**call, **seen[1].get("edited_action", {})}
            if not _lets_it_run(seen[1]):
                results.append(
                    error_result(call, _declined_text("this call", seen[1]), DECLINED_ID)
                )
        calls.append(call)
    edited = [message.model_copy(update={"tool_calls": calls})] * (calls != message.tool_calls)
    return [*edited, *results]


def _declined_text(what: str, decision: PersonsDecision) -> str:
    note = decision.get("message", "")
    return note if decision["type"] == "respond" else f"A person declined {what}. {note}".strip()
