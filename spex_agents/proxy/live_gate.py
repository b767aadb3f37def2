"""The gate in force, whose policy can be replaced while the proxy runs."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from spex_agents.gate import Gate
from spex_agents.policy.policy import Policy


class PolicyCopy:
    """The policy in force, in a folder that only this user can open.

    Workers follow it and never read the policy's own file, which may be bad when one starts.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / "policy"
        self._seen: tuple[int, int] | None = None

    def publish(self, policy: Policy) -> None:
        draft = self._path.with_suffix(".new")
        draft.write_bytes(pickle.dumps(policy))
        draft.replace(self._path)

    def news(self) -> Policy | None:
        """The policy, unless the last call gave it."""
        status = self._path.stat()
        if (stamp := (status.st_ino, status.st_mtime_ns)) == self._seen:
            return None
        policy: Policy = pickle.loads(self._path.read_bytes())
        self._seen = stamp
        return policy


class LiveGate:
    """A turn keeps the gate that it began with. The gates of one `make_gate` share their store."""

    def __init__(
        self, make_gate: Callable[[Policy], Gate], policy: Policy, follows: PolicyCopy | None = None
    ) -> None:
        self._make_gate = make_gate
        self._follows = follows
        self._gates = [make_gate(policy)]

    def use(self, policy: Policy) -> None:
        """An earlier gate is kept while it has checks in the background."""
        new = self._make_gate(policy)
        self._gates = [*(gate for gate in self._gates if not gate.flush(0)), new]

    def flush(self, timeout: float | None = None) -> None:
        for gate in self._gates:
            gate.flush(timeout)

    def current(self) -> Gate:
        with suppress(OSError):  # The folder is gone once the parent has ended.
            if self._follows and (policy := self._follows.news()):
                self.use(policy)
        return self._gates[-1]
