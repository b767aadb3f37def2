"""Cuts an agent's transcript into turns. Its harness runs native calls only, never text."""

import json
from hashlib import blake2b
from typing import Any

from spex_agents.chat.conversation import History, detached_output
from spex_agents.chat.request import Request
from spex_agents.errors import InputError
from spex_agents.logs.gaps import gap_in_transcript
from spex_agents.recent import Recent
from spex_agents.records.record import Record

REMEMBERED_MARKS = 200_000


def injected(source: str, content: Any) -> dict[str, Any]:
    """Text that a harness, a hook or another agent added. It must not pass for the user's."""
    return {**detached_output(as_text(content)), "name": source}


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def text_answer(message: dict[str, Any]) -> dict[str, Any]:
    """The plan of a turn without native calls. Its text is set aside, so code in it is no call."""
    return {"role": "assistant", "content": "", "final_answer": message}


class Transcript:
    """One conversation, given in order. After an unreadable message its turns carry no messages."""

    def __init__(self, name: str, thread: str | None = None) -> None:
        self.name = name
        self.thread = thread
        self.given: list[dict[str, Any]] = []
        self.tools: list[dict[str, Any]] = []
        self.turns = 0
        self._history: History | None = History()
        self._held: list[dict[str, Any]] = []

    def add(self, message: dict[str, Any]) -> None:
        """Raises InputError if the message cannot be read."""
        if message.get("detached"):  # Providers allow nothing between a call and its result.
            self._held.append(message)
            return
        if not ("tool_call_id" in message or str(message.get("type")).endswith("_output")):
            self._release_held()
        self._append(message)

    def restart(self, messages: list[dict[str, Any]]) -> None:
        """Replaces the history, as a compaction does."""
        self.given, self._history, self._held = [], History(), []
        for message in messages:
            self._append(message)

    def roll_back(self, prompts: int) -> None:
        """Drops the user's last prompts, and all that followed them."""
        starts = [i for i, message in enumerate(self.given) if message.get("role") == "user"]
        if starts and self._history:
            self.restart(self.given[: starts[-prompts:][0]])

    def take_over(self, earlier: "Transcript") -> None:
        """Goes on where `earlier` ended. Own instructions and tools come before inherited ones."""
        own, inherited = self.given, earlier.given + earlier._held
        self.restart(own + [m for m in inherited if not (own and m.get("role") == "system")])
        self.tools, self.turns = self.tools or earlier.tools, earlier.turns
        if earlier._history is None:
            self.mark_broken()

    def mark_broken(self) -> None:
        self._history = None

    def turn(self, plan: Any, place: str, time: str | None) -> Record:
        """The next turn, asked with all that has been added so far."""
        self._release_held()
        self.turns += 1
        messages = self._history.messages() if self._history else []
        return Record(
            f"{self.name}#{self.turns}",
            place,
            plan,
            Request(messages, self.tools),
            time=time,
            thread=self.thread,
            lacks=gap_in_transcript(messages, self.tools),
        )

    def _release_held(self) -> None:
        held, self._held = self._held, []
        for message in held:
            self._append(message)

    def _append(self, message: dict[str, Any]) -> None:
        self.given.append(message)
        try:
            (self._history or History()).add(message)
        except InputError:
            self.mark_broken()
            raise


class SeenTurns:
    """Notices turns that a resumed or forked session has copied from another file."""

    def __init__(self) -> None:
        self._digests: Recent[bytes, bool] = Recent(REMEMBERED_MARKS)

    def repeats(self, *identity: Any) -> bool:
        """Whether an earlier turn had this identity. Remembers it either way."""
        digest = blake2b(ascii(identity).encode(), digest_size=16).digest()
        was_seen = bool(self._digests.get(digest))
        self._digests.put(digest, True)
        return was_seen
