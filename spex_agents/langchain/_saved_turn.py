"""The middleware's verdict on the last turn, kept in the agent's state to outlast a pause."""

import uuid
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Literal

from langchain.agents.middleware.types import ToolCallRequest
from langchain_core.messages import AIMessage, ToolMessage
from typing_extensions import TypedDict

from spex_agents.gate.calls import covers
from spex_agents.gate.decision import Decision
from spex_agents.gate.run import feedback_text
from spex_agents.langchain._model_call import last_turn
from spex_agents.langchain._watchers import FEEDBACK_ID
from spex_agents.plans.model import Step

DECLINED_ID = "spex-declined-"

Status = Literal["approved", "sent_back", "undecided", "declined"]


class SavedTurn(TypedDict):
    """`explanation` is for the agent when sent back, and for a person when undecided.

    `follows` is the id of the message before the judged one. It finds that message again once
    other middleware has rebuilt it under a new id.
    """

    id: str
    message_id: str
    follows: str | None
    status: Status
    steps: list[dict[str, Any]]
    replans: int
    explanation: str
    verdict: dict[str, Any] | None


def save_turn(
    history: Sequence[Any], message: AIMessage, decision: Decision, replans: int
) -> SavedTurn:
    message.id = message.id or str(uuid.uuid4())
    for_person = decision.then == "paused"
    status: Status = "undecided" if for_person else "sent_back" if decision.then else "approved"
    return SavedTurn(
        id=decision.turn_id,
        message_id=message.id,
        follows=history[-1].id if history else None,
        status=status,
        steps=[step.to_json() for step in decision.plan.steps],
        replans=replans,
        explanation=decision.verdict.explain(reveal_reference=for_person),
        verdict=decision.verdict.to_json() if for_person else None,
    )


def send_back(saved: SavedTurn | None, messages: Sequence[Any]) -> dict[str, Any] | None:
    if not saved or not judged_message(saved, "sent_back", messages):
        return None
    text = feedback_text(saved["explanation"])
    results = [error_result(call, text, FEEDBACK_ID) for call in unanswered_calls(messages)]
    return {"messages": results, "jump_to": "model"}


def approved_step(saved: SavedTurn | None, request: ToolCallRequest) -> Step | None:
    """The step that this call may run as, unless it was edited, added or repeated."""
    if not saved or not (message := judged_message(saved, "approved", request.state["messages"])):
        return None
    steps = [Step(step["tool"], step["args"]) for step in saved["steps"]]
    tool, args = request.tool_call["name"], request.tool_call["args"]
    matching = [step for step in steps if covers(step, tool, args)]
    if not matching:
        return None
    step, (_, results) = matching[0], last_turn(request.state["messages"])
    # A call that a person declined has a result already, and is not one of those to run.
    declined = {result.tool_call_id for result in results if result.id and DECLINED_ID in result.id}
    ids = [
        call["id"]
        for call in message.tool_calls
        if call["id"] not in declined and covers(step, call["name"], call["args"])
    ]
    return step if request.runtime.tool_call_id in ids and len(ids) <= len(matching) else None


def judged_message(saved: SavedTurn, status: Status, messages: Sequence[Any]) -> AIMessage | None:
    """The model's last message, if it is the one that was judged and has this status."""
    message, _ = last_turn(messages)
    if message is None or saved["status"] != status:
        return None
    in_its_place = (
        before.id == saved["follows"] for before, after in pairwise(messages) if after is message
    )
    return message if message.id == saved["message_id"] or any(in_its_place) else None


def unanswered_calls(messages: Sequence[Any]) -> list[Any]:
    """The last turn's calls that have no result. Providers refuse a history with such a call."""
    message, results = last_turn(messages)
    calls = [*message.tool_calls, *message.invalid_tool_calls] if message else []
    answered = {result.tool_call_id for result in results}
    return [call for call in calls if call["id"] not in answered]


def error_result(call: Any, text: str, id_prefix: str = "") -> ToolMessage:
    return ToolMessage(
        text,
        tool_call_id=call["id"] or "",
        name=call["name"],
        status="error",
        id=f"{id_prefix}{uuid.uuid4()}",
    )
