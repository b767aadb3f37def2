"""The errors that this package raises on purpose."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spex_agents.verdict import Verdict


class SpexError(Exception):
    """Base of every error below. The message names the place and the cause."""


class InputError(SpexError, ValueError):
    """A file, policy, tool schema or message from the user cannot be used."""


class EmbedderError(SpexError):
    """The embedder could not be loaded, or gave no usable vector."""


class LogError(SpexError):
    """A record could not be written to the plan log."""


class StoreError(SpexError):
    """The store could not be read or written. The gate blocks with the cause "store_failed"."""


class ReviewClosed(SpexError):
    """A review cannot be decided: it is unknown, decided already, expired or withdrawn."""


class PlanParseError(SpexError, ValueError):
    """A model's output holds something that looks like a call but has no single reading.

    `position` is a place such as "line 2, column 4" or "tool_calls[0].function.arguments".
    """

    def __init__(self, cause: str, position: str = "") -> None:
        super().__init__(cause, position)
        self.cause = cause
        self.position = position

    def __str__(self) -> str:
        return f"{self.position}: {self.cause}" if self.position else self.cause


class PlanRejected(SpexError):
    """The gate stopped a plan. `verdict.cause` tells a mismatch from a fault."""

    def __init__(self, verdict: Verdict) -> None:
        super().__init__(verdict)
        self.verdict = verdict

    def __str__(self) -> str:
        # Frameworks feed error text back to the agent, which must not learn the verifier's values.
        return self.verdict.explain(reveal_reference=False)

    def __repr__(self) -> str:
        return f"PlanRejected({str(self)!r})"
