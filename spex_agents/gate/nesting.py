"""What an agent must know when a tool, and not the user, started it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_users_words: ContextVar[Callable[[], str] | None] = ContextVar("spex_users_words", default=None)
_for_verifier = ContextVar("spex_for_verifier", default=False)


@contextmanager
def inside_a_tool(users_words: Callable[[], str]) -> Iterator[None]:
    """Only the outermost agent has heard the user, so an enclosing tool's words are kept."""
    token = _users_words.set(_users_words.get() or users_words)
    try:
        yield
    finally:
        _users_words.reset(token)


def parent_words() -> str | None:
    """What the real user said, or None outside any tool."""
    read = _users_words.get()
    return read() if read else None


@contextmanager
def reading_for_verifier() -> Iterator[None]:
    token = _for_verifier.set(True)
    try:
        yield
    finally:
        _for_verifier.reset(token)


def refuse_agent_in_a_read() -> None:
    """An agent may act, and nothing that the verifier asks for may."""
    if _for_verifier.get():
        raise PermissionError("a read that runs for the verifier cannot start an agent")
