"""The callback's snapshots, which travel in a checkpoint so that another process can resume it.

One sits in the approved message's `response_metadata`. It holds only for that message, in its own
thread, so a copy has no approval.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from langchain_core.messages import AIMessage

from spex_agents.gate import Gate, GatedRun
from spex_agents.gate.upgrades import from_receipt
from spex_agents.langchain._model_call import last_turn
from spex_agents.plans.answer import with_custom_input
from spex_agents.plans.model import Step

_KEY = "spex_run"
_KEY_OF_0_2 = "spex_receipt"


def save_on(message: AIMessage, run: GatedRun) -> None:
    saved = {"message": message.id, "snapshot": run.dump()}
    message.response_metadata = {**message.response_metadata, _KEY: saved}


def saved_in(gate: Gate, state: Any, thread: str) -> Iterator[tuple[GatedRun, list[Step]]]:
    """For each conversation in a graph's state, its run and the calls that have no result yet."""
    for messages in _lists_in(state):
        message, results = last_turn(messages)
        if message is None:
            continue
        steps = [Step(c["name"], with_custom_input(c["args"]), c["id"]) for c in message.tool_calls]
        saved, snapshot = message.response_metadata.get(_KEY), None
        if saved and saved["message"] == message.id:
            snapshot = saved["snapshot"]
        elif older := message.response_metadata.get(_KEY_OF_0_2):
            snapshot = from_receipt(older, steps, thread, message.id)
        if snapshot and (run := GatedRun.load(gate, snapshot)).thread == thread:
            answered = {result.tool_call_id for result in results}
            yield run, [step for step in steps if step.call_id not in answered]


def conversation_in(state: Any, call_id: str) -> list[Any]:
    """The messages in a graph's state whose last turn made this call."""
    for messages in _lists_in(state):
        message, _ = last_turn(messages)
        if message and any(call["id"] == call_id for call in message.tool_calls):
            return messages
    return []


def _lists_in(state: Any) -> list[list[Any]]:
    if isinstance(state, list):
        return [state]
    fields = state if isinstance(state, Mapping) else getattr(state, "__dict__", {})
    return [value for value in fields.values() if isinstance(value, list)]
