"""One step of a run: a model call and the tools that it starts.

The SDK's hooks are not given the tools, the run's settings or `previous_response_id`. Without the
last, a part of a conversation looks like the whole. So these are read from the variables of the
runner's own function, which is on the stack as it lists the agent's tools.
"""

import asyncio
import inspect
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import FrameType
from typing import Any, NamedTuple, Self

from agents import Handoff, RunConfig, RunContextWrapper, RunItem, Tool
from agents.run_internal.tool_use_tracker import AgentToolUseTracker

from spex_agents.errors import InputError
from spex_agents.gate import GatedRun, Turn

_RUNNER_FUNCTIONS = ("run_single_turn", "run_single_turn_streamed")


class RunnerView(NamedTuple):
    """`server_history` holds the request's settings that stand for the provider's own history."""

    tools: list[Tool]
    handoffs: list[Handoff[Any, Any]]
    config: RunConfig
    items: list[RunItem]
    tool_use: AgentToolUseTracker
    server_history: dict[str, Any]

    @classmethod
    def of(cls, frame: FrameType) -> Self:
        names = frame.f_locals
        tracker, stream = names["server_conversation_tracker"], names.get("streamed_result")
        return cls(
            tools=names["all_tools"],
            handoffs=names["handoffs"],
            config=names["run_config"],
            items=names["generated_items"] if stream is None else stream.new_items,
            tool_use=names["tool_use_tracker"],
            server_history={
                "previous_response_id": tracker and tracker.previous_response_id,
                "conversation": tracker and tracker.conversation_id,
                "prompt": names["prompt_config"],
            },
        )


class Asked(NamedTuple):
    runner: RunnerView
    body: dict[str, Any]
    run: GatedRun
    turn: Turn


@dataclass(slots=True, eq=False)
class RunStep:
    """`outer` is the step of a run that started this one while it prepared its own model call.

    `endings` holds each answer's `finish_reason` or `status`, by the answer's id.
    """

    context: RunContextWrapper[Any]
    frame: FrameType | None
    outer: "RunStep | None"
    asked: Asked | None = None
    endings: dict[str | None, str | None] = field(default_factory=dict)
    paused: bool = False
    answered: Asked | None = None
    task: asyncio.Task[Any] | None = field(default_factory=asyncio.current_task)

    def begin(self, asked: Asked) -> None:
        """No hook is called if the model call fails, so the end of the task cancels the turn."""
        self.asked = asked
        if self.task:
            self.task.add_done_callback(self._cancel)

    def end(self) -> Asked:
        asked, self.asked = self.asked, None
        if asked is None:
            raise InputError("the gate did not see the request that this answer belongs to")
        if self.task:
            self.task.remove_done_callback(self._cancel)
        self.answered = asked
        return asked

    def read_runner(self) -> RunnerView:
        frame, self.frame = self.frame, None
        if frame is None:
            raise InputError(
                "the gate cannot see this run's settings; start the run with agents.Runner, "
                "on a version of openai-agents that spex-agents supports"
            )
        return RunnerView.of(frame)

    def _cancel(self, _: object) -> None:
        if self.asked:
            self.asked.turn.cancel()


_latest: ContextVar[RunStep | None] = ContextVar("spex_step", default=None)


def open_step(context: RunContextWrapper[Any]) -> None:
    """Call this in the runner's own task. The tasks for its hooks and tools inherit the step."""
    frame = inspect.currentframe()
    while frame and not _is_runner(frame, context):
        frame = frame.f_back
    outer = next((s for s in open_steps() if s.frame and s.context is not context), None)
    _latest.set(RunStep(context, frame, outer))


def open_steps() -> list[RunStep]:
    """The innermost first."""
    steps, step = [], _latest.get()
    while step:
        steps.append(step)
        step = step.outer
    return steps


def step_of(context: RunContextWrapper[Any]) -> RunStep:
    found = (step for step in open_steps() if step.context is context)
    return next(found, None) or RunStep(context, None, None)


def asked_before(tool_context: RunContextWrapper[Any]) -> Asked | None:
    """The model call behind a tool. A resumed run starts its tools with none."""
    steps = (each for each in open_steps() if each.context._approvals is tool_context._approvals)
    return next((step.answered for step in steps if step.answered), None)


def _is_runner(frame: FrameType, context: RunContextWrapper[Any]) -> bool:
    return (
        frame.f_code.co_name in _RUNNER_FUNCTIONS
        and frame.f_locals.get("context_wrapper") is context
    )
