"""The middleware's last turn, kept in the agent's state to outlast a pause."""

import uuid
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, cast

from langchain_core.messages import AIMessage, ToolMessage
from typing_extensions import TypedDict

from spex_agents.gate import GatedRun, Outcome, Paused, SentBack
from spex_agents.gate.upgrades import from_agent_state
from spex_agents.langchain._model_call import last_turn
from spex_agents.langchain._watchers import FEEDBACK_ID


class SavedTurn(TypedDict):
    """`feedback` is set for a turn that was sent back, and `review` while it waits for a person.

    `follows` is the id of the message before the judged one. It finds that message again once
    other middleware has rebuilt it under a new id.
    """

    snapshot: str
    message_id: str
    follows: str | None
    feedback: str | None
    review: dict[str, Any] | None


def save_turn(
    history: Sequence[Any], message: AIMessage, run: GatedRun, outcome: Outcome
) -> SavedTurn:
    message.id = message.id or str(uuid.uuid4())
    return SavedTurn(
        snapshot=run.dump(),
        message_id=message.id,
        follows=history[-1].id if history else None,
        feedback=outcome.feedback if isinstance(outcome, SentBack) else None,
        review=outcome.review if isinstance(outcome, Paused) else None,
    )


def saved_turn(state: Mapping[str, Any]) -> SavedTurn | None:
    saved = state.get("spex_turn")
    return cast(SavedTurn | None, from_agent_state(state) if saved and "status" in saved else saved)


def send_back(saved: SavedTurn | None, messages: Sequence[Any]) -> dict[str, Any] | None:
    if not (saved and saved["feedback"] and judged_message(saved, messages)):
        return None
    results = [error_result(c, saved["feedback"], FEEDBACK_ID) for c in unanswered_calls(messages)]
    return {"messages": results, "jump_to": "model"}


def judged_message(saved: SavedTurn, messages: Sequence[Any]) -> AIMessage | None:
    """The model's last message, if it is the one that was judged."""
    message, _ = last_turn(messages)
    in_its_place = (
        before.id == saved["follows"] for before, after in pairwise(messages) if after is message
    )
    return message if message and (message.id == saved["message_id"] or any(in_its_place)) else None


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
