"""A block that passes through the SDK's tool runner as it is."""

from agents import AgentsException

from spex_agents.errors import PlanRejected


class RejectedInTool(PlanRejected, AgentsException):
    """The SDK wraps any error from a tool in `UserError`, unless it is one of the SDK's own."""


def for_the_sdk(rejection: PlanRejected) -> RejectedInTool:
    if isinstance(rejection, RejectedInTool):
        return rejection
    error = RejectedInTool(rejection.verdict)
    error.__cause__ = rejection
    return error
