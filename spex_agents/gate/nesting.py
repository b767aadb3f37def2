"""What an agent inside a tool learns of the run around it, whatever the framework of either."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from spex_agents.chat.conversation import normalize_messages, user_words

if TYPE_CHECKING:
    from spex_agents.gate.memory import BlockMemory


@dataclass(frozen=True, slots=True)
class OuterRun:
    """The outermost run: only it has the user's words, and limits and blocks count towards it.

    `messages` gives its conversation. It is a function, since few tools start an agent and reading
    a long history takes time.
    """

    id: str | None
    thread: str | None
    messages: Callable[[], Any]
    memory: "BlockMemory"

    def users_words(self) -> str:
        return "\n".join(user_words(normalize_messages(self.messages())))


# For frameworks whose hooks cannot set a context variable around a tool.
other_ways_to_find: list[Callable[[], OuterRun | None]] = []

_outer: ContextVar[OuterRun | None] = ContextVar("spex_outer_run", default=None)
_for_verifier = ContextVar("spex_for_verifier", default=False)


def outer_run() -> OuterRun | None:
    """None outside any tool."""
    return _outer.get() or next(filter(None, (find() for find in other_ways_to_find)), None)


@contextmanager
def inside_a_tool(run: OuterRun) -> Iterator[OuterRun]:
    outermost = outer_run() or run
    token = _outer.set(outermost)
    try:
        yield outermost
    finally:
        _outer.reset(token)


@contextmanager
def reading_for_verifier() -> Iterator[None]:
    """A `ReadRunner` that is made inside passes the mark on to every read."""
    token = _for_verifier.set(True)
    try:
        yield
    finally:
        _for_verifier.reset(token)


def refuse_agent_in_a_read() -> None:
    """Raises inside a read that runs for the verifier, since an agent could take actions."""
    if _for_verifier.get():
        raise PermissionError("a read that runs for the verifier cannot start an agent")
