"""Whether a tool is starting with the very arguments that were approved."""

from collections.abc import Mapping
from typing import Any

from spex_agents.plans.answer import with_custom_input
from spex_agents.plans.model import Operation, Step, StepResult, Variable


def covers(step: Step, tool: str, args: Mapping[str, Any] | str) -> bool:
    """Compares exactly, whatever the policy: a call must not change after its verdict.

    `args` is a string for a tool that was started with its one argument alone.
    """
    if step.tool != tool:
        return False
    if isinstance(args, str):
        return _same(list(step.args.values()), [args])
    if "__arg1" not in step.args:
        args = with_custom_input(args)
    positional = {f"#{number}": name for number, name in enumerate(args, 1)}
    approved = {positional.get(name, name): value for name, value in step.args.items()}
    return len(approved) == len(step.args) and _same(approved, args)


def _same(approved: Any, actual: Any) -> bool:
    match approved:
        case Variable() | StepResult() | Operation():
            return True  # A text plan left this value to be worked out as it runs.
        case dict():
            return (
                isinstance(actual, Mapping)
                and approved.keys() == actual.keys()
                and all(_same(value, actual[key]) for key, value in approved.items())
            )
        case list():
            return (
                isinstance(actual, list | tuple)
                and len(approved) == len(actual)
                and all(map(_same, approved, actual))
            )
    return isinstance(approved, bool) == isinstance(actual, bool) and bool(approved == actual)
