"""The results that a verifier model gets for its calls during look-ahead. Only a read ever runs."""

import asyncio
import inspect
import json
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextvars import copy_context
from copy import deepcopy
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from spex_agents.canonical import canonical_json
from spex_agents.chat.request import Request
from spex_agents.chat.tools import tool_schemas
from spex_agents.errors import PlanParseError
from spex_agents.judging.limits import charges_for
from spex_agents.judging.references import ResultSource
from spex_agents.matching.origins import origin_differences
from spex_agents.plans.model import Plan, Step
from spex_agents.plans.parse import parse_plan
from spex_agents.policy.effects import is_action, may_run_for_verifier
from spex_agents.policy.policy import Policy

# Runs one call and gives its result, or an awaitable of it. It is only ever handed a read.
ReadTool: TypeAlias = Callable[[Step], Any]


class Result(NamedTuple):
    content: str
    source: ResultSource


_NOT_RUN = Result("The call was accepted. Its result is not available yet.", "not_run")
_UNANSWERED = Result("Error: this tool is not available right now.", "unanswered")


class ReadRunner:
    """Runs reads from any thread, in the context in which it was made.

    An async read runs on `loop`, since its clients may be bound to that. Give none where the
    caller blocks its loop while it waits for the verdict.
    """

    def __init__(self, tool: ReadTool, loop: asyncio.AbstractEventLoop | None = None) -> None:
        self._tool = tool
        self._loop = loop
        self._context = copy_context()

    def run(self, step: Step, timeout: float) -> Any:
        # A copy, so that a tool which changes its arguments cannot change the reference.
        return self._context.copy().run(self._run, deepcopy(step), timeout)

    def _run(self, step: Step, timeout: float) -> Any:
        result = self._tool(step)
        if not inspect.isawaitable(result):
            return result
        if self._loop is None:
            return asyncio.run(_within(result, timeout))
        running = asyncio.run_coroutine_threadsafe(_within(result, timeout), self._loop)
        return running.result(timeout)


class Results:
    """Shared by all the models that look ahead for one verdict, so that each read runs once."""

    def __init__(self, request: Request, policy: Policy, runner: ReadRunner | None) -> None:
        self._request = request
        self._policy = policy
        self._runner = runner
        self._runs: dict[str, Future[Result]] = {}
        self._lock = threading.Lock()

    def of(self, step: Step, timeout: float) -> Result:
        request, policy = self._request, self._policy
        if self._may_change_things(step):
            return _NOT_RUN
        if (known := self._in_conversation.get(_key(step))) is not None:
            return Result(known, "conversation")
        if is_action(step, request, policy):
            return _NOT_RUN
        is_offered = step.tool in tool_schemas(request.tools)
        if not (self._runner and is_offered and may_run_for_verifier(step, request, policy)):
            return _UNANSWERED
        # Origin rules and limits bind the verifier's reads as they do the agent's.
        plan = Plan((step,))
        if origin_differences(plan, request, policy) or charges_for(plan, request, policy).check(
            {}
        ):
            return _UNANSWERED
        return self._run_once(self._runner, step, timeout)

    def _may_change_things(self, step: Step) -> bool:
        return self._policy.effect_of(step.tool) == "write" or self._policy.is_exempt(step.tool)

    @cached_property
    def _in_conversation(self) -> dict[str, str]:
        """The latest result of each read that was made after the last write."""
        known: dict[str, str] = {}
        results: dict[str, str | None] = {}
        for message in reversed(self._request.messages):
            if (call_id := message.get("tool_call_id")) is not None:
                # If two calls share an id, their results cannot be told apart, so use neither.
                results[call_id] = None if call_id in results else message["content"]
            elif message["role"] == "user" and self._runner:
                break  # Results from before this message may be stale, so run the read again.
            elif message.get("tool_calls"):
                try:
                    steps = parse_plan(message).steps
                except PlanParseError:
                    break
                if any(map(self._may_change_things, steps)):
                    break
                for step in steps:
                    if isinstance(result := results.get(step.call_id or ""), str):
                        known.setdefault(_key(step), result)
                results.clear()
        return known

    def _run_once(self, runner: ReadRunner, step: Step, timeout: float) -> Result:
        ours: Future[Result] = Future()
        with self._lock:
            shared = self._runs.setdefault(_key(step), ours)
        if shared is ours:
            try:
                ours.set_result(Result(_as_text(runner.run(step, timeout)), "run"))
            except BaseException as error:
                # Only the type: a tool's error can quote a connection string or a key.
                ours.set_result(Result(f"Error: the tool raised {type(error).__name__}.", "run"))
        try:
            return shared.result(timeout)
        except TimeoutError:
            return _UNANSWERED


async def _within(result: Awaitable[Any], timeout: float) -> Any:
    return await asyncio.wait_for(result, timeout)


def _key(step: Step) -> str:
    return canonical_json(step.to_json())


def _as_text(result: Any) -> str:
    if isinstance(result, str):
        return result
    return json.dumps(result, ensure_ascii=False, default=_as_data)


def _as_data(value: Any) -> Any:
    return value.model_dump(mode="json") if hasattr(value, "model_dump") else str(value)
