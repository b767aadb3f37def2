"""Appends to the plan log."""

from __future__ import annotations

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spex_agents.chat.tools import without_credentials
from spex_agents.errors import InputError, LogError
from spex_agents.planlog.appender import Appender
from spex_agents.planlog.entries import EventEntry, TurnEntry
from spex_agents.planlog.redaction import Redact, Redactor

if TYPE_CHECKING:
    from spex_agents.planlog.keys import PrivateKeySource


class PlanLog:
    """A hash-chained JSON Lines file that any number of threads and processes can append to.

    No file is held open, so there is nothing to close.

    Args:
        path: Created on the first record, readable by its owner only. Its folder must exist.
        signing_key: An Ed25519 private key that signs each record: the path of a file from
            `spex keygen`, its PEM text, or a `cryptography` key.
        sync: Wait for the disk on each record. Without it a record outlives the process, but
            perhaps not a power cut.
        redact: Replace card numbers and API keys with keyed tokens before anything is written.
            Give True, or what else to replace: regular expressions, or a function from a text to
            the text to write. The key is `SPEX_REDACT_KEY`, or else is kept beside the log.
        max_bytes: Move the file aside before it would grow past this size, and start a new one.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        *,
        signing_key: PrivateKeySource | None = None,
        sync: bool = True,
        redact: Redact = False,
        max_bytes: int | None = None,
    ) -> None:
        if not isinstance(path, str | PathLike):
            raise InputError(f"log: expected a path, got {type(path).__name__}")
        self.path = Path(path).expanduser().absolute()
        if max_bytes is not None and (type(max_bytes) is not int or max_bytes < 1):
            raise InputError(f"max_bytes: expected a whole number above 0, got {max_bytes!r}")
        self._redactor = None if redact is False or redact is None else Redactor(redact, self.path)
        signer = None
        if signing_key is not None:
            from spex_agents.planlog.keys import SigningKey

            signer = SigningKey(signing_key)
        self._appender = Appender(self.path, signer, sync, max_bytes)

    def __repr__(self) -> str:
        return f"PlanLog({str(self.path)!r})"

    def append(self, entry: TurnEntry | EventEntry) -> None:
        """Returns once the entry is durable. Raises `LogError` if it cannot be."""
        try:
            if isinstance(entry, EventEntry):
                fields = _event_fields(entry)
                self._appender.append(self._redactor.event(fields) if self._redactor else fields)
            else:
                self._append_turn(entry)
        except OSError as error:
            raise LogError(f"cannot write to {self.path}: {error.strerror or error}") from error
        except (ValueError, TypeError, RecursionError) as error:
            raise LogError(f"cannot write to {self.path}: {error}") from error

    def _append_turn(self, entry: TurnEntry) -> None:
        fields = _turn_fields(entry)
        request = replace(entry.request, tools=without_credentials(entry.request.tools))
        if self._redactor:
            fields, request = self._redactor.turn(fields, request, entry.policy)
        self._appender.append(fields, request)


def _turn_fields(entry: TurnEntry) -> dict[str, Any]:
    return {
        "type": "turn",
        "id": entry.id,
        "run": entry.run,
        "thread": entry.thread,
        **({"counted_in": entry.counted_in} if entry.counted_in else {}),
        **({"annotations": entry.annotations} if entry.annotations else {}),
        "seconds": entry.seconds and round(entry.seconds, 6),
        "trace_id": entry.trace_id,
        "model": entry.model,
        "mode": entry.mode,
        "action": entry.action,
        "then": entry.then,
        "verdict": entry.verdict.to_json(),
        "plan": entry.output,
        "references": entry.verdict.references,
        "faults": [fault.to_json() for fault in entry.faults],
        "sampled": entry.verdict.cause != "not_sampled",
        "quorum": entry.quorum,
        "proof": entry.proof,
    }


def _event_fields(entry: EventEntry) -> dict[str, Any]:
    return {
        "type": "event",
        "turn": entry.turn_id,
        "event": entry.event,
        "steps": entry.steps,
        "note": entry.note,
        "by": entry.by,
    }
