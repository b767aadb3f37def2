"""The verdict on a record, remembered for later records that mean the same.

In an evaluation, many models answer one request with the same calls, each in its own syntax.
"""

import hashlib
import marshal
from collections.abc import Sequence
from typing import Any, NamedTuple

from spex_agents.chat.answers.responses import plain_chat_calls
from spex_agents.matching.origins import FieldOrigin
from spex_agents.plans.model import Plan
from spex_agents.policy.policy import Policy, has_comparator
from spex_agents.recent import Recent
from spex_agents.records.record import BadRecord
from spex_agents.replay.parsed import RecordParser
from spex_agents.replay.row import Case, Row
from spex_agents.verdict import Unchecked, Verdict

_MOST_MESSAGES = 4  # The later turns of a conversation do not repeat.
_MOST_BYTES = 2000  # Of the calls, which a verdict may hold.


class _Judged(NamedTuple):
    """A part of a `Row`. Rows share it, so nothing may change it, or read a call's id from it."""

    policy: Policy
    verdict: Verdict
    invented: tuple[FieldOrigin, ...]
    reply: Any
    reference: Plan | None


_JUDGED: Recent[bytes, _Judged] = Recent(4096)


def key_of(
    case: Case, plan: Plan, references: Sequence[Any] | Unchecked, quorum: int, parser: RecordParser
) -> bytes | None:
    """A digest of all that a verdict rests on, but the policy. None if it is not to be kept."""
    record = case.record
    if isinstance(record, BadRecord) or isinstance(references, Unchecked) or not references:
        return None
    request = record.request
    rests_on_more = record.gate or record.proof is not None or case.has_referee
    if rests_on_more or len(request.messages) > _MOST_MESSAGES:
        return None
    try:
        calls = marshal.dumps([*map(_without_ids, [plan, *references])], 2)
        context = marshal.dumps((request.messages, request.options, record.lacks, quorum), 2)
    except ValueError:  # Something is not plain JSON, such as a variable or a fault.
        return None
    if len(calls) > _MOST_BYTES or not (tools := parser.digest_of_tools()):
        return None
    return hashlib.sha256(tools + calls + context).digest()


def recall(key: bytes | None, policy: Policy, row: Row) -> bool:
    """Fills in the row, if such a record has been judged under this policy."""
    judged = _JUDGED.get(key) if key else None
    if judged is None or (judged.policy is not policy and judged.policy != policy):
        return False
    _, row.verdict, row.invented, row.reply, row.reference = judged
    return True


def remember(key: bytes | None, policy: Policy, row: Row) -> None:
    """An error may pass, as when the embedder is late, and a comparator may change its answer."""
    if key and row.verdict.status != "error" and not has_comparator(policy):
        _JUDGED.put(key, _Judged(policy, row.verdict, row.invented, row.reply, row.reference))


def _without_ids(output: Any) -> tuple[Any, ...]:
    if isinstance(output, Plan):
        return "plan", output.ordered, [(step.tool, step.args) for step in output.steps]
    if calls := plain_chat_calls(output):
        return "message", output.get("content"), [call[:2] for call in calls]
    return "other", output
