"""What the proxy remembers between requests. Each caller's is kept apart from the others'."""

import time

from spex_agents.canonical import sha256_of
from spex_agents.chat.request import MESSAGE_KEYS, SYSTEM_KEYS
from spex_agents.gate.run import Run
from spex_agents.proxy.strict_json import Json
from spex_agents.recent import Recent

# Without an end, one wrong reply of the verifier would block a daily request for ever.
RETRY_SECONDS = 600.0

_REMEMBERED_BLOCKS = 4096


class BlockedRuns:
    """The runs of blocked requests, so that a retry is judged by the first attempt's references."""

    def __init__(self) -> None:
        self._runs: Recent[str, tuple[Run, float]] = Recent(_REMEMBERED_BLOCKS)

    @staticmethod
    def key(caller: str, body: Json) -> str:
        """A retry may change the model or the temperature, so only the conversation counts."""
        names = (*MESSAGE_KEYS, *SYSTEM_KEYS, "previous_response_id")
        return sha256_of([caller, *map(body.get, names)])

    def run_for(self, key: str) -> Run:
        run, ends = self._runs.get(key) or (None, 0.0)
        return run if run and time.monotonic() < ends else Run()

    def note_block(self, key: str, run: Run) -> None:
        self._runs.put(key, (run, time.monotonic() + RETRY_SECONDS))

    def forget(self, key: str) -> None:
        self._runs.pop(key)
