"""Notes how each answer ended, which the SDK does not pass on.

The model can come from the agent, the run's config, a provider or a user's wrapper, so the one
method that each API's models call is wrapped. Outside a guarded run the wrapper does nothing.
"""

from collections.abc import AsyncIterator
from functools import cache, wraps
from typing import Any

from openai.types.responses import Response

from spex_agents.openai_agents._compat import wrap_fetches
from spex_agents.openai_agents._step import RunStep, open_steps


@cache
def watch_endings() -> None:
    wrap_fetches(_watched)


def _watched(fetch: Any) -> Any:
    @wraps(fetch)
    async def fetch_and_watch(*args: Any, **kwargs: Any) -> Any:
        fetched = await fetch(*args, **kwargs)
        step = next((step for step in open_steps() if step.asked), None)
        if step is None:
            return fetched
        if isinstance(fetched, tuple):
            return fetched[0], _WatchedStream(fetched[1], step)
        if choices := getattr(fetched, "choices", None):
            step.endings[fetched.id or None] = choices[0].finish_reason
        elif isinstance(fetched, Response):  # The SDK raises for a stream that does not complete.
            step.endings[fetched.id] = fetched.status
        return fetched

    return fetch_and_watch


class _WatchedStream:
    """A stream that stops without a `finish_reason` was cut off."""

    def __init__(self, stream: Any, step: RunStep) -> None:
        self._stream = stream
        self._step = step

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    async def __aiter__(self) -> AsyncIterator[Any]:
        ending, ids = "incomplete", set()
        async for chunk in self._stream:
            ids.add(chunk.id or None)
            for choice in chunk.choices or ():
                if not choice.index and choice.finish_reason:
                    ending = choice.finish_reason
            yield chunk
        self._step.endings.update(dict.fromkeys(ids, ending))
