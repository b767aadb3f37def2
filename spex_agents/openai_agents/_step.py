"""One step of a run: a model call and the tools that it starts."""

import asyncio
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import FrameType
from typing import Any, NamedTuple

from agents import RunContextWrapper

from spex_agents.errors import InputError
from spex_agents.gate import GatedRun, Turn
from spex_agents.openai_agents._compat import RunnerView, approvals_id, runners_frame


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
    outer = next((s for s in open_steps() if s.frame and s.context is not context), None)
    _latest.set(RunStep(context, runners_frame(context), outer))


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
    steps = (
        each for each in open_steps() if approvals_id(each.context) == approvals_id(tool_context)
    )
    return next((step.answered for step in steps if step.answered), None)
