"""Decides, event by event, what a client may have before the verdict."""

from collections.abc import Collection
from functools import lru_cache

from spex_agents.gate.faults import logger
from spex_agents.proxy.apis.stream import Assembler, Event, EventKind, UnreadableError, reading
from spex_agents.proxy.strict_json import Json

BROKEN_STREAM = "the output is cut off: the stream stopped before its end"


class HeldStream:
    """Everything from a call's first fragment on is held, and so is the stream's last event.

    Until then, an event of a kind in `sent_at_once` goes out, with any that wait before it. A gate
    that does not enforce holds the same events, but changes none and leaves none out.
    """

    def __init__(
        self, assembler: Assembler, sent_at_once: Collection[EventKind], *, enforcing: bool
    ) -> None:
        self._assembler = assembler
        self._sent_at_once = sent_at_once
        self._enforcing = enforcing
        self._held: list[Event] = []
        self._flaw: UnreadableError | None = None
        self.is_over = False
        self.has_call = False

    def add(self, event: Event) -> list[Event]:
        """What to send at once. Raises `StreamError` for an error that the upstream reports."""
        kind, as_read = self._read(event)
        if kind in (EventKind.UNKNOWN, EventKind.REPEAT) and self._enforcing:
            if kind is EventKind.UNKNOWN:
                _warn_of_unknown(as_read.name)
            return []
        self.has_call |= kind is EventKind.CALL
        self.is_over = kind is EventKind.END or (self._enforcing and self._flaw is not None)
        self._held.append(as_read if self._enforcing else event)
        if self.has_call or self.is_over or kind not in self._sent_at_once:
            return []
        sent, self._held = self._held, []
        return sent

    def body(self) -> Json | None:
        """The whole answer, or None if the stream broke off. Raises `UnreadableError`."""
        if self._flaw:
            raise self._flaw
        with reading("the stream"):
            body = self._assembler.body()
        if body is None and not self._enforcing:  # Logged, and then passed on as it came.
            raise UnreadableError(BROKEN_STREAM)
        return body

    def release(self) -> list[Event]:
        return self._assembler.as_judged(self._held) if self._enforcing else self._held

    def _read(self, event: Event) -> tuple[EventKind, Event]:
        try:
            with reading("an event of the stream"):
                return self._assembler.add(event)
        except UnreadableError as error:
            self._flaw = self._flaw or error
            return EventKind.CALL, event


@lru_cache(maxsize=256)  # Once for each name.
def _warn_of_unknown(name: str | None) -> None:
    logger.warning("events that cannot be judged are left out of streams: %.80r", name)
