"""Which of a policy's rules name nothing in a whole log, found without keeping the log's tools."""

from typing import Any

from spex_agents.matching.policy import Policy
from spex_agents.plans.model import Plan


class NameCheck:
    """Each rule is tried alone on each tool, since one name may have several schemas in a log."""

    def __init__(self, policy: Policy) -> None:
        self._rules = [Policy(exempt=[pattern]) for pattern in policy.exempt] + [
            Policy(rules={tool: {field: rule}})
            for tool, fields in policy.rules.items()
            for field, rule in fields.items()
        ]
        self._last_seen: dict[str, dict[str, Any]] = {}
        # By rule: its mildest warning so far, which is "" once some tool has fitted it.
        self.warnings: dict[int, str] = {}

    def see(self, tools: list[dict[str, Any]], plan: Plan) -> None:
        if not self._rules:
            return
        shown = {step.tool: {"function": {"name": step.tool}} for step in plan.steps}
        shown |= {tool["function"]["name"]: tool for tool in tools if tool.get("function")}
        for name, tool in shown.items():
            if self._last_seen.get(name) != tool:
                self._last_seen[name] = tool
                self._try(tool)

    def merge(self, warnings: dict[int, str]) -> None:
        for index, warning in warnings.items():
            # The milder sorts first: "", then "… no known field", then "… no known tool".
            self.warnings[index] = min(warning, self.warnings.get(index, warning))

    def _try(self, tool: dict[str, Any]) -> None:
        for index, rule in enumerate(self._rules):
            if self.warnings.get(index) != "":
                self.merge({index: "".join(rule.unknown_names([tool]))})
