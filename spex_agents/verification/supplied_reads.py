"""Tools that the user hands over for look-ahead, where no framework holds them."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from inspect import isroutine
from typing import Any, TypeAlias

from spex_agents.errors import InputError
from spex_agents.plans.model import Step
from spex_agents.policy.policy import Policy
from spex_agents.verification.reads import ReadTool

# True for the tools that the adapter holds, or else functions or LangChain tools: a list, or a
# mapping from each tool's name.
RunReads: TypeAlias = bool | Collection[Any] | Mapping[str, Any]


def check_run_reads(run_reads: RunReads, policy: Policy) -> None:
    if not isinstance(run_reads, bool | list | tuple | set | frozenset | Mapping):
        raise InputError(f"run_reads: expected True, False or a list of tools, got {run_reads!r}")
    if run_reads and not policy.agents:
        raise InputError("run_reads: this option needs Policy.for_agents(reads=[...])")


def read_tool_from(tools: Collection[Any] | Mapping[str, Any], policy: Policy) -> ReadTool:
    by_name = dict(tools) if isinstance(tools, Mapping) else {_name(tool): tool for tool in tools}
    for name, tool in by_name.items():
        if not is_runnable(tool):
            raise InputError(f"run_reads: {name} is neither a function nor a LangChain tool")
    return partial(_run, by_name, policy)


def is_runnable(tool: Any) -> bool:
    return _is_langchain_tool(tool) or (callable(tool) and not isinstance(tool, type))


def _run(tools: Mapping[str, Any], policy: Policy, step: Step) -> Any:
    tool = tools[step.tool]
    if not _is_langchain_tool(tool):
        return _validated(tool)(**step.args)
    from spex_agents.verification.read_guard import ReadGuard

    is_async = getattr(tool, "coroutine", None) and not getattr(tool, "func", None)
    # In place of the run's callbacks, which would show the read as one of the agent's own.
    config = {"callbacks": [ReadGuard(step.tool, policy)]}
    return (tool.ainvoke if is_async else tool.invoke)(dict(step.args), config)


def _validated(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function with its arguments checked against its annotations."""
    from pydantic import ConfigDict, validate_call

    config = ConfigDict(arbitrary_types_allowed=True)
    return validate_call(config=config)(function) if isroutine(function) else function


def _is_langchain_tool(tool: Any) -> bool:
    return hasattr(tool, "args_schema") and hasattr(tool, "invoke")


def _name(tool: Any) -> str:
    name = getattr(tool, "name", None) or getattr(tool, "__name__", None)
    if not isinstance(name, str):
        raise InputError(f"run_reads: {tool!r:.60} has no name; give a mapping from names to tools")
    return name
