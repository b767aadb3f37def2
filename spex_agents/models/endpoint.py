"""Any OpenAI-compatible endpoint as a verifier or an embedder, on the plain `openai` SDK."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Literal

from spex_agents.chat.answers import Answer, read_answer
from spex_agents.chat.request import Request
from spex_agents.deadline import until
from spex_agents.errors import EmbedderError, InputError
from spex_agents.models.base import VerifierModel
from spex_agents.models.caching import with_openai_hints
from spex_agents.models.concessions import REFUSES_CACHE_HINTS, WANTS_RESPONSES, Concession
from spex_agents.models.connections import Connections
from spex_agents.models.dialects import DialectOverride, choose_dialect
from spex_agents.models.faults import client_secrets, describe, setting_secrets
from spex_agents.models.history import HistoryWriter
from spex_agents.models.offer import offer, without_storage
from spex_agents.models.responses import responses_body, responses_settings
from spex_agents.models.retries import time_for_attempt, with_retries, without_own_retries
from spex_agents.models.thoughts import block_thoughts, chat_thoughts
from spex_agents.models.tool_limits import with_real_names

if TYPE_CHECKING:
    from openai import OpenAI

_SET_BY_THE_VERIFIER = ("messages", "input", "tools", "stream", "n")
_NEED_TOOLS = ("tool_choice", "parallel_tool_calls")
_EMBEDDING_TIMEOUT = 30.0
# OpenAI takes 2,048 texts and 300,000 tokens a request, and no token is shorter than a byte.
_BATCH_TEXTS = 2048
_BATCH_BYTES = 300_000


class OpenAIEndpoint(VerifierModel):
    """A verifier model behind Chat Completions or Responses.

    `params`, such as `temperature=0`, go with every request. Give either a sync `client`, or
    `base_url` and `api_key`, which default as they do in the SDK. `dialect` names the provider's
    profile, or changes settings of it, where the host and the model's name do not tell enough.
    With `api="auto"` it uses Chat Completions, and Responses for a model that refuses that.
    """

    def __init__(
        self,
        model: str,
        *,
        base_url: str | None = None,
        api_key: str | None = None,
        client: OpenAI | None = None,
        api: Literal["auto", "chat", "responses"] = "auto",
        dialect: DialectOverride = None,
        **params: Any,
    ) -> None:
        if api not in ("auto", "chat", "responses"):
            raise InputError(f"api: expected 'auto', 'chat' or 'responses', got {api!r}")
        for name in _SET_BY_THE_VERIFIER:
            if name in params:
                raise InputError(f"{name}: the verifier sets this itself; leave it out")
        self.model = model
        self._client = openai_client(client, base_url, api_key)
        self._api = api
        self._dialect = choose_dialect(host_of(self._client), model, dialect)
        self._history = HistoryWriter(self._dialect)
        self._params = params
        self._connections = Connections(self._client)
        self._to_responses = Concession(WANTS_RESPONSES)
        self._without_hints = Concession(REFUSES_CACHE_HINTS)
        # The SDK imports a resource on first use, which would count against the first deadline.
        getattr(self._client, "responses" if api == "responses" else "chat")

    def __repr__(self) -> str:
        return f"OpenAIEndpoint({self.model!r}, api={self._api!r})"

    @property
    def calls_tools(self) -> bool:
        return True

    def ask(self, request: Request, timeout: float) -> Answer:
        self._connections.prepare()
        unhinted = partial(self._ask, replace(request, cacheable=0))
        with until(time.monotonic() + timeout):
            answer = self._without_hints.send(partial(self._ask, request), unhinted)
        return with_real_names(answer, request)

    def secrets(self) -> list[str]:
        return client_secrets(self._client) + setting_secrets(self._params)

    def _ask(self, request: Request) -> Answer:
        chat, responses = partial(self._by_chat, request), partial(self._by_responses, request)
        if self._api != "auto":
            return chat() if self._api == "chat" else responses()
        most = self._dialect.max_tools
        if most and len(request.tools) > most and host_of(self._client) == "api.openai.com":
            return responses()
        return self._to_responses.send(chat, responses)

    def _by_chat(self, request: Request) -> Answer:
        dialect = self._dialect
        body = {"messages": self._history.write(request.messages), **offer(request, dialect)}
        body |= self._settings(request)
        if not request.store and dialect.store:
            body = without_storage(body)
        data = self._post("chat.completions", with_openai_hints(body, request, dialect), "choices")
        if (answer := read_answer(data)).flaw or not answer.calls:
            return answer
        message = data["choices"][0].get("message") or {}
        thoughts = chat_thoughts(self._history, message, dialect.reasoning_content is not None)
        return replace(answer, thoughts=thoughts)

    def _by_responses(self, request: Request) -> Answer:
        dialect = replace(self._dialect, max_tools=None)
        body = responses_body(self._history.write(request.messages), offer(request, dialect))
        body |= responses_settings(self._settings(request))
        if self._api == "auto":  # Unlike Chat Completions, Responses stores by default.
            body.setdefault("store", False)
        if not request.store:
            body = without_storage(body)
        data = self._post("responses", with_openai_hints(body, request, dialect), "output")
        return replace(read_answer(data), thoughts=block_thoughts(self._history, data["output"]))

    def _settings(self, request: Request) -> dict[str, Any]:
        left_out = () if request.tools else _NEED_TOOLS
        params = {name: value for name, value in self._params.items() if name not in left_out}
        return {"model": self.model, **params}

    def _post(self, resource: str, body: dict[str, Any], key: str) -> dict[str, Any]:
        """`key` is the field that the API puts its answer in."""
        response = _create(self._client, resource, body)
        data = response.to_dict(mode="json", warnings=False) if hasattr(response, "to_dict") else {}
        if data.get("error"):
            raise ValueError(data["error"])
        if not isinstance(data.get(key), list) or (key == "choices" and not data[key]):
            wanted = "chat completion" if key == "choices" else "response"
            raise ValueError(f"the endpoint's answer is not a {wanted}")
        return data


class OpenAIEmbedder:
    """An embedder for `Policy`. `params`, such as `dimensions=256`, go with every request."""

    def __init__(
        self,
        model: str,
        *,
        base_url: str | None = None,
        api_key: str | None = None,
        client: OpenAI | None = None,
        **params: Any,
    ) -> None:
        self.model = model
        self._client = openai_client(client, base_url, api_key)
        self._params = params
        self._connections = Connections(self._client)

    def __repr__(self) -> str:
        return f"OpenAIEmbedder({self.model!r})"

    def embed_documents(self, texts: Sequence[str]) -> list[list[float]]:
        return [vector for batch in _batches(texts) for vector in self._embed(batch)]

    def embed_query(self, text: str) -> list[float]:
        return self._embed([text])[0]

    def _embed(self, texts: list[str]) -> list[list[float]]:
        from openai import OpenAIError, omit

        settings: dict[str, Any] = {
            "model": self.model,
            "input": texts,
            "timeout": _EMBEDDING_TIMEOUT,
        }
        settings |= self._params
        self._connections.prepare()
        if "encoding_format" not in settings:  # The SDK would ask for Base64, which not all have.
            settings["extra_body"] = {"encoding_format": omit, **settings.get("extra_body", {})}
        try:
            reply = _create(self._client, "embeddings", settings)
        except (OpenAIError, ValueError, TimeoutError) as error:
            cause = describe(error, client_secrets(self._client) + setting_secrets(self._params))
            raise EmbedderError(f"the embedder {self.model} failed: {cause}") from None
        rows = getattr(reply, "data", None) or []
        if len(rows) != len(texts):
            raise EmbedderError(
                f"the embedder {self.model} gave {len(rows)} vectors for {len(texts)} texts"
            )
        return [row.embedding for row in sorted(rows, key=lambda row: row.index or 0)]


def openai_client(client: OpenAI | None, base_url: str | None, api_key: str | None) -> OpenAI:
    from openai import AsyncOpenAI, OpenAI

    if isinstance(client, AsyncOpenAI):
        raise InputError("client: give a sync OpenAI client; it serves async callers too")
    if client is not None:
        if base_url is not None or api_key is not None:
            raise InputError("client: give either a client, or base_url and api_key")
        return client
    api_key = api_key or os.environ.get("OPENAI_API_KEY")
    if not api_key and not (base_url or os.environ.get("OPENAI_BASE_URL")):
        raise InputError("api_key: set OPENAI_API_KEY, or give the base URL of a local server")
    return OpenAI(base_url=base_url, api_key=api_key or "unset")  # Local servers want no key.


def host_of(client: Any) -> str:
    host = getattr(getattr(client, "base_url", None), "host", "")
    return host if isinstance(host, str) else ""


def own_timeout(client: Any) -> Any:
    """The time-out that the user gave an `openai` client, if any."""
    from openai import DEFAULT_TIMEOUT

    timeout = getattr(client, "timeout", None)
    return None if timeout == DEFAULT_TIMEOUT else timeout


def _create(client: OpenAI, resource: str, body: dict[str, Any]) -> Any:
    """Calls `client.<resource>.create`, with the client's number of retries, until the deadline."""
    timeout = body.get("timeout") or own_timeout(client)
    client, retries = without_own_retries(client, attrgetter(resource)(client))
    create = attrgetter(resource)(client).create
    return with_retries(lambda: create(**body | {"timeout": time_for_attempt(timeout)}), retries)


def _batches(texts: Sequence[str]) -> Iterator[list[str]]:
    batch: list[str] = []
    size = 0
    for text in texts:
        length = len(text.encode(errors="replace"))
        if batch and (len(batch) == _BATCH_TEXTS or size + length > _BATCH_BYTES):
            yield batch
            batch, size = [], 0
        batch.append(text)
        size += length
    if batch:
        yield batch
