"""The pause in which a person decides on a blocked turn."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, NotRequired, cast

from langgraph.types import interrupt
from pydantic import ValidationError, ValidatorFunctionWrapHandler, WrapValidator
from typing_extensions import TypedDict

from spex_agents.gate import Approve, Decision, Decline, Edit, GatedRun
from spex_agents.gate.approvals import covers
from spex_agents.langchain._model_call import last_turn
from spex_agents.langchain._saved_turn import SavedTurn, error_result, unanswered_calls
from spex_agents.plans.model import Step

_EXPECTED = (
    'resume with {"type": "approve"}, {"type": "reject"}, {"type": "edit", "edited_action": '
    '{"name": ..., "args": {...}}}, or {"decisions": [...]} with one of these for each call'
)
_TYPES = ["approve", "edit", "reject", "respond"]


class EditedAction(TypedDict):
    name: str
    args: dict[str, Any]


class PersonsDecision(TypedDict):
    type: Literal["approve", "edit", "reject", "respond"]
    message: NotRequired[str]
    by: NotRequired[str]
    edited_action: NotRequired[EditedAction]


class PersonsDecisions(TypedDict):
    """The shape that `HumanInTheLoopMiddleware` takes."""

    decisions: list[PersonsDecision]
    by: NotRequired[str]


def ask_person(run: GatedRun, saved: SavedTurn, messages: Sequence[Any]) -> dict[str, Any]:
    """Pauses, and on a resume gives the state update that carries the person's answer out.

    That is done as the answer is validated. LangGraph keeps only a valid one, so an answer that is
    unclear, breaks a limit or cannot be logged can be given again.
    """
    review = saved["review"] or {}
    steps = review["steps"]
    question = review | {
        "action_requests": [
            {"name": step["tool"], "args": step["args"], "description": review["diff"]}
            for step in steps
        ],
        "review_configs": [{"action_name": s["tool"], "allowed_decisions": _TYPES} for s in steps],
    }

    def carry_out(answer: Any, validate: ValidatorFunctionWrapHandler) -> dict[str, Any]:
        return _apply(run, saved, _one_for_each(len(steps), answer, validate), messages)

    schema: Any = Annotated[PersonsDecision | PersonsDecisions, WrapValidator(carry_out)]
    return cast(dict[str, Any], interrupt(question, response_schema=schema))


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
    return [{"by": answer["by"], **each} for each in decisions] if "by" in answer else decisions


def _apply(
    run: GatedRun, saved: SavedTurn, answers: list[PersonsDecision], messages: Sequence[Any]
) -> dict[str, Any]:
    seen = list(zip(run.waiting, answers, strict=True))
    approved = run.resolve(list(map(_decision, answers)))
    update: dict[str, Any] = {"spex_turn": {**saved, "snapshot": run.dump(), "review": None}}
    if not approved and any(each["type"] == "reject" for each in answers):
        # The run ends here. Left to plan again, the agent could find another way to the same end.
        note = answers[0].get("message", "")
        text = f"A person declined this plan, and no call of it was run. {note}".strip()
        results = [error_result(call, text) for call in unanswered_calls(messages)]
        return update | {"messages": results, "jump_to": "end"}
    changes = _changed_messages(seen, messages)
    return update | ({"messages": changes} if changes else {})


def _decision(answer: PersonsDecision) -> Decision:
    by, note = answer.get("by"), answer.get("message")
    if edited := answer.get("edited_action"):
        return Edit(edited["args"], tool=edited["name"], by=by, note=note)
    return (Approve if answer["type"] == "approve" else Decline)(by=by, note=note)


def _changed_messages(
    seen: list[tuple[Step, PersonsDecision]], messages: Sequence[Any]
) -> list[Any]:
    """The model's message with the edits in it, and a result for each call that must not run."""
    message, _ = last_turn(messages)
    if message is None:
        return []
    calls, results = [], []
    for call in message.tool_calls:
        # A call that the person did not see is left as it is, and is blocked as it starts.
        if pair := next(
            (each for each in seen if covers(each[0], call["name"], call["args"])), None
        ):
            seen.remove(pair)
            answer = pair[1]
            call = {**call, **answer.get("edited_action", {})}
            if isinstance(decision := _decision(answer), Decline):
                text = answer.get("message", "") if answer["type"] == "respond" else decision.reply
                results.append(error_result(call, text))
        calls.append(call)
    edited = [message.model_copy(update={"tool_calls": calls})] * (calls != message.tool_calls)
    return [*edited, *results]
