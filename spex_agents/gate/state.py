"""What a run carries from turn to turn, and the snapshot that takes it across a pause.

A snapshot holds none of the verifier's values. It is not signed: whoever can rewrite a saved run
can also rewrite the request that a verifier would read.
"""

import base64
import json
import uuid
import zlib
from dataclasses import dataclass, field
from typing import Any, Self

from spex_agents.canonical import sha256_of
from spex_agents.errors import InputError
from spex_agents.gate.approvals import Approvals, TurnCall
from spex_agents.gate.nesting import OuterRun
from spex_agents.plans.model import Step
from spex_agents.recent import Recent

_FORMAT = "spex1"
# The referee's own words may quote the verifier's values.
_NO_REASON = {"reason": "it refused these actions earlier in this run"}
_PLAIN = ("id", "thread", "replans", "had_block", "had_rejection", "sent_back", "declined_digests")


@dataclass(slots=True)
class RunState:
    """Only `GatedRun` and its turns change it.

    had_block: after a block, sampling ends and every later turn is checked.
    had_rejection: after a rejection, `unsafe_fail_open` is off for the rest of the run.
    replans: how often the agent was asked for a new plan since its last verified one.
    sent_back: the call ids of each turn that was sent back.
    declined_digests: calls that were declined under release 0.2.0, which saved nothing more.
    refusals: the referee's, by `actions_key`. Such actions are not put to it again.
    approvals: those of the latest turn.
    is_one_request: the run is a request and its retries, and the agent's own run is unknown.
    has_key: such a request's retries can be told, so they are logged as one run.
    sampled: by request, whether it was picked for checking. A retry gets the same answer.
    """

    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    thread: str | None = None
    replans: int = 0
    had_block: bool = False
    had_rejection: bool = False
    sent_back: list[list[str | None]] = field(default_factory=list)
    declined: list[Step] = field(default_factory=list)
    declined_digests: list[str] = field(default_factory=list)
    refusals: dict[str, dict[str, Any]] = field(default_factory=dict)
    approvals: Approvals = field(default_factory=Approvals)
    is_one_request: bool = False
    has_key: bool = False
    sampled: Recent[str, bool] = field(default_factory=lambda: Recent(256))

    @property
    def logged_id(self) -> str | None:
        return None if self.is_one_request and not self.has_key else self.id

    def ids(self, turn_id: str | None) -> dict[str, Any]:
        """The fields that every event has."""
        return {"turn_id": turn_id, "run_id": self.logged_id, "thread": self.thread}

    def counted_in(self, outer: OuterRun | None) -> tuple[str | None, str | None]:
        """The run and the thread whose limits apply. Handing work on must not reset them."""
        if outer:
            return outer.id, outer.thread
        return None if self.is_one_request else self.id, self.thread

    def dump(self) -> str:
        turn = self.approvals
        calls = [[step.to_json(), step.call_id, *rest] for step, *rest in turn.calls]
        fields = {name: getattr(self, name) for name in _PLAIN}
        fields["declined"] = [step.to_json() for step in self.declined]
        fields["refusals"] = {key: each | _NO_REASON for key, each in self.refusals.items()}
        fields["turn"] = {"id": turn.turn_id, "calls": calls, "at": turn.at, "tools": turn.tools}
        fields["turn"] |= {"counted_in": turn.counted_in, "shown": turn.shown}
        packed = zlib.compress(json.dumps(fields, separators=(",", ":")).encode(), 1)
        return f"{_FORMAT}.{base64.b64encode(packed).decode()}"

    @classmethod
    def load(cls, snapshot: str) -> Self:
        if not isinstance(snapshot, str) or not snapshot.startswith(f"{_FORMAT}."):
            raise InputError("snapshot: it is not from GatedRun.dump, or is from a later release")
        try:
            fields = json.loads(zlib.decompress(base64.b64decode(snapshot.partition(".")[2])))
            turn = fields["turn"]
            calls = [TurnCall(Step(**s, call_id=id), *rest) for s, id, *rest in turn["calls"]]
            limits = turn["tools"], tuple(turn["counted_in"]), turn["shown"]
            return cls(
                **{name: fields[name] for name in _PLAIN},
                declined=[Step(**step) for step in fields["declined"]],
                refusals=fields["refusals"],
                approvals=Approvals(turn["id"], calls, turn["at"], *limits),
            )
        except (ValueError, LookupError, TypeError, zlib.error):
            raise InputError("snapshot: it is damaged") from None


def call_digest(step: Step) -> str:
    return sha256_of([step.tool, step.args])
