"""What the store holds of a run's blocks, so that asking again cannot wear a rejection down.

Models vary, so a bad plan that is put to the verifier often enough would pass by chance. A retry is
compared with the references that blocked the first attempt instead.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from typing import Any, TypedDict

from spex_agents.canonical import sha256_of
from spex_agents.chat.conversation import Message
from spex_agents.chat.request import Request
from spex_agents.errors import StoreError
from spex_agents.gate.faults import logger
from spex_agents.gate.nesting import OuterRun
from spex_agents.gate.outcomes import NOT_RUN
from spex_agents.gate.repeats import is_alike, objections, unanswered_calls
from spex_agents.gate.state import RunState
from spex_agents.gate.store.base import DAY, Store
from spex_agents.judging.references import INTERRUPTED
from spex_agents.plans.model import Plan, Step
from spex_agents.verdict import Ruling, Verdict

_KEPT_FOR = 30 * DAY
# Without an early end, one wrong reply of the verifier would block a daily request for ever.
RETRY_SECONDS = 600.0
_SAVED_BLOCKS = 32
_SAVED_REPLANS = 64


class SavedBlock(TypedDict):
    """`objections` are emptied once the plan may have become right. See `objections`."""

    request: str
    references: list[Any]
    objections: list[str]


class BlockMemory:
    """An honest run only ever reads it, once for each turn that has calls."""

    def __init__(self, store: Store, state: RunState, key: str | None = None) -> None:
        self._store = store
        self._state = state
        self._key = f"blocks:{sha256_of(key or state.id)}"
        self._outermost = state
        self.is_shared = store.shared

    def within(self, outer: OuterRun | None) -> "BlockMemory":
        """An inner run shares the outermost run's memory, so handing on earns no new verdict."""
        if outer is None:
            return self
        memory, around = copy(outer.memory), outer.memory._state
        memory._state = self._state
        self._learn(around.had_block, around.had_rejection, around.refusals, around.declined)
        return memory

    def withheld(self) -> list[Step]:
        """What a person has declined, and what they have not approved of an outer run's turn.

        A framework may tell of a decline only once the approved calls beside it have run.
        """
        around = () if self._outermost is self._state else self._outermost.approvals.calls
        return [*self._state.declined, *(c.step for c in around if c.standing == "waiting")]

    def recall(self) -> list[SavedBlock]:
        """Also brings the run up to date with blocks that its snapshot lacks. It may raise."""
        if (saved := self._store.get(self._key)) is None:
            return []
        self._outermost.id = saved["run"]
        declined = [Step(**step) for step in saved["declined"]]
        self._learn(saved["had_block"], saved["had_rejection"], saved["refusals"], declined)
        return list(saved["blocks"])

    def note_block(self, request_key: str, plan: Plan, verdict: Verdict) -> None:
        is_rejected = verdict.status == "rejected"
        self._state.had_block = True
        self._state.had_rejection |= is_rejected or bool(verdict.differences)
        # Do not save an interrupted look-ahead: with more rounds it might have agreed.
        finished = [reply for reply in verdict.references if INTERRUPTED not in reply]
        # Nor is a limit or a person's word an objection of the verifier's.
        stands = is_rejected and verdict.cause not in ("over_limit", "declined_by_person")
        block = SavedBlock(
            request=request_key,
            references=finished,
            objections=sorted(objections(verdict, plan)) if stands else [],
        )
        with self._changing() as blocks:
            if finished and (is_rejected or verdict.differences) and block not in blocks:
                blocks[:] = [*blocks, block][-_SAVED_BLOCKS:]

    def note_action(self) -> None:
        """A plan that came too early may be right after an action."""
        with self._changing() as blocks:
            for block in blocks:
                block["objections"] = []

    def note_reads(self, reads: Sequence[Step], request: Request) -> None:
        """A read earns a new verdict only if the verifier had wanted it and got no result."""
        with self._changing() as blocks:
            for block in blocks:
                wanted = (
                    s for each in block["references"] for s in unanswered_calls(each, request)
                )
                if any(is_alike(step, read) for step in wanted for read in reads):
                    block["objections"] = []

    def note_declined(self, steps: Sequence[Step]) -> None:
        self._state.had_block = self._state.had_rejection = True
        self._state.declined += steps
        with self._changing():
            pass

    def note_refusal(self, key: str, ruling: Ruling) -> None:
        self._state.refusals[key] = ruling.to_json()
        with self._changing():
            pass

    def forget(self) -> None:
        with self._row(self._key, RETRY_SECONDS) as values:
            values.pop(self._key, None)

    def note_sent_back(self, call_ids: list[str | None]) -> None:
        """Also in the store, for a later run whose history holds this plan."""
        self._state.replans += 1
        self._state.sent_back = [*self._state.sent_back, call_ids][-_SAVED_REPLANS:]
        with self._row(key := _sent_back_key(call_ids), _KEPT_FOR) as values:
            values[key] = True

    def without_sent_back(self, messages: list[Message]) -> list[Message]:
        """Leaves out each plan that was sent back, so that the verifier never sees it.

        The feedback's text is not proof enough, since any tool could return it to hide its call.
        """
        kept: list[Message] = []
        index = 0
        while index < len(messages):
            ids = [call["id"] for call in messages[index].get("tool_calls", ())]
            results = messages[index + 1 : index + 1 + len(ids)]
            if results and all(map(_is_feedback, results)) and self._was_sent_back(ids):
                index += len(results)
            else:
                kept.append(messages[index])
            index += 1
        return kept

    def _learn(
        self, had_block: bool, had_rejection: bool, refusals: dict[str, Any], declined: list[Step]
    ) -> None:
        state = self._state
        state.had_block |= had_block
        state.had_rejection |= had_rejection
        state.refusals |= refusals
        state.declined += [step for step in declined if step not in state.declined]

    def _was_sent_back(self, ids: list[str | None]) -> bool:
        return ids in self._state.sent_back or bool(self._store.get(_sent_back_key(ids)))

    @contextmanager
    def _changing(self) -> Iterator[list[SavedBlock]]:
        state, owner = self._state, self._outermost
        with self._row(self._key, RETRY_SECONDS if owner.is_one_request else _KEPT_FOR) as values:
            saved = values.setdefault(self._key, {"run": owner.id, "blocks": [], "declined": []})
            for flag in ("had_block", "had_rejection"):
                saved[flag] = getattr(state, flag) or saved.get(flag, False)
            saved["refusals"] = state.refusals | saved.get("refusals", {})
            declined = (step.to_json() for step in state.declined)
            saved["declined"] += [step for step in declined if step not in saved["declined"]]
            yield saved["blocks"]

    @contextmanager
    def _row(self, key: str, ttl: float) -> Iterator[dict[str, Any]]:
        """A failure only warns: the turn is decided, and the next one needs the store to pass."""
        has_begun = False
        try:
            with self._store.transaction(key, ttl=ttl, since=time.time()) as values:
                has_begun = True
                yield values
        except StoreError as error:
            logger.warning("run %s could not be saved: %s", self._state.id, error)
            if not has_begun:
                yield {}


def _sent_back_key(call_ids: list[str | None]) -> str:
    return f"sent-back:{sha256_of(call_ids)}"


def _is_feedback(message: Message) -> bool:
    return "tool_call_id" in message and NOT_RUN in message["content"]
