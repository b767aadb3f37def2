"""The gate's own failures, as verdicts and as warnings."""

import logging

from spex_agents.errors import EmbedderError, InputError, LogError, PlanParseError, StoreError
from spex_agents.verdict import Cause, Fault

# Not `warnings`: a filter can turn those into exceptions, and a warning must never stop an agent.
logger = logging.getLogger("spex_agents")

_CAUSES: dict[type[Exception], Cause] = {
    PlanParseError: "unreadable_plan",
    InputError: "bad_input",
    EmbedderError: "embedder_failed",
    LogError: "log_failed",
    StoreError: "store_failed",
}


def fault_for(error: Exception) -> Fault:
    for kind, cause in _CAUSES.items():
        if isinstance(error, kind):
            return Fault(cause, str(error))
    # An unknown error could quote the verifier's values, and the agent reads the reason.
    logger.warning("the gate failed", exc_info=error)
    return Fault("internal_error", f"the gate failed with {type(error).__name__}")
