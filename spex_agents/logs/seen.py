"""Notices turns that a resumed or forked session has copied from another file."""

from hashlib import blake2b
from typing import Any

from spex_agents.recent import Recent

REMEMBERED_TURNS = 100_000


class SeenTurns:
    def __init__(self) -> None:
        self._digests: Recent[bytes, bool] = Recent(REMEMBERED_TURNS)

    def repeats(self, *identity: Any) -> bool:
        """Whether an earlier turn had this identity. Remembers it either way."""
        digest = blake2b(ascii(identity).encode(), digest_size=16).digest()
        was_seen = bool(self._digests.get(digest))
        self._digests.put(digest, True)
        return was_seen
