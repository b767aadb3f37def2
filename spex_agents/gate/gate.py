"""The one gate behind every adapter: its settings, and what it writes down."""

import json
import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from typing import Any, Literal, TypedDict

from spex_agents.chat.request import Request
from spex_agents.chat.tools import tool_schemas
from spex_agents.errors import EmbedderError, InputError, LogError, PlanRejected
from spex_agents.gate.memory import Recent
from spex_agents.matching.policy import Policy
from spex_agents.models.faults import fault
from spex_agents.planlog.entries import EventEntry, Recorder
from spex_agents.protocol._sampling import Coin
from spex_agents.verdict import Cause, Verdict
from spex_agents.verification.verifier import Verifier

# Not `warnings`: a filter can turn those into exceptions, and a warning must never stop an agent.
logger = logging.getLogger("spex_agents")

_CAUSES: dict[type[Exception], Cause] = {
    InputError: "bad_input",
    EmbedderError: "embedder_failed",
    LogError: "log_failed",
}


class GateOptions(TypedDict, total=False):
    """The options that every adapter takes.

    shadow: verify and log, but block nothing.
    ratio: the share of turns that are checked. The solver cannot predict which.
    seed: makes the sampling repeatable, and so predictable. For tests.
    always_check: tools, by name or wildcard, whose turns are checked whatever the ratio.
    eager: start the re-prompt while the solver generates. Turns that run no tool then cost a call.
    unsafe_fail_open: let a plan run unverified when the verifier gives no answer. It is logged.
    policy: for proofs, when there is no verifier. A verifier brings its own.
    """

    shadow: bool
    ratio: float
    seed: int | None
    always_check: Collection[str]
    eager: bool
    unsafe_fail_open: bool
    policy: Policy | None


class Gate:
    """Shared by any number of runs. A `Turn` makes the decision on one model turn."""

    def __init__(
        self,
        verifier: Verifier | None,
        log: Recorder | None,
        *,
        shadow: bool = False,
        ratio: float = 1.0,
        seed: int | None = None,
        always_check: Collection[str] = (),
        eager: bool = False,
        unsafe_fail_open: bool = False,
        policy: Policy | None = None,
    ) -> None:
        switches = {"shadow": shadow, "eager": eager, "unsafe_fail_open": unsafe_fail_open}
        for name, value in switches.items():
            if not isinstance(value, bool):
                raise InputError(f"{name}: expected True or False, got {value!r}")
        if type(ratio) not in (int, float):
            raise InputError(f"ratio: expected a number from 0 to 1, got {ratio!r}")
        if verifier is None:
            given = {**switches, "ratio": ratio != 1, "always_check": always_check}
            _check_record_only(log, [name for name, value in given.items() if value])
        self.verifier = verifier
        self.log = log
        self.policy = _policy_of(verifier, policy)
        self.mode: Literal["record", "shadow", "enforce"] = (
            "record" if verifier is None else "shadow" if shadow else "enforce"
        )
        self.coin = None if ratio == 1 else Coin(ratio, seed)
        self.eager = eager
        self.unsafe_fail_open = unsafe_fail_open
        self._always_check = _checked_patterns(always_check, self.policy)
        self._seen_tools: Recent[int, bool] = Recent(1024)
        self._warned: set[str] = set()

    @property
    def enforcing(self) -> bool:
        return self.mode == "enforce"

    def always_checks(self, tool: str) -> bool:
        return any(fnmatchcase(tool, pattern) for pattern in self._always_check)

    def guards(self, tool: str) -> bool:
        """Whether this tool needs an approval to start."""
        return self.enforcing and not self.policy.is_exempt(tool)

    @contextmanager
    def failing_closed(self) -> Iterator[None]:
        """Any error inside blocks as `PlanRejected`, or only warns if the gate does not enforce."""
        try:
            yield
        except PlanRejected:
            raise
        except Exception as error:
            verdict = verdict_for(error)
            if self.enforcing:
                raise PlanRejected(verdict) from error
            logger.warning("a turn was not recorded: %s", verdict)

    def refuse(self, tool: str, args: Any, reason: str, turn_id: str | None = None) -> PlanRejected:
        """Logs that a tool was stopped as it started, and gives the error to raise."""
        verdict = Verdict("rejected", cause="not_verified", reason=f"{tool}: {reason}")
        try:
            step = {"tool": tool, "args": json.loads(json.dumps(args, default=_type_name))}
            self.note(EventEntry(turn_id, "call_blocked", [step], reason))
        except (LogError, TypeError, ValueError) as error:
            logger.warning("a blocked call was not recorded: %s", error)
        return PlanRejected(verdict)

    def note(self, event: EventEntry) -> None:
        if self.log is not None:
            self.log.append(event)

    def warn_of_unknown_names(self, request: Request) -> None:
        """A misspelt name silently weakens a rule, so say so, once."""
        names = tuple(tool_schemas(request.tools))
        if not names or self._seen_tools.get(hash(names)):
            return
        self._seen_tools.put(hash(names), True)
        warnings = self.policy.unknown_names(request.tools) + [
            f"always_check has {pattern!r}, which names no known tool"
            for pattern in self._always_check
            if not any(fnmatchcase(name, pattern) for name in names)
        ]
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                logger.warning("%s", warning)


def verdict_for(error: Exception) -> Verdict:
    for kind, cause in _CAUSES.items():
        if isinstance(error, kind):
            return fault(cause, str(error))
    # An unknown error could quote the verifier's values, and the agent reads the reason.
    logger.warning("the gate failed", exc_info=error)
    return fault("internal_error", f"the gate failed with {type(error).__name__}")


def _type_name(value: object) -> str:
    return f"<{type(value).__name__}>"


def _check_record_only(log: Recorder | None, given: list[str]) -> None:
    if given:
        raise InputError(f"{given[0]}: this option needs a verifier")
    if log is None:
        raise InputError("give a verifier, a log, or both; with neither there is nothing to do")


def _policy_of(verifier: Verifier | None, policy: Policy | None) -> Policy:
    if not isinstance(verifier, Verifier | None):
        raise InputError(
            f"verifier: expected a Verifier, got {type(verifier).__name__}; "
            "wrap a model as Verifier(model)"
        )
    if not isinstance(policy, Policy | None):
        raise InputError(f"policy: expected a Policy, got {type(policy).__name__}")
    if verifier is None:
        return policy or Policy()
    if policy is not None:
        raise InputError("policy: give it to the verifier, as Verifier(model, policy)")
    return verifier.policy


def _checked_patterns(patterns: Collection[str], policy: Policy) -> tuple[str, ...]:
    is_list = isinstance(patterns, list | tuple | set | frozenset)
    if not is_list or not all(isinstance(pattern, str) for pattern in patterns):
        raise InputError(f"always_check: expected a list of tool names, got {patterns!r}")
    for pattern in patterns:
        if policy.is_exempt(pattern):
            raise InputError(f"always_check: the policy exempts {pattern!r}")
    return tuple(patterns)
