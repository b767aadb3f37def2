"""An endpoint that keeps to a rate, and backs off as a whole when the server asks it to."""

import threading
import time

from openai import APIConnectionError, APIStatusError, APITimeoutError

from spex_agents.chat.answers import Answer
from spex_agents.chat.request import Request
from spex_agents.models.dialects import DialectOverride
from spex_agents.models.endpoint import OpenAIEndpoint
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


class PacedEndpoint(OpenAIEndpoint):
    """Makes its own retries, since the SDK's would go round the pacer.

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
        super().__init__(model, base_url=base_url, api_key=api_key, dialect=dialect)
        self._client = self._client.with_options(max_retries=0)
        self._pacer = Pacer(per_minute)
        self._timeout = timeout
        self._failures = 0
        self.dead_end: Exception | None = None
        self.unreachable_host: str | None = None

    def ask(self, request: Request, timeout: float) -> Answer:
        if self.dead_end is not None:
            raise self.dead_end.with_traceback(None)
        try:
            reply = self._ask_with_retries(request, min(timeout, self._timeout))
        except (APIConnectionError, APIStatusError) as error:
            if type(error) is APIConnectionError:  # Not a timeout.
                self.unreachable_host = error.request.url.netloc.decode()
            if isinstance(error, APIConnectionError) or error.status_code in _ENDPOINT_STATUSES:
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
                return super().ask(request, timeout)
            except (APIConnectionError, APIStatusError) as error:
                asked = None
                if isinstance(error, APIStatusError):
                    asked = retry_after(error.response.headers)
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


def _retries_allowed(error: APIConnectionError | APIStatusError) -> int:
    # After a time-out the model may still be working, and would be paid twice.
    if isinstance(error, APITimeoutError) or not is_outage(error):
        return 0
    is_rate_limit = isinstance(error, APIStatusError) and error.status_code == 429
    return _RATE_LIMIT_RETRIES if is_rate_limit else _RETRIES
