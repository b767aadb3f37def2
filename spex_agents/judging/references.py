"""A verifier model's reply, as the reference that a plan is compared with."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from spex_agents.chat.request import Request
from spex_agents.judging.retries import Proposals
from spex_agents.plans.model import Plan
from spex_agents.plans.parse import parse_whole_plan
from spex_agents.policy.policy import Policy
from spex_agents.verdict import Fault

# A logged reply holds the rest of its look-ahead under this key: for each round the results that
# the model was given, then its next reply.
LOOK_AHEAD = "look_ahead"
# And under this key, the fault that ended the look-ahead early.
INTERRUPTED = "interrupted"

# Where a result came from: an earlier call in the conversation, or a read that was run. An action
# is "not_run", and a read that could not be answered is "unanswered".
ResultSource: TypeAlias = Literal["conversation", "run", "not_run", "unanswered"]


@dataclass(frozen=True, slots=True)
class Reference:
    """`plan` is the reply's own, or under an agent policy all that it proposed in every round."""

    plan: Plan
    interrupted: Fault | None = None


def read_reference(reply: Any, plan: Plan, request: Request, policy: Policy) -> Reference:
    """`reply` is anything that `parse_plan` takes. Raises `PlanParseError` or `EmbedderError`.

    `plan` is the solver's. It decides which later actions are only retries of earlier ones.
    """
    first = parse_whole_plan(reply, request.tools)
    if not policy.agents or not isinstance(reply, Mapping):
        return Reference(first)
    proposals = Proposals(plan, request, policy)
    proposals.add_round(first.steps)
    for message in look_ahead_messages(reply, "assistant"):
        proposals.add_round(parse_whole_plan(message, request.tools).steps)
    proposed = Plan(tuple(proposals.steps), first.ordered)
    return Reference(proposed, Fault.from_json(reply.get(INTERRUPTED)))


def look_ahead_messages(reply: Any, role: str) -> Iterator[Mapping[str, Any]]:
    messages = reply.get(LOOK_AHEAD) if isinstance(reply, Mapping) else None
    for message in messages if isinstance(messages, list) else ():
        if isinstance(message, Mapping) and message.get("role") == role:
            yield message
