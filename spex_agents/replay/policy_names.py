"""Finds the rules of a policy that fit no tool in the whole log, which are probably misspelt."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

from spex_agents.chat.tools import tool_schemas
from spex_agents.plans.model import Plan
from spex_agents.policy.limits import Limit, always_stopped, limit_warnings
from spex_agents.policy.origins import OriginRule, unknown_origin_names
from spex_agents.policy.policy import Policy

# Takes a list of one tool, and gives a warning unless that tool is one that a rule names.
_Probe: TypeAlias = Callable[[list[dict[str, Any]]], list[str]]


class NameCheck:
    """Each rule is tried alone on each tool, since one name may have several schemas in a log."""

    def __init__(self, policy: Policy) -> None:
        self._probes = list(_probes_for(policy))
        self._limits = policy.parsed_limits
        self._last_seen: dict[str, dict[str, Any]] = {}
        # By rule: its mildest warning so far, which is "" once some tool has fitted it. A limit
        # also has one by the name of each tool, since it must fit all that it covers.
        self.warnings: dict[tuple[int, str], str] = {}

    def see(self, tools: list[dict[str, Any]], plan: Plan) -> None:
        if not self._probes:
            return
        shown = {step.tool: {"function": {"name": step.tool}} for step in plan.steps}
        shown |= {tool["function"]["name"]: tool for tool in tools if tool.get("function")}
        for name, tool in shown.items():
            if self._last_seen.get(name) != tool:
                self._last_seen[name] = tool
                self._try(tool)

    def merge(self, warnings: dict[tuple[int, str], str]) -> None:
        for index, warning in warnings.items():
            # The milder sorts first: "", then "… no known field", then "… no known tool".
            self.warnings[index] = min(warning, self.warnings.get(index, warning))

    def _try(self, tool: dict[str, Any]) -> None:
        for index, probe in enumerate(self._probes):
            if self.warnings.get((index, "")) != "":
                self.merge({(index, ""): "".join(probe([tool]))})
        for name, schema in tool_schemas([tool]).items():
            for index, limit in enumerate(self._limits):
                if limit.covers(name) and limit.tool != name:
                    self.merge({(index, name): always_stopped(limit, name, schema)})


def _probes_for(policy: Policy) -> Iterator[_Probe]:
    alone = [Policy(exempt=[pattern]) for pattern in policy.exempt]
    alone += [Policy.for_agents(reads=[pattern]) for pattern in policy.reads]
    alone += [Policy.for_agents(fetches=[pattern]) for pattern in policy.fetches]
    for tool, rules in policy.rules.items():
        alone += [Policy(rules={tool: {field: rule}}) for field, rule in rules.items()]
    alone += [Policy(origins={rule.tool: {rule.field: ["user"]}}) for rule in policy.origin_rules]
    yield from (one.unknown_names for one in alone)
    yield from (partial(_unknown_limit, limit) for limit in policy.parsed_limits)
    for rule in policy.origin_rules:
        yield from (partial(_unknown_source, rule, source) for source in rule.sources)


def _unknown_limit(limit: Limit, tools: list[dict[str, Any]]) -> list[str]:
    return list(limit_warnings([limit], tool_schemas(tools)))


def _unknown_source(rule: OriginRule, source: str, tools: list[dict[str, Any]]) -> list[str]:
    """The warnings that this source adds to those about the rule's own tool and field."""
    schemas = tool_schemas(tools)
    others = unknown_origin_names([replace(rule, sources=())], schemas)
    return unknown_origin_names([replace(rule, sources=(source,))], schemas)[len(others) :]
