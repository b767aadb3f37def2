"""A turn in a framework that can send back, or pause for, only some calls."""

from dataclasses import replace
from typing import Any

from spex_agents.gate.decision import Decision
from spex_agents.gate.turn import Turn


class FrameworkTurn(Turn):
    """Clear `can_continue` before deciding, and a block raises whatever `on_reject` says."""

    can_continue = True

    def _record(self, decision: Decision, output: dict[str, Any]) -> Decision:
        return super()._record(
            decision if self.can_continue else replace(decision, then=None), output
        )
