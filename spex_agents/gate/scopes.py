"""Context for a subagent: what the real user said, and whether the verifier's read started it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_users_words: ContextVar[Callable[[], str] | None] = ContextVar("spex_users_words", default=None)
_for_verifier = ContextVar("spex_for_verifier", default=False)


@contextmanager
def inside_a_tool(users_words: Callable[[], str]) -> Iterator[None]:
    """Keeps any words that an enclosing tool has set: only the outermost agent has the user's."""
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
    """Put this around `Turn.adecide`. Every read inherits it, and the verifier's models do not."""
    token = _for_verifier.set(True)
    try:
        yield
    finally:
        _for_verifier.reset(token)


def refuse_agent_in_a_read() -> None:
    """Raises inside a read that runs for the verifier, since an agent could take actions."""
    if _for_verifier.get():
        raise PermissionError("a read that runs for the verifier cannot start an agent")
