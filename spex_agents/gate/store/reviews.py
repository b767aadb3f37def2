"""The person's side of a review: see what waits, and decide."""

import json
import re
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from spex_agents.errors import InputError, ReviewClosed, StoreError
from spex_agents.gate.store.base import Store
from spex_agents.gate.store.opening import open_store
from spex_agents.gate.store.review import (
    CONVERSATION,
    LET_RUN,
    RECORD,
    RECORD_KEPT_FOR,
    Review,
    ReviewState,
    read_review,
)

_is_id = re.compile(r"[0-9a-f]{16}").fullmatch


class Reviews:
    """The turns that wait in a store under `on_reject="ask"`, for a chat bot or an inbox.

    Whoever can write to the store can approve, so check who is asking before you call this.
    A decision raises `ReviewClosed` unless the review still waits, and so only the first counts.

    Args:
        store: The URL or the `Store` that the gate was given.
    """

    def __init__(self, store: str | Store) -> None:
        self._store = open_store(store)

    def waiting(self) -> list[Review]:
        """The reviews that can be decided, the oldest first."""
        found = [
            read_review(record, conversation)
            for key, conversation in self._store.scan(CONVERSATION).items()
            if (record := self._store.get(RECORD + key.removeprefix(CONVERSATION)))
        ]
        return sorted((one for one in found if one.state == "waiting"), key=lambda one: one.created)

    def get(self, id: str) -> Review | None:
        """A review in any state. One that has ended is kept for seven days."""
        record = self._store.get(RECORD + id) if _is_id(id) else None
        return None if record is None else read_review(record, self._store.get(CONVERSATION + id))

    def approve(self, id: str, *, by: str, note: str | None = None) -> Review:
        """Lets the review's calls run once, unless a limit stops them. See `follow`."""
        return self._decide(id, "approved", by, note)

    def decline(self, id: str, *, by: str, note: str | None = None) -> Review:
        """None of the review's calls runs."""
        return self._decide(id, "declined", by, note)

    def edit(
        self, id: str, args: Sequence[Mapping[str, Any]], *, by: str, note: str | None = None
    ) -> Review:
        """Approves the calls with other arguments. `args` holds all the arguments of each call."""
        if not isinstance(args, list | tuple) or not all(isinstance(one, Mapping) for one in args):
            raise InputError("args: expected a list with an object of arguments for each call")
        try:
            plain = json.loads(json.dumps([dict(one) for one in args], allow_nan=False))
        except (TypeError, ValueError, RecursionError) as error:
            raise InputError(f"args: not plain JSON: {error}") from None
        return self._decide(id, "edited", by, note, plain)

    def follow(self, review: Review, *, timeout: float = 2.0) -> Review:
        """A review that was just decided, with its `outcome` if the gate reports one in time."""
        ends = time.monotonic() + timeout
        while review.state in LET_RUN and not review.outcome and time.monotonic() < ends:
            time.sleep(0.05)
            with suppress(StoreError):  # The decision stands, so it must not look as if it failed.
                review = self.get(review.id) or review
        return review

    def _decide(
        self, id: str, state: ReviewState, by: str, note: str | None, args: Sequence[Any] = ()
    ) -> Review:
        if not isinstance(by, str) or not by.strip():
            raise InputError(f"by: expected the name of who decides, got {by!r}")
        if not isinstance(note, str | None):
            raise InputError(f"note: expected text, got {note!r}")
        if not _is_id(id):
            raise ReviewClosed(f"there is no review {id!r}")
        with self._store.transaction(RECORD + id, CONVERSATION + id, ttl=RECORD_KEPT_FOR) as values:
            if (record := values.get(RECORD + id)) is None:
                raise ReviewClosed(f"there is no review {id!r}")
            review = read_review(record)
            if review.state != "waiting":
                raise ReviewClosed(f"review {id} {_ending(review)}")
            if state == "edited":
                record["edited_steps"] = _edited(review, args)
            record.update(state=state, by=by, note=note or None)
            values.pop(CONVERSATION + id, None)
        return read_review(record)


def _edited(review: Review, args: Sequence[Any]) -> list[dict[str, Any]]:
    if len(args) != len(review.steps):
        raise InputError(f"args: expected arguments for {len(review.steps)} calls, got {len(args)}")
    return [{"tool": step.tool, "args": one} for step, one in zip(review.steps, args, strict=True)]


def _ending(review: Review) -> str:
    if review.by is not None:
        return f"was already {review.state} by {review.by!r}"
    return "has expired" if review.state == "expired" else "was withdrawn: its agent has left"
