"""Each field's origin."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from spex_agents.chat.request import Request
from spex_agents.chat.tools import tool_schemas
from spex_agents.matching.origins.search import parts_to_find
from spex_agents.matching.origins.sources import Origin, origins_of
from spex_agents.plans.model import Plan, Step, value_to_json
from spex_agents.policy.leaves import ArgumentLeaf, leaves_of
from spex_agents.policy.rules import show_path


@dataclass(frozen=True, slots=True)
class FieldOrigin:
    """Where the conversation first gave a value, or None for nowhere. Steps count from 1."""

    step: int
    tool: str
    field: str
    value: Any
    origin: Origin | None = None

    def to_json(self) -> dict[str, Any]:
        """Has an "origin" only where there is one."""
        place = {"step": self.step, "tool": self.tool, "field": self.field}
        found = {"origin": self.origin.to_json()} if self.origin else {}
        return {**place, "value": value_to_json(self.value), **found}


def field_origins(plan: Plan, request: Request) -> tuple[FieldOrigin, ...]:
    """Every value of the plan, but for null and blank text."""
    return tuple(
        FieldOrigin(
            number, step.tool, show_path(leaf.path), leaf.value, first_origin(leaf, request)
        )
        for number, step, leaf in plan_leaves(plan, request)
        if not leaf.is_key
    )


def plan_leaves(plan: Plan, request: Request) -> Iterator[tuple[int, Step, ArgumentLeaf]]:
    schemas = tool_schemas(request.tools)
    for number, step in enumerate(plan.steps, 1):
        for leaf in leaves_of(step, schemas.get(step.tool, {})):
            yield number, step, leaf


def first_origin(leaf: ArgumentLeaf, request: Request) -> Origin | None:
    """For several addresses in one value, the message that gave the last of them."""
    latest = None
    for part in parts_to_find(leaf.value):
        origin = next(origins_of(part, request.messages), None)
        if origin is None:
            return None
        if latest is None or origin.message > latest.message:
            latest = origin
    return latest
