"""The checks that a LangChain message needs, since it may hold each call twice."""

from collections.abc import Iterator

from spex_agents.canonical import canonical_json
from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import Allowance
from spex_agents.plans.model import Step
from spex_agents.plans.native.blocks import Content
from spex_agents.plans.native.calls import CUSTOM_INPUT, read_calls
from spex_agents.plans.native.fields import Fields, fields_of, list_at, text_at
from spex_agents.plans.syntax.nodes import quoted

_LANGCHAIN_CUSTOM_INPUT = "__arg1"


def refuse_invalid_calls(message: Fields) -> None:
    for call in list_at(message, "invalid_tool_calls"):
        place = "invalid_tool_calls"
        read_calls([call], place, Allowance())  # Gives the exact cause where it finds one.
        name = quoted(text_at(fields_of(call), "name"))
        raise PlanParseError(f"LangChain could not read the call to {name}", f"{place}[0]")


def reconcile(message: Fields, parsed: list[Step], content: Content) -> list[Step]:
    """The message's calls, once every raw copy of them agrees.

    While streaming, LangChain completes cut-off arguments and drops fused ones. Only a raw copy
    shows that.
    """
    steps = [_with_custom_input(step) for step in parsed]
    for place, raw in _raw_copies(message, content):
        if not steps:
            steps = [_with_custom_input(step) for step in raw]
        elif raw and _contents(raw) != _contents(steps):
            raise PlanParseError("these calls differ from the message's tool_calls", place)
    return steps + content.built_in


def _raw_copies(message: Fields, content: Content) -> Iterator[tuple[str, list[Step]]]:
    extra = fields_of(message.get("additional_kwargs") or {})
    if calls := list_at(extra, "tool_calls"):
        place = "additional_kwargs.tool_calls"
        yield place, read_calls(calls, place, Allowance())
    if chunks := list_at(message, "tool_call_chunks"):
        yield "tool_call_chunks", read_calls(chunks, "tool_call_chunks", Allowance())
    if content.steps:
        built_in = set(map(id, content.built_in))
        yield "content", [step for step in content.steps if id(step) not in built_in]


def _with_custom_input(step: Step) -> Step:
    if len(step.args) != 1 or _LANGCHAIN_CUSTOM_INPUT not in step.args:
        return step
    return Step(step.tool, {CUSTOM_INPUT: step.args[_LANGCHAIN_CUSTOM_INPUT]}, step.call_id)


def _contents(steps: list[Step]) -> list[str]:
    # LangChain drops a tool's namespace.
    return sorted(
        canonical_json([step.tool.rpartition(".")[2], _with_custom_input(step).args])
        for step in steps
    )
