"""Any OpenAI-compatible endpoint as a verifier or an embedder, on the plain `openai` SDK."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Literal

from spex_agents.chat.answers import Answer, read_answer
from spex_agents.chat.request import Request
from spex_agents.deadline import until
from spex_agents.errors import EmbedderError, InputError
from spex_agents.models.base import VerifierModel
from spex_agents.models.dialects import DialectOverride, choose_dialect
from spex_agents.models.faults import client_secrets, describe, setting_secrets
from spex_agents.models.history import HistoryWriter
from spex_agents.models.offer import offer, without_storage
from spex_agents.models.responses import responses_body
from spex_agents.models.retries import time_for_attempt, with_retries, without_own_retries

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
    """

    def __init__(
        self,
        model: str,
        *,
        base_url: str | None = None,
        api_key: str | None = None,
        client: OpenAI | None = None,
        api: Literal["chat", "responses"] = "chat",
        dialect: DialectOverride = None,
        **params: Any,
    ) -> None:
        if api not in ("chat", "responses"):
            raise InputError(f"api: expected 'chat' or 'responses', got {api!r}")
        for name in _SET_BY_THE_VERIFIER:
            if name in params:
                raise InputError(f"{name}: the verifier sets this itself; leave it out")
        self.model = model
        self._client = _client(client, base_url, api_key)
        self._api = api
        self._dialect = choose_dialect(host_of(self._client), model, dialect)
        self._history = HistoryWriter(self._dialect)
        self._params = params

    def __repr__(self) -> str:
        return f"OpenAIEndpoint({self.model!r}, api={self._api!r})"

    @property
    def calls_tools(self) -> bool:
        return True

    def ask(self, request: Request, timeout: float) -> Answer:
        settings = {"model": self.model, **self._params}
        if not request.tools:
            settings = {name: settings[name] for name in settings if name not in _NEED_TOOLS}
        if not request.store and (self._dialect.store or self._api == "responses"):
            settings = without_storage(settings)
        with until(time.monotonic() + timeout):
            messages, offered = self._history.write(request.messages), offer(request, self._dialect)
            if self._api == "responses":
                body = responses_body(messages, offered) | settings
                return _answer_in(_create(self._client, "responses", body), "output")
            body = {"messages": messages, **offered, **settings}
            return _answer_in(_create(self._client, "chat.completions", body), "choices")

    def secrets(self) -> list[str]:
        return client_secrets(self._client) + setting_secrets(self._params)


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
        self._client = _client(client, base_url, api_key)
        self._params = params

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


def _client(client: OpenAI | None, base_url: str | None, api_key: str | None) -> OpenAI:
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


def _answer_in(response: Any, key: str) -> Answer:
    """`key` is the field that the API puts its answer in."""
    data = response.to_dict(mode="json", warnings=False) if hasattr(response, "to_dict") else {}
    if data.get("error"):
        raise ValueError(data["error"])
    if not isinstance(data.get(key), list) or (key == "choices" and not data[key]):
        wanted = "chat completion" if key == "choices" else "response"
        raise ValueError(f"the endpoint's answer is not a {wanted}")
    return read_answer(data)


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
