"""Decides, event by event, what a client may have before the verdict."""

from functools import lru_cache

from spex_agents.gate.decision import logger
from spex_agents.proxy.apis.stream import Assembler, Event, EventKind, UnreadableError, reading
from spex_agents.proxy.failures import ProxyError
from spex_agents.proxy.strict_json import Json

BROKEN_STREAM = "the output is cut off: the stream stopped before its end"


class HeldStream:
    """Everything from a call's first fragment on is held, and so is the stream's last event.

    A gate that does not enforce holds the same events, but changes none and leaves none out.
    """

    def __init__(self, assembler: Assembler, *, enforcing: bool) -> None:
        self._assembler = assembler
        self._enforcing = enforcing
        self._held: list[Event] = []
        self._flaw: UnreadableError | None = None
        self.is_over = False
        self.has_call = False

    def add(self, event: Event) -> bytes:
        """What to send at once. Raises `StreamError` for an error that the upstream reports."""
        kind, as_read = self._read(event)
        if kind is EventKind.UNKNOWN and self._enforcing:
            _warn_of_unknown(as_read.name)
            return b""
        if kind is EventKind.REPEAT and self._enforcing:
            return b""
        self.has_call |= kind is EventKind.CALL
        self.is_over = kind is EventKind.END or (self._enforcing and self._flaw is not None)
        event = as_read if self._enforcing else event
        if self.has_call or self.is_over:
            self._held.append(event)
            return b""
        return event.encode()

    def body(self) -> Json | None:
        """The whole answer, or None if the stream broke off. Raises `UnreadableError`."""
        if self._flaw:
            raise self._flaw
        with reading("the stream"):
            body = self._assembler.body()
        if body is None and not self._enforcing:  # Logged, and then passed on as it came.
            raise UnreadableError(BROKEN_STREAM)
        return body

    def release(self) -> bytes:
        held = self._assembler.as_judged(self._held) if self._enforcing else self._held
        return b"".join(event.encode() for event in held)

    def failure(self, error: ProxyError) -> bytes:
        return b"".join(Event.of(fields).encode() for fields in self._assembler.failure(error))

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
