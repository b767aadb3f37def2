"""Callback methods that can wait for a verdict under both of LangChain's dispatchers.

The methods must be sync, because under the sync dispatcher an async handler's error stops nothing.
But the async dispatcher runs sync methods on the loop's default executor, where a few waiting
verdicts would hold up every other run. So it gets an async version. Any other caller gets the sync
one, so a change in LangChain can cost speed but not safety.
"""

import sys
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from functools import wraps
from types import MethodType
from typing import Any, ParamSpec, TypeAlias, cast

from spex_agents.chat.answers import Answer
from spex_agents.gate import Outcome, Turn
from spex_agents.langchain._compat import is_async_dispatcher

Parameters = ParamSpec("Parameters")
# Yields each answer that needs a decision, with its final tools, and is sent the outcome.
NeedsDecisions: TypeAlias = Generator[tuple[Turn, Answer, set[str]], Outcome, None]


class _SyncOrAsync:
    def __init__(self, method: Callable[..., NeedsDecisions]) -> None:
        @wraps(method)
        def run(*args: Any, **kwargs: Any) -> None:
            outcome: Any = None
            with closing(method(*args, **kwargs)) as steps, suppress(StopIteration):
                while True:
                    turn, answer, finals = steps.send(outcome)
                    outcome = turn.decide(answer, final_tools=finals, can_continue=False)

        async def arun(*args: Any, **kwargs: Any) -> None:
            outcome: Any = None
            with closing(method(*args, **kwargs)) as steps, suppress(StopIteration):
                while True:
                    turn, answer, finals = steps.send(outcome)
                    outcome = await turn.adecide(answer, final_tools=finals, can_continue=False)

        self._run, self._arun = run, arun

    def __get__(self, handler: object, owner: type | None = None) -> Callable[..., Any]:
        if handler is None:
            return self._run
        awaited = is_async_dispatcher(sys._getframe(1))
        return MethodType(self._arun if awaited else self._run, handler)


def decides(method: Callable[Parameters, NeedsDecisions]) -> Callable[Parameters, None]:
    return cast(Callable[Parameters, None], _SyncOrAsync(method))
