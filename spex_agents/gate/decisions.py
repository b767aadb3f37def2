"""What a person can decide about a call that waits for them."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

from spex_agents.errors import InputError


@dataclass(frozen=True, slots=True, kw_only=True)
class _ByPerson:
    by: str | None = None
    """Who decided. It is logged as given, so take it from your own sign-in."""
    note: str | None = None
    """Their reason, for the log."""

    def __post_init__(self) -> None:
        for name in ("by", "note"):
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(f"{name}: expected text, got {type(value).__name__}")


@dataclass(frozen=True, slots=True)
class Approve(_ByPerson):
    """The call may run once, exactly as the person saw it."""


@dataclass(frozen=True, slots=True)
class Decline(_ByPerson):
    """The call must not run. For the rest of the run it is blocked in any spelling."""

    @property
    def reply(self) -> str:
        """What to give the agent as the call's result. It holds the note."""
        return f"A person declined this call. {self.note or ''}".strip()


@dataclass(frozen=True, slots=True)
class Edit(_ByPerson):
    """Another call may run once in its place. It is not verified, but limits hold for it."""

    args: Mapping[str, Any]
    """All of the new arguments, as JSON values."""
    _: KW_ONLY
    tool: str | None = None
    """The new tool, if that changes too."""


Decision: TypeAlias = Approve | Decline | Edit
