"""One thing that a draft says about a tool or a field."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from spex_agents.policy.policy import Policy

Setting = Literal["reads", "fetches", "exempt", "rules", "origins"]


@dataclass(frozen=True, eq=False)
class Proposal:
    """One line of a policy, for a person to enable.

    tool: the tool's name. `pattern` is how the line spells it.
    path, value: for a rule, its field and what it says.
    evidence, example: sentences for the reviewer. Only `example` quotes a value.
    """

    setting: Setting
    tool: str
    pattern: str
    path: str = ""
    value: Any = None
    evidence: list[str] = field(default_factory=list)
    example: str | None = None

    def applied_to(self, policy: Policy) -> Policy:
        current = getattr(policy, self.setting)
        changed: Any
        if self.path:
            fields = {**current.get(self.pattern, {}), self.path: self.value}
            changed = {**current, self.pattern: fields}
        else:
            changed = [*current, self.pattern]
        return replace(policy, **{self.setting: changed})


@dataclass(frozen=True, slots=True)
class LeftAlone:
    """A tool or a field for which the draft proposes nothing, and why."""

    name: str
    why: str
    example: str | None = None
