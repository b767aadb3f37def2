"""The one gate behind every adapter: its settings, and what it does with each verdict."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from fnmatch import fnmatchcase
from os import PathLike
from typing import Any, Literal, Self

from spex_agents.chat.growing import Conversations
from spex_agents.chat.request import Request
from spex_agents.chat.tools import tool_schemas
from spex_agents.errors import InputError, LogError, PlanRejected
from spex_agents.gate.decision import Decision, fault_for, logger
from spex_agents.gate.options import GateOptions, Log, OnReject, check_on_reject, check_options
from spex_agents.gate.run import Run
from spex_agents.planlog.entries import EventEntry, Review
from spex_agents.planlog.writer import PlanLog
from spex_agents.protocol._sampling import Coin
from spex_agents.recent import Recent
from spex_agents.verdict import Verdict
from spex_agents.verification.supplied_reads import read_tool_from
from spex_agents.verification.verifier import Verifier

_REJECTIONS = ("mismatch", "wrong_origin")
_AGENT_CAN_MEND = frozenset({*_REJECTIONS, "unreadable_plan"})
_PERSON_CAN_DECIDE = frozenset(
    {*_REJECTIONS, "timeout", "rate_limited", "verifier_failed", "refusal", "unreadable_reply"}
    | {"over_budget", "embedder_failed"}
)


class Gate:
    """Shared by any number of runs. A `Turn` makes the decision on one model call.

    `holds_tools` says that the adapter can run the agent's own tools for `run_reads=True`.
    """

    def __init__(
        self,
        verifier: Verifier | None,
        log: Log,
        options: GateOptions,
        *,
        holds_tools: bool = False,
        on_reject: OnReject = "raise",
        max_replans: int = 2,
    ) -> None:
        check_on_reject(on_reject, max_replans)
        self.policy = check_options(verifier, log, options)
        self.verifier = verifier
        self.log = PlanLog(log) if isinstance(log, str | PathLike) else log
        self.mode: Literal["record", "shadow", "enforce"] = (
            "record" if verifier is None else "shadow" if options.get("shadow") else "enforce"
        )
        ratio = options.get("ratio", 1)
        self.coin = None if ratio == 1 else Coin(ratio, options.get("seed"))
        self.eager = options.get("eager", False)
        reads = options.get("run_reads", False)
        if reads is True and not holds_tools:
            raise InputError(
                "run_reads: this adapter does not hold the agent's tools; "
                "list the reads, as in run_reads=[get_balance]"
            )
        self.runs_own_reads = reads is True
        self.supplied_reads = (
            None if isinstance(reads, bool) else read_tool_from(reads, self.policy)
        )
        self.conversations = Conversations()
        self._on_reject = on_reject
        self._max_replans = max_replans
        self._fails_open = options.get("unsafe_fail_open", False)
        self._always_check = tuple(options.get("always_check", ()))
        self._seen_tools: Recent[int, bool] = Recent(1024)
        self._warned: set[str] = set()
        # By name, the tools of every agent that the adapter knows a run can reach.
        self.reachable_tools: dict[str, Mapping[str, Any]] = {}

    @property
    def enforcing(self) -> bool:
        return self.mode == "enforce"

    def raising(self) -> Self:
        """This gate for an adapter that can only raise: it sends no plan back and asks no one."""
        gate = copy(self)
        gate._on_reject = "raise"
        return gate

    def always_checks(self, tool: str) -> bool:
        return any(fnmatchcase(tool, pattern) for pattern in self._always_check)

    def guards(self, tool: str) -> bool:
        """Whether this tool needs an approval to start. Only reads and exempt tools do not."""
        if not self.enforcing or self.policy.is_exempt(tool):
            return False
        return self.policy.effect_of(tool) != "read"

    def act_on(self, decision: Decision, run: Run, *, can_continue: bool = True) -> Decision:
        """The decision with the action that its verdict calls for.

        Without `can_continue`, a block raises whatever `on_reject` says.
        """
        verdict = decision.verdict
        if not self.enforcing or verdict.status in ("verified", "skipped"):
            return replace(decision, action="allowed", then=None)
        # Never fail open once a reference has disagreed, in this turn or earlier in the run.
        has_dissent = verdict.differences or run.had_rejection
        if self._fails_open and verdict.outage and not has_dissent:
            return replace(decision, action="failed_open", then=None)
        if self._on_reject == "replan" and verdict.cause in _AGENT_CAN_MEND:
            then: Any = "sent_back" if run.replans < self._max_replans else None
        else:
            may_ask = self._on_reject == "interrupt" and verdict.cause in _PERSON_CAN_DECIDE
            then = "paused" if may_ask else None
        return replace(decision, action="blocked", then=then if can_continue else None)

    @contextmanager
    def failing_closed(self) -> Iterator[None]:
        """Any error inside blocks as `PlanRejected`, or only warns if the gate does not enforce."""
        try:
            yield
        except PlanRejected:
            raise
        except Exception as error:
            verdict = fault_for(error).verdict()
            if self.enforcing:
                raise PlanRejected(verdict) from error
            logger.warning("a turn was not recorded: %s", verdict)

    def refuse(self, tool: str, args: Any, reason: str, turn_id: str | None = None) -> PlanRejected:
        """Logs that a tool was stopped as it started, and gives the error to raise."""
        verdict = Verdict("rejected", cause="not_verified", reason=f"{tool}: {reason}")
        try:
            step = {"tool": tool, "args": json.loads(json.dumps(args, default=_type_name))}
            if self.log is not None:
                self.log.append(EventEntry(turn_id, "call_blocked", [step], reason))
        except (LogError, TypeError, ValueError) as error:
            logger.warning("a blocked call was not recorded: %s", error)
        return PlanRejected(verdict)

    def note_review(
        self, turn_id: str, review: Review, steps: Sequence[dict[str, Any]], note: str | None = None
    ) -> None:
        """Logs a person's decision. Raises `PlanRejected` if it cannot, so that no call runs."""
        with self.failing_closed():
            if self.log is not None:
                self.log.append(EventEntry(turn_id, review, list(steps), note))

    def warn_of_unknown_names(self, request: Request) -> None:
        """A misspelt name silently weakens a rule, so say so, once."""
        names = tuple(tool_schemas(request.tools))
        if not names or self._seen_tools.get(hash(names)):
            return
        tools = [*self.reachable_tools.values(), *request.tools]
        known = tool_schemas(tools)
        warnings = self.policy.unknown_names(tools) + [
            f"always_check has {pattern!r}, which names no known tool"
            for pattern in self._always_check
            if not any(fnmatchcase(name, pattern) for name in known)
        ]
        self._seen_tools.put(hash(names), True)
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                logger.warning("%s", warning)


def _type_name(value: object) -> str:
    return f"<{type(value).__name__}>"
