"""What all the runs of one adapter share: the verifier, the log, the store and the options."""

import asyncio
import inspect
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import copy_context
from fnmatch import fnmatchcase
from functools import partial
from os import PathLike
from typing import Any, TypeVar, Unpack

from spex_agents.chat.growing import Conversations
from spex_agents.chat.request import Request
from spex_agents.chat.tools import tool_schemas
from spex_agents.errors import PlanRejected
from spex_agents.gate.backlog import Backlog
from spex_agents.gate.events import GateEvent, Mode
from spex_agents.gate.faults import fault_for, logger
from spex_agents.gate.histories import Histories
from spex_agents.gate.options import GateOptions, Log, Observer, check_options, observers_in
from spex_agents.gate.store import open_store
from spex_agents.gate.store.totals import Totals
from spex_agents.planlog.writer import PlanLog
from spex_agents.protocol._sampling import Coin
from spex_agents.recent import Recent
from spex_agents.threads import off_the_loop
from spex_agents.verification.supplied_reads import read_tool_from
from spex_agents.verification.verifier import Verifier

T = TypeVar("T")

_QUEUED_EVENTS = 10_000
_QUEUED_CHECKS = 256
_CHECKS_AT_ONCE = 32


class Gate:
    """Make one, and a `GatedRun` on it for each piece of work. Threads may share it.

    Args:
        verifier: Without one, turns are only recorded and held to the policy's limits.
        log: A path or a `PlanLog`.
        options: See `GateOptions`.
    """

    def __init__(
        self, verifier: Verifier | None = None, *, log: Log = None, **options: Unpack[GateOptions]
    ) -> None:
        self.policy = check_options(verifier, log, options)
        self.verifier = verifier
        self.quorum = verifier.quorum if verifier else None
        self.log = PlanLog(log) if isinstance(log, str | PathLike) else log
        self.mode: Mode = "shadow" if options.get("shadow") else "enforce"
        if verifier is None and not self.policy.limits:
            self.mode = "record"
        self.enforcing = self.mode == "enforce"
        self.store = open_store(options.get("store"))
        self.totals = Totals(self.store, enforcing=self.enforcing)
        self.on_reject = options.get("on_reject", "raise")
        self.max_replans = options.get("max_replans", 2)
        self.wait = options.get("wait", 300)
        self.webhook = options.get("webhook")
        self.fails_open = options.get("unsafe_fail_open", False)
        self.eager = options.get("eager", False)
        ratio = options.get("ratio", 1)
        self.coin = None if ratio == 1 else Coin(ratio, options.get("seed"))
        reads = options.get("run_reads", False)
        self.runs_own_reads = reads is True
        self.supplied_reads = (
            None if isinstance(reads, bool) else read_tool_from(reads, self.policy)
        )
        self.background = None
        if options.get("background"):
            self.background = Backlog(_QUEUED_CHECKS, _CHECKS_AT_ONCE, holds_exit=True)
        self.conversations = Conversations()
        self.histories = Histories()
        # By name, the tools of every agent that the adapter knows a run can reach.
        self.reachable_tools: dict[str, Mapping[str, Any]] = {}
        self._always_check = tuple(options.get("always_check", ()))
        self._observers = [
            (observer, Backlog(_QUEUED_EVENTS, 1, holds_exit=False))
            for observer in observers_in(options)
        ]
        self._seen_tools: Recent[int, bool] = Recent(1024)
        self._warned: set[str] = set()
        if self.on_reject == "ask" and options.get("store") is None:
            self.warn_once("on_reject='ask' has no store, so nobody can find its reviews")
        if self.background and reads:
            self.warn_once("run_reads does nothing in the background: the action has run by then")

    def flush(self, timeout: float | None = None) -> bool:
        """Waits for the checks in the background and for the observers. False if time ran out."""
        ends = None if timeout is None else time.monotonic() + timeout
        backlogs = filter(None, [self.background, *(backlog for _, backlog in self._observers)])
        return all(each.flush(ends and max(0.0, ends - time.monotonic())) for each in backlogs)

    def guards(self, tool: str) -> bool:
        """Whether a tool needs an approval to start. A read or exempt one does only if limited."""
        if not self.enforcing or self.is_limited(tool):
            return self.enforcing
        is_free = self.policy.is_exempt(tool) or self.policy.effect_of(tool) == "read"
        return self.verifier is not None and not is_free

    def is_limited(self, tool: str) -> bool:
        return any(limit.covers(tool) for limit in self.policy.parsed_limits)

    def always_checks(self, tool: str) -> bool:
        return any(fnmatchcase(tool, pattern) for pattern in self._always_check)

    @contextmanager
    def failing_closed(self) -> Iterator[None]:
        # Any error inside blocks as `PlanRejected`, or only warns if the gate does not enforce.
        try:
            yield
        except PlanRejected:
            raise
        except Exception as error:
            verdict = fault_for(error).verdict()
            if self.enforcing:
                raise PlanRejected(verdict) from error
            logger.warning("a turn was not recorded: %s", verdict)

    def emit(self, make_event: Callable[[], GateEvent]) -> None:
        event = make_event() if self._observers else None
        for observer, backlog in self._observers:
            if not backlog.add(partial(_tell, observer, event)):
                self.warn_once("an observer is too slow, and misses events")

    def warn_once(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            logger.warning("%s", warning)

    def warn_of_unknown_names(self, request: Request) -> None:
        # A misspelt name silently weakens a rule, so say so.
        names = tuple(tool_schemas(request.tools))
        if not names or self._seen_tools.get(hash(names)):
            return
        tools = [*self.reachable_tools.values(), *request.tools]
        known = tool_schemas(tools)
        for warning in self.policy.unknown_names(tools):
            self.warn_once(warning)
        for pattern in self._always_check:
            if not any(fnmatchcase(name, pattern) for name in known):
                self.warn_once(f"always_check has {pattern!r}, which names no known tool")
        self._seen_tools.put(hash(names), True)


async def on_a_thread(work: Callable[..., T], /, *args: Any, **settings: Any) -> T:
    """Awaits work that may wait for a disk or a network, in a copy of the caller's context."""
    return await off_the_loop(partial(copy_context().run, work, *args, **settings))


def _tell(observer: Observer, event: Any) -> None:
    if inspect.iscoroutine(result := observer(event)):
        asyncio.run(result)
