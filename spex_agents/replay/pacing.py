"""An endpoint that keeps to a rate, and backs off as a whole when the server asks it to."""

import threading
import time

from spex_agents.chat.answers import Answer
from spex_agents.chat.request import Request
from spex_agents.models.base import VerifierModel
from spex_agents.models.dialects import DialectOverride
from spex_agents.models.endpoint import OpenAIEndpoint, openai_client
from spex_agents.models.error_details import causes, class_names, http_status, response_headers
from spex_agents.models.named import models_named
from spex_agents.models.outages import is_outage
from spex_agents.models.retries import FIRST_BACKOFF, retry_after

FAILURES_BEFORE_GIVING_UP = 10

_RETRIES = 2
_RATE_LIMIT_RETRIES = 6
_LONGEST_WAIT = 600.0
# Failures that the next record would meet too. A 400 or a 500 may be one record's own.
_ENDPOINT_STATUSES = (401, 402, 403, 404, 429, 502, 503, 504)


class Pacer:
    """Spaces calls evenly, across threads."""

    def __init__(self, per_minute: float | None) -> None:
        self._interval = 60 / per_minute if per_minute else 0.0
        self._lock = threading.Lock()
        self._next = 0.0

    def wait(self) -> None:
        while True:
            with self._lock:
                now = time.monotonic()
                if (early := self._next - now) <= 0:
                    self._next = now + self._interval
                    return
            time.sleep(early)

    def pause(self, seconds: float) -> None:
        with self._lock:
            self._next = max(self._next, time.monotonic() + seconds)


class PacedEndpoint(VerifierModel):
    """The model of that name. It makes its own retries, since the SDK's would go round the pacer.

    Once the endpoint itself has failed many times in a row, `dead_end` is its last error, and every
    later call fails with that at once.
    """

    def __init__(
        self,
        model: str,
        *,
        base_url: str | None,
        api_key: str | None,
        per_minute: float | None,
        timeout: float,
        dialect: DialectOverride = None,
    ) -> None:
        def endpoint(name: str) -> VerifierModel:
            client = openai_client(None, base_url, api_key).with_options(max_retries=0)
            return OpenAIEndpoint(name, client=client, dialect=dialect)

        self.model = model
        params = {"max_retries": 0}
        (self._asked,) = models_named(
            [model], endpoint, base_url=base_url, api_key=api_key, dialect=dialect, params=params
        )
        self._pacer = Pacer(per_minute)
        self._timeout = timeout
        self._failures = 0
        self.dead_end: Exception | None = None
        self.unreachable_host: str | None = None

    @property
    def calls_tools(self) -> bool:
        return self._asked.calls_tools

    def secrets(self) -> list[str]:
        return self._asked.secrets()

    def ask(self, request: Request, timeout: float) -> Answer:
        if self.dead_end is not None:
            raise self.dead_end.with_traceback(None)
        try:
            reply = self._ask_with_retries(request, min(timeout, self._timeout))
        except Exception as error:
            is_unanswered = _is_any(error, "Connect", "Timeout")
            if is_unanswered and not _is_any(error, "Timeout"):
                self.unreachable_host = _host_in(error)
            if is_unanswered or http_status(error) in _ENDPOINT_STATUSES:
                self._failures += 1
                if self._failures >= FAILURES_BEFORE_GIVING_UP:
                    self.dead_end = error
            raise
        self._failures = 0
        return reply

    def _ask_with_retries(self, request: Request, timeout: float) -> Answer:
        retries = 0
        while True:
            self._pacer.wait()
            try:
                return self._asked.ask(request, timeout)
            except Exception as error:
                asked = retry_after(response_headers(error))
                if asked is not None and asked > _LONGEST_WAIT:
                    self.dead_end = error
                    raise
                seconds = FIRST_BACKOFF * 2**retries if asked is None else asked
                may_retry = retries < _retries_allowed(error)
                if may_retry or asked is not None:
                    self._pacer.pause(seconds)
                if not may_retry:
                    raise
            retries += 1


def _retries_allowed(error: Exception) -> int:
    # After a time-out the model may still be working, and would be paid twice.
    if _is_any(error, "Timeout") or not is_outage(error):
        return 0
    return _RATE_LIMIT_RETRIES if http_status(error) == 429 else _RETRIES


def _is_any(error: Exception, *kinds: str) -> bool:
    return any(kind in class_names(error) for kind in kinds)


def _host_in(error: Exception) -> str | None:
    requests = (vars(link).get("request") or vars(link).get("_request") for link in causes(error))
    return next((request.url.netloc.decode() for request in requests if request), None)
