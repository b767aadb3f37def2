"""The deadline of one verdict, and whose fault it is when it passes."""

import math
import time
from collections.abc import Collection
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from spex_agents.models.waiting import Wait
from spex_agents.verdict import Fault

# This process may take this much of a deadline, and a time-out is still the model's.
_OWN_SHARE = 0.25
_OWN_SECONDS = 0.5
_CHECKS = 20


class Clock:
    """An outage can let a plan run unverified, so an overloaded process must not report one.

    Our own delay is the time in which no request was out, and the time by which this process woke
    up late. The second shows that an answer may have been lying unread.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._waits: list[Wait] = []
        self._due = math.inf
        self.restart()

    def restart(self) -> None:
        self.ends = time.monotonic() + self._seconds
        self._overslept = 0.0

    def seconds_left(self) -> float:
        return max(0.0, self.ends - time.monotonic())

    def new_wait(self) -> Wait:
        self._waits.append(new := Wait())
        return new

    def wait_for_any(self, futures: Collection[Future[Any]]) -> None:
        """Returns when one is done, or at the deadline."""
        while seconds := min(self.seconds_left(), self._seconds / _CHECKS):
            self._due = time.monotonic() + seconds
            done, _ = wait(futures, seconds, FIRST_COMPLETED)
            self._overslept, self._due = self._lateness(), math.inf
            if done:
                return

    def timeout(self, reason: str | None = None) -> Fault:
        """The fault for a call that has run out of time."""
        own = self._seconds_with_no_request() + self._lateness()
        was_asked = any(each.began < self.ends for each in self._waits)
        if was_asked and own <= max(_OWN_SHARE * self._seconds, _OWN_SECONDS):
            reason = reason or f"the verifier gave no answer within {self._seconds:g} s"
            return Fault("timeout", reason, outage=True)
        return Fault(
            "timeout",
            f"the verifier gave no answer within {self._seconds:g} s, of which this process "
            f"took {min(own, self._seconds):.1f} s itself; it may be overloaded",
        )

    def _lateness(self) -> float:
        return self._overslept + max(0.0, time.monotonic() - self._due)

    def _seconds_with_no_request(self) -> float:
        reached, now, idle = self.ends - self._seconds, min(time.monotonic(), self.ends), 0.0
        for began, ended in [*sorted((each.began, each.ended) for each in self._waits), (now, now)]:
            idle += max(0.0, min(began, now) - reached)
            reached = max(reached, min(ended, now), min(began, now))
        return idle
