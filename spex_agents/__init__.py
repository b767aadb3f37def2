"""Check an LLM agent's plan before it runs."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spex_agents.errors import (
        EmbedderError,
        InputError,
        LogError,
        PlanParseError,
        PlanRejected,
        SpexError,
    )
    from spex_agents.matching.compare import compare
    from spex_agents.planlog.writer import PlanLog
    from spex_agents.plans.model import Plan, Step
    from spex_agents.plans.parse import parse_plan
    from spex_agents.policy.policy import Policy
    from spex_agents.verdict import Difference, Ruling, Usage, Verdict
    from spex_agents.verification.verifier import Verifier

__all__ = [
    "Difference",
    "EmbedderError",
    "InputError",
    "LogError",
    "Plan",
    "PlanLog",
    "PlanParseError",
    "PlanRejected",
    "Policy",
    "Ruling",
    "SpexError",
    "Step",
    "Usage",
    "Verdict",
    "Verifier",
    "compare",
    "parse_plan",
]

# Each name loads on first use, so that `spex --help` pays for none of them.
_MODULES = {
    "Difference": "verdict",
    "EmbedderError": "errors",
    "InputError": "errors",
    "LogError": "errors",
    "Plan": "plans.model",
    "PlanLog": "planlog.writer",
    "PlanParseError": "errors",
    "PlanRejected": "errors",
    "Policy": "policy.policy",
    "Ruling": "verdict",
    "SpexError": "errors",
    "Step": "plans.model",
    "Usage": "verdict",
    "Verdict": "verdict",
    "Verifier": "verification.verifier",
    "compare": "matching.compare",
    "parse_plan": "plans.parse",
}

if not TYPE_CHECKING:  # Hidden from type checkers, so that they still catch a misspelt import.

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
        return value


def __dir__() -> list[str]:
    return __all__
