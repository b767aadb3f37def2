"""An answer of the upstream's, whole or streamed, from its arrival until it is delivered."""

import asyncio
import json
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Collection, Iterable, Sequence
from contextlib import suppress

from httpx2 import ServerSentEvent

from spex_agents.proxy.apis import Api
from spex_agents.proxy.apis.stream import Assembler, Event, EventKind, reading
from spex_agents.proxy.downstream import Downstream
from spex_agents.proxy.failures import ProxyError
from spex_agents.proxy.held_stream import HeldStream
from spex_agents.proxy.strict_json import Json, read_object
from spex_agents.proxy.upstream import UpstreamReply
from spex_agents.proxy.usage import add_usage, usage_of

_DRAIN_SECONDS = 1.0
_ANSWER_KEYS = frozenset({"choices", "output", "content"})
_ERROR_KEYS = frozenset({"error", "type", "id", "request_id", "user_id"})


class Draft(ABC):
    began_a_call = False

    @abstractmethod
    async def read(self, client: Downstream) -> Json | None:
        """The answer as a whole body, or None if it only reports an error.

        Raises `UnreadableError`, `StreamError` and `ProxyError`.
        """

    def streamed_items(self) -> list[Json]:
        """Those that the client may have had before the verdict."""
        return []

    @abstractmethod
    def usage(self) -> Json: ...

    @abstractmethod
    def add_usage(self, earlier: Json) -> None: ...

    @abstractmethod
    def edit(self, arguments: Sequence[Json]) -> None:
        """Gives the calls new arguments, also in the body that `read` gave."""

    @abstractmethod
    async def deliver(self, client: Downstream) -> None: ...


class WholeDraft(Draft):
    """Unless it is changed, it is delivered byte for byte."""

    def __init__(self, api: Api, reply: UpstreamReply, *, enforcing: bool) -> None:
        self._api = api
        self._reply = reply
        self._enforcing = enforcing
        self._content: bytes | None = None
        self._body: Json = {}

    async def read(self, client: Downstream) -> Json | None:
        self._content = await self._reply.read()
        with reading("the upstream's answer"):
            self._body = body = read_object(self._content)
        # Some gateways report an error with the status 200.
        if not body.get("error") or not _ANSWER_KEYS.isdisjoint(body):
            return body
        if self._enforcing and not _ERROR_KEYS.issuperset(body):  # The rest was not judged.
            self._body, self._content = {k: body[k] for k in body if k in _ERROR_KEYS}, None
        return None

    def usage(self) -> Json:
        return usage_of([self._body])

    def add_usage(self, earlier: Json) -> None:
        add_usage([self._body], earlier)
        self._content = None

    def edit(self, arguments: Sequence[Json]) -> None:
        self._api.edit(self._body, arguments)
        self._content = None

    async def deliver(self, client: Downstream) -> None:
        content = json.dumps(self._body).encode() if self._content is None else self._content
        content_type = b"application/json" if self._enforcing else None
        await client.respond(self._reply.status, content, content_type)


class StreamedDraft(Draft):
    def __init__(
        self,
        api: Api,
        assembler: Assembler,
        events: AsyncIterator[ServerSentEvent],
        sent_at_once: Collection[EventKind],
        *,
        enforcing: bool,
    ) -> None:
        self._api = api
        self._assembler = assembler
        self._events = events
        self._stream = HeldStream(assembler, sent_at_once, enforcing=enforcing)
        self._changed: list[Event] | None = None
        self._body: Json = {}

    async def read(self, client: Downstream) -> Json:
        """Meanwhile it sends on what needs no verdict."""
        async for event in self._events:
            name = None if event.event == "message" else event.event
            early = self._stream.add(Event(name, event.data))
            self.began_a_call = self._stream.has_call
            if early:
                await client.write(early)
            if self._stream.is_over:
                break
        if (body := self._stream.body()) is None:
            raise ProxyError.upstream_failed("the upstream's stream stopped before its end")
        self._body = body
        return body

    def streamed_items(self) -> list[Json]:
        return self._assembler.finished_items()

    def usage(self) -> Json:
        return usage_of(_parsed(self._held()))

    def add_usage(self, earlier: Json) -> None:
        self._change(lambda events: add_usage(events, earlier))

    def edit(self, arguments: Sequence[Json]) -> None:
        self._change(lambda events: self._api.edit_stream(events, arguments))
        self._api.edit(self._body, arguments)

    async def deliver(self, client: Downstream) -> None:
        await client.end_stream(self._held())
        # The connection to the upstream can be used again only if it was read to its end.
        with suppress(TimeoutError, ProxyError):
            async with asyncio.timeout(_DRAIN_SECONDS):
                async for _ in self._events:
                    pass

    def _held(self) -> list[Event]:
        return self._stream.release() if self._changed is None else self._changed

    def _change(self, change: Callable[[list[Json]], Iterable[Json]]) -> None:
        held = self._held()
        changed = map(Event.of, change(_parsed(held)))
        self._changed = [*changed, *(event for event in held if event.is_done)]


def _parsed(events: list[Event]) -> list[Json]:
    return [read_object(event.data) for event in events if not event.is_done]
