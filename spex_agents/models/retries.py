"""Retries that stop at the deadline. The SDKs' own do not know of it, so they are turned off."""

import math
import random
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar

from spex_agents.deadline import seconds_left
from spex_agents.models.error_details import response_headers
from spex_agents.models.outages import is_outage

T = TypeVar("T")

# The waits of the openai and anthropic SDKs, in seconds.
FIRST_BACKOFF = 0.5
_LONGEST_BACKOFF = 8.0
_LONGEST_RETRY_AFTER = 120.0
_DEFAULT_TIMEOUT = 600.0


def with_retries(send: Callable[[], T], retries: int) -> T:
    """Repeats `send` after an outage. If the wait would pass the deadline, raises at once."""
    for attempt in range(retries):
        try:
            return send()
        except Exception as error:
            seconds = _wait_after(error, attempt)
            if seconds is None or not ends_in_time(seconds):
                raise
        time.sleep(seconds)
    return send()


def ends_in_time(seconds: float) -> bool:
    left = seconds_left()
    return left is None or seconds < left


def time_for_attempt(own_timeout: Any = None) -> float:
    """The time left, or the client's own time-out if that is shorter. Raises if none is left."""
    left = seconds_left()
    if left == 0:
        raise TimeoutError("the deadline passed before the request was sent")
    own = getattr(own_timeout, "read", own_timeout)  # It may be an httpx `Timeout`.
    limits = [limit for limit in (left, own) if isinstance(limit, int | float) and limit > 0]
    return min(limits, default=_DEFAULT_TIMEOUT)


def without_own_retries(client: T, *creators: Any) -> tuple[T, int]:
    """A copy of an `openai` or `anthropic` client that never retries, and how often it would have.

    `creators` are the client's resources that will be called. If a tracer has replaced their
    `create`, a copy would go round it, so the client is left as it is.
    """
    sdk: Any = client
    retries = getattr(sdk, "max_retries", 0)
    is_patched = any("create" in getattr(each, "__dict__", ()) for each in creators)
    if is_patched or not isinstance(retries, int) or not retries:
        return client, 0
    return sdk.with_options(max_retries=0), retries


def retry_after(headers: Mapping[str, str]) -> float | None:
    """The seconds that a server asks for: as a number, as milliseconds, or as a date."""
    for name, per_second in (("retry-after-ms", 1000), ("retry-after", 1)):
        with suppress(KeyError, ValueError):
            if not math.isnan(seconds := float(headers[name]) / per_second):
                return max(0.0, seconds)
    with suppress(KeyError, ValueError, OverflowError):
        return max(0.0, parsedate_to_datetime(headers["retry-after"]).timestamp() - time.time())
    return None


def _wait_after(error: Exception, attempt: int) -> float | None:
    """None if the request should not be sent again."""
    headers = response_headers(error)
    if headers.get("x-should-retry") == "false" or not is_outage(error):
        return None
    if (asked := retry_after(headers)) is not None:
        return asked if asked <= _LONGEST_RETRY_AFTER else None
    backoff = min(FIRST_BACKOFF * 2.0 ** min(attempt, 10), _LONGEST_BACKOFF)
    return backoff * random.uniform(0.75, 1)
