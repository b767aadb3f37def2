"""Callback methods that can wait for a verifier under both of LangChain's dispatchers.

The methods must be sync, because under the sync dispatcher an async handler's error stops nothing.
But the async dispatcher runs sync methods on the loop's default executor, where a few waiting
verdicts would hold up every other run. So it gets an async version, which waits on its own thread.
Any other caller gets the sync method, so a change in LangChain can cost speed but not safety.
"""

import sys
from collections.abc import Callable
from contextvars import copy_context
from functools import partial
from types import MethodType
from typing import Any, TypeVar, cast

from spex_agents.threads import off_the_loop

Method = TypeVar("Method", bound=Callable[..., None])

_ASYNC_DISPATCHER = ("langchain_core.callbacks.manager", "_ahandle_event_for_handler")


class _MayWait:
    def __init__(self, method: Callable[..., None]) -> None:
        self._method = method

    def __get__(self, handler: object, owner: type | None = None) -> Callable[..., Any]:
        if handler is None:
            return self._method
        caller = sys._getframe(1)
        awaited = (caller.f_globals.get("__name__"), caller.f_code.co_name) == _ASYNC_DISPATCHER
        return MethodType(self._on_own_thread if awaited else self._method, handler)

    async def _on_own_thread(self, *args: Any, **kwargs: Any) -> None:
        work = partial(copy_context().run, self._method, *args, **kwargs)
        await off_the_loop(work)


def may_wait(method: Method) -> Method:
    return cast(Method, _MayWait(method))
