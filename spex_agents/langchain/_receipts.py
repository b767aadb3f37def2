"""Approvals that travel in a checkpoint, so that another process can resume the thread.

A receipt sits in the approved message's `response_metadata`. It is bound to the thread, the message
and each call's arguments, so an edited, added or copied call has none. It is not signed: whoever
can rewrite a checkpoint at will can also rewrite the request that a verifier would read.
"""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from typing import Any

from langchain_core.messages import AIMessage

from spex_agents.canonical import sha256_of
from spex_agents.langchain._model_call import last_turn
from spex_agents.plans.answer import with_custom_input
from spex_agents.plans.model import Step

_KEY = "spex_receipt"


def write_receipt(message: AIMessage, thread: str, turn_id: str, steps: Sequence[Step]) -> None:
    calls = [_digest(thread, turn_id, message, step) for step in steps]
    receipt = {"turn": turn_id, "calls": calls}
    message.response_metadata = {**message.response_metadata, _KEY: receipt}


def read_receipts(state: Any, thread: str) -> Iterator[tuple[str, list[Step]]]:
    """For each conversation in a graph's state, its last turn and the approved calls yet to run."""
    for messages in _lists_in(state):
        message, results = last_turn(messages)
        if message is None or not (receipt := message.response_metadata.get(_KEY)):
            continue
        answered = {result.tool_call_id for result in results}
        unclaimed, steps = list(receipt["calls"]), []
        for call in message.tool_calls:
            step = Step(call["name"], deepcopy(call["args"]), call["id"])
            if (digest := _digest(thread, receipt["turn"], message, step)) in unclaimed:
                unclaimed.remove(digest)
                if step.call_id not in answered:
                    steps.append(step)
        yield receipt["turn"], steps


def _digest(thread: str, turn_id: str, message: AIMessage, step: Step) -> str:
    call = Step(step.tool, with_custom_input(step.args))
    return sha256_of([thread, turn_id, message.id, call.to_json()])


def _lists_in(state: Any) -> list[list[Any]]:
    if isinstance(state, list):
        return [state]
    fields = state if isinstance(state, Mapping) else getattr(state, "__dict__", {})
    return [value for value in fields.values() if isinstance(value, list)]
