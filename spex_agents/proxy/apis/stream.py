"""What the three APIs share: a stream is put together as it passes, and its calls are held."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto
from typing import NamedTuple, Self

from spex_agents.chat.answers import Answer
from spex_agents.proxy.failures import ProxyError
from spex_agents.proxy.strict_json import Json


class Event(NamedTuple):
    """One server-sent event. It is framed anew, so a client splits the stream as the proxy did."""

    name: str | None
    data: str

    @classmethod
    def of(cls, fields: Json) -> Self:
        return cls(fields.get("type"), json.dumps(fields))

    @property
    def is_done(self) -> bool:
        """Whether it is the mark that ends a Chat stream, which is not JSON."""
        return self.data.startswith("[DONE]")

    def encode(self) -> bytes:
        name = f"event: {self.name}\n" if self.name else ""
        data = self.data.replace("\n", " ")  # In JSON, a line can end only between values.
        return f"{name}data: {data}\n\n".encode()


class EventKind(Enum):
    """What an event is to the gate."""

    OPENING = auto()  # It shows nothing yet.
    TEXT = auto()  # It runs nothing: text, reasoning, usage, or a tool that the provider runs.
    CALL = auto()  # It is, or may be, part of a call.
    END = auto()
    REPEAT = auto()  # A client could run a call again for it, so it is left out.
    UNKNOWN = auto()  # It cannot be judged, so it is left out.


class UnreadableError(Exception):
    """The answer has no single reading."""


class StreamError(Exception):
    """The upstream reported an error inside its stream. `event` passes it on."""

    def __init__(self, event: Event) -> None:
        self.event = event


class Assembler(ABC):
    """Puts one API's events together into the body that it gives when it does not stream."""

    @abstractmethod
    def add(self, event: Event) -> tuple[EventKind, Event]:
        """The event's kind, and the event under the name that it was read by."""

    @abstractmethod
    def body(self) -> Json | None:
        """None if the stream stopped before its end."""

    def as_judged(self, held: list[Event]) -> list[Event]:
        """The held events, changed if a client could put them together in another way."""
        return held

    def finished_items(self) -> list[Json]:
        """The parts that run nothing, under each id by which a later request may refer to them."""
        return []

    def failure(self, error: ProxyError) -> list[Json]:
        """The events that end the stream with one of the proxy's own errors."""
        return [error.event()]


@contextmanager
def reading(what: str) -> Iterator[None]:
    """A field that is missing or has the wrong type makes the answer unreadable."""
    try:
        yield
    except ValueError as error:
        raise UnreadableError(f"{what} cannot be read: {error}") from error
    except (LookupError, TypeError, AttributeError, RecursionError) as error:
        raise UnreadableError(f"{what} does not have the shape that its API defines") from error


def may_act(answer: Answer) -> bool:
    """Whether a client might run something in this part of an answer."""
    return bool(answer.calls or answer.flaw or answer.unknown_blocks)


def only(fields: Json, *keys: str) -> Json:
    """A call cut down to the fields that its API defines, which are those that a client runs.

    The reader knows every provider's fields, so a stray one could be judged in their place.
    """
    return {key: fields[key] for key in keys if key in fields}


def named(event: Event, fields: Json) -> Event:
    """Some clients go by an event's name and others by its type, so the two must be the same."""
    kind = fields["type"]
    if not kind.isprintable():
        raise ValueError("its type is not a name")
    return Event(kind, event.data)
