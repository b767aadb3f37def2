"""The gate's side of a review: open it, wait for the decision, and withdraw it on leaving."""

import asyncio
import os
import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

from spex_agents.chat.request import Request
from spex_agents.errors import StoreError
from spex_agents.gate.store.base import Store
from spex_agents.gate.store.review import (
    ABANDONED_AFTER,
    CONVERSATION,
    LET_RUN,
    RECORD,
    RECORD_KEPT_FOR,
    Review,
    ReviewState,
    read_review,
)
from spex_agents.gate.store.webhook import Webhook
from spex_agents.plans.model import Plan
from spex_agents.verdict import Verdict

T = TypeVar("T")

_SIGN_OF_LIFE_SECONDS = ABANDONED_AFTER / 6
# A database that restarts should not end every review that waits.
_OUTAGE_SECONDS = 15.0


class ReviewRequest:
    """One turn to put to a person. Call `ask` or `aask`, once.

    Each gives the review as it ended, and raises `StoreError` if the store fails. If it is
    interrupted or cancelled, it withdraws the review. Calls may run only if the review is
    "approved" or "edited".
    """

    def __init__(
        self,
        store: Store,
        plan: Plan,
        verdict: Verdict,
        request: Request,
        *,
        turn: str,
        wait: float,
        thread: str | None = None,
        webhook: Webhook | None = None,
    ) -> None:
        self.id = secrets.token_hex(8)
        self._store, self._wait, self._webhook = store, wait, webhook
        self._keys = RECORD + self.id, CONVERSATION + self.id
        self._shown = {
            "id": self.id,
            "steps": [step.to_json() for step in plan.steps],
            "verdict": verdict.to_json(),
            "turn": turn,
            "thread": thread,
        }
        self._conversation = {
            "messages": request.messages,
            "tools": request.tools,
            "references": list(verdict.references),
        }
        # A withdrawal from another thread must not overtake the opening.
        self._opening = threading.Lock()
        self._opened: float | None = None
        self._is_withdrawn = False
        self._reached = self._signed = 0.0

    def ask(self) -> Review:
        """Blocks the thread for up to `wait` seconds."""
        try:
            self._open()
            while (review := self._look()) is None:
                time.sleep(self._pause())
        except BaseException:
            self.withdraw()
            raise
        return review

    async def aask(self) -> Review:
        """Holds no thread while it waits."""
        try:
            await _briefly(self._open)
            while (review := await _briefly(self._look)) is None:
                await asyncio.sleep(self._pause())
        except (Exception, asyncio.CancelledError):
            await asyncio.shield(_briefly(self.withdraw))
            raise
        return review

    def withdraw(self) -> None:
        """Ends the wait, from any thread. A decision that comes too late is not used."""
        with self._opening:
            self._is_withdrawn = True
        if self._opened is not None:
            with suppress(StoreError):  # With no sign of life, the review closes by itself.
                self._close("withdrawn")
            self.report("its agent has left")

    def report(self, stopped_because: str | None = None) -> None:
        """Tells whoever approved whether the calls may run. Only the first report counts."""
        key = self._keys[0]
        with suppress(StoreError), self._store.transaction(key, ttl=RECORD_KEPT_FOR) as values:
            record = values.get(key, {})
            if record.get("state") in LET_RUN and "outcome" not in record:
                record["outcome"] = "stopped" if stopped_because else "allowed"
                record["stopped_because"] = stopped_because

    def _open(self) -> None:
        with self._opening:
            if self._opened is not None:
                raise RuntimeError("a turn is put to a person once")
            self._opened = self._reached = self._signed = time.monotonic()
            now = time.time()
            times = {"created": now, "seen": now, "expires": now + self._wait}
            record = (
                self._shown | times | {"state": "withdrawn" if self._is_withdrawn else "waiting"}
            )
            self._put(self._keys[0], record, self._wait + RECORD_KEPT_FOR)
            if self._is_withdrawn:
                return
            self._put(self._keys[1], self._conversation, self._wait)
        if self._webhook:
            self._webhook.announce(read_review(record))

    def _put(self, key: str, value: Any, ttl: float) -> None:
        with self._store.transaction(key, ttl=ttl) as values:
            values[key] = value

    def _look(self) -> Review | None:
        """The review if it has ended."""
        now = time.monotonic()
        is_late = self._waited() >= self._wait
        try:
            if is_late or self._is_withdrawn:
                record = self._close("withdrawn" if self._is_withdrawn else "expired")
            elif now - self._signed > _SIGN_OF_LIFE_SECONDS:
                record, self._signed = self._sign(), now
            else:
                record = self._store.get(self._keys[0])
        except StoreError:
            if is_late or self._is_withdrawn or now - self._reached > _OUTAGE_SECONDS:
                raise
            return None
        self._reached = now
        if not isinstance(record, dict) or record.get("steps") != self._shown["steps"]:
            raise StoreError(f"review {self.id} was removed from the store, or changed in it")
        if record.get("state") == "waiting":
            return None
        return read_review(record | {"state": "withdrawn"} if self._is_withdrawn else record)

    def _sign(self) -> Any:
        with self._store.transaction(self._keys[0], ttl=RECORD_KEPT_FOR) as values:
            if record := values.get(self._keys[0]):
                record["seen"] = time.time()
        return record

    def _close(self, state: ReviewState) -> Any:
        """In one step with reading it, so that a person is never told "approved" in vain."""
        with self._store.transaction(*self._keys, ttl=RECORD_KEPT_FOR) as values:
            record = values.get(self._keys[0])
            if record and record["state"] == "waiting":
                record["state"] = state
            values.pop(self._keys[1], None)
        return record

    def _waited(self) -> float:
        return time.monotonic() - (self._opened or 0.0)

    def _pause(self) -> float:
        """Short at first, for a program that decides, and then at a person's pace."""
        waited = self._waited()
        return max(0.0, min(0.02 + waited / 10, 0.5, self._wait - waited))


def _briefly(work: Callable[[], T]) -> asyncio.Future[T]:
    return asyncio.wrap_future(_workers(os.getpid()).submit(work))


@cache
def _workers(process: int) -> ThreadPoolExecutor:
    """A few threads do the reading for any number of reviews. A forked process needs its own."""
    return ThreadPoolExecutor(2, "spex-reviews")
