"""Token counts for budgets and estimates, which never wait long for tiktoken's download."""

import json
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from functools import cache, lru_cache
from typing import Any, NamedTuple, TypeAlias

from spex_agents.chat.conversation import Message
from spex_agents.chat.growing import PerMessage
from spex_agents.chat.request import Request
from spex_agents.threads import in_background

Encode: TypeAlias = Callable[[str], Sequence[int]]

PATIENCE = 2.0  # Seconds, in all, that a process waits for the encoding.
_BYTES_A_TOKEN = 3  # English has about four, so the fallback errs towards refusing.
_TOKENS_A_MESSAGE = 4
_TOKENS_AN_ATTACHMENT = 1000  # Images and files are priced by the provider, not by their Base64.
_PIECE = 10_000  # tiktoken is slow on one very long run of letters.
_starting = threading.Lock()


class Count(NamedTuple):
    """`rough` marks a count made from the length of the text, without tiktoken's encoding."""

    tokens: int
    rough: bool


def count_tokens(requests: Iterable[Request], patience: float = PATIENCE) -> Count:
    encode = _encoder(patience)
    if encode is None:
        return Count(rough_tokens(requests), rough=True)
    return Count(_meter_for(encode).total(requests), rough=False)


def rough_tokens(requests: Iterable[Request]) -> int:
    return _ROUGH.total(requests)


class Budget:
    """The input tokens that the calls for one verdict may use between them."""

    def __init__(self, limit: int, patience: float) -> None:
        self._limit = limit
        self._patience = patience
        self._admitted: list[Request] = []
        self._lock = threading.Lock()

    def admit(self, requests: Sequence[Request]) -> str | None:
        """Reserves tokens for all of the requests, or says why they do not fit."""
        with self._lock:
            wanted = [*self._admitted, *requests]
            # No token is shorter than a byte, so most prompts fit without being encoded.
            if _BYTES.total(wanted) > self._limit:
                count = count_tokens(wanted, self._patience)
                if count.tokens > self._limit:
                    note = " (estimated without tiktoken's encoding)" if count.rough else ""
                    return (
                        f"verifying would take {count.tokens:,} input tokens{note}, "
                        f"and max_input_tokens is {self._limit:,}"
                    )
            self._admitted = wanted
            return None


class _Meter:
    """Adds up a measure of text over prompts, with fixed numbers for what is not text."""

    def __init__(self, measure: Callable[[str], int]) -> None:
        self._measure = measure
        self._messages: PerMessage[int] = PerMessage(self._of_message)

    def total(self, requests: Iterable[Request]) -> int:
        return sum(
            sum(map(sum, self._messages.of_parts(request.messages)))
            + sum(map(self._measure, map(_as_text, request.tools)))
            for request in requests
        )

    def _of_message(self, message: Message, _: int | None) -> int:
        content = message.get("content") or ""
        parts = [{"text": content}] if isinstance(content, str) else content
        texts = [part["text"] for part in parts if "text" in part]
        attachments = len(parts) - len(texts)
        texts += map(_as_text, message.get("tool_calls") or ())
        fixed = _TOKENS_A_MESSAGE + _TOKENS_AN_ATTACHMENT * attachments
        return fixed + sum(map(self._measure, texts))


@lru_cache(maxsize=1)
def _meter_for(encode: Encode) -> _Meter:
    return _Meter(
        lambda text: sum(len(encode(text[at : at + _PIECE])) for at in range(0, len(text), _PIECE))
    )


def _as_text(data: Any) -> str:
    return json.dumps(data, ensure_ascii=False, separators=(",", ":"))


def _size(text: str) -> int:
    return len(text.encode(errors="replace"))


_BYTES = _Meter(_size)
_ROUGH = _Meter(lambda text: -(-_size(text) // _BYTES_A_TOKEN))


def _encoder(patience: float) -> Encode | None:
    with _starting:
        began, loading = _start_loading()
    try:
        return loading.result(max(0.0, began + patience - time.monotonic()))
    except Exception:  # Still loading, offline, or a damaged cache. The caller estimates instead.
        return None


@cache
def _start_loading() -> tuple[float, Future[Encode]]:
    # The download has no time-out and holds a lock, so it gets one thread, once.
    return time.monotonic(), in_background(_load_encoding)


def _load_encoding() -> Encode:
    import tiktoken

    return tiktoken.get_encoding("o200k_base").encode_ordinary
