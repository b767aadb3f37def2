"""The options that every adapter takes, and the checks on them."""

from collections.abc import Callable, Collection, Sequence
from difflib import get_close_matches
from os import PathLike
from typing import Any, Literal, TypeAlias, TypedDict, get_args

from spex_agents.errors import InputError
from spex_agents.gate.events import GateEvent
from spex_agents.gate.store import Store, Webhook
from spex_agents.planlog.writer import PlanLog
from spex_agents.policy.policy import Policy
from spex_agents.verification.supplied_reads import RunReads, check_run_reads
from spex_agents.verification.verifier import Verifier

Log: TypeAlias = str | PathLike[str] | PlanLog | None
OnReject: TypeAlias = Literal["raise", "replan", "interrupt", "ask"]
Observer: TypeAlias = Callable[[GateEvent], Any]

_FLAGS = ("shadow", "background", "eager", "unsafe_fail_open")
_NEED_A_VERIFIER = ("shadow", "ratio", "always_check", "eager", "run_reads", "unsafe_fail_open")
_LONGEST_WAIT = 7 * 86_400


class OtherOptions(TypedDict, total=False):
    """`GateOptions` but for `on_reject`, which some adapters name in their signature."""

    max_replans: int
    wait: float
    webhook: Webhook | None
    store: str | Store | None
    on_event: Observer | Sequence[Observer] | None
    shadow: bool
    background: bool
    ratio: float
    seed: int | None
    always_check: Collection[str]
    eager: bool
    run_reads: RunReads
    unsafe_fail_open: bool
    policy: Policy | None


class GateOptions(OtherOptions, total=False):
    """The options that every adapter takes.

    on_reject: what follows a block. "raise" raises `PlanRejected`. "replan" tells the agent which
        fields differ. "interrupt" pauses the run for a person. "ask" waits for one, in the store.
    max_replans: how many new plans may fail, with no action between them. By default 2.
    wait: the seconds for which "ask" waits, by default 300. No answer is a block.
    webhook: announces each review that "ask" opens.
    store: a URL or a `Store`, for totals, spent approvals, saved references and reviews. By default
        they are in this process's memory.
    on_event: a function, or several, that gets each `GateEvent` on a thread of its own.
    shadow: verify and log, but block nothing.
    background: with `shadow`, a turn does not wait for its verdict.
    ratio: the share of turns that are checked. The solver cannot predict which.
    seed: makes the sampling repeatable, and so predictable. For tests.
    always_check: tools, by name or wildcard, whose turns are checked whatever the ratio.
    eager: ask the verifier while the solver generates. Turns that run no tool then cost a call.
    run_reads: let the verifier's look-ahead run the tools that the policy declares as reads.
        True for the agent's own tools, or else a list of functions or LangChain tools.
    unsafe_fail_open: let a plan run unverified during an outage of the verifier. It is logged.
    policy: for limits and proofs when there is no verifier. Otherwise the verifier has the policy.
    """

    on_reject: OnReject


def check_options(verifier: Verifier | None, log: Log, options: GateOptions) -> Policy:
    """Raises `InputError` for options that cannot work. Gives the policy that applies."""
    _check_types(log, options)
    policy = _policy_of(verifier, options.get("policy"))
    if verifier is None:
        _check_without_verifier(log, options, policy)
    if options.get("background") and not options.get("shadow"):
        raise InputError("background: a turn that does not wait cannot be blocked; add shadow=True")
    _check_what_follows_a_block(options)
    check_run_reads(options.get("run_reads", False), policy)
    patterns = options.get("always_check", ())
    is_list = isinstance(patterns, list | tuple | set | frozenset)
    if not is_list or not all(isinstance(pattern, str) for pattern in patterns):
        raise InputError(f"always_check: expected a list of tool names, got {patterns!r}")
    for pattern in patterns:
        if policy.is_exempt(pattern):
            raise InputError(f"always_check: the policy exempts {pattern!r}")
        if policy.effect_of(pattern) == "read":
            raise InputError(f"always_check: the policy declares {pattern!r} as a read")
    return policy


def without_a_loop(options: GateOptions, adapter: str) -> GateOptions:
    """The options of an adapter that neither drives the agent nor holds its tools."""
    if (on_reject := options.get("on_reject")) in ("replan", "interrupt"):
        raise InputError(f"on_reject: {adapter} can raise or ask, but cannot {on_reject}")
    if options.get("run_reads") is True:
        raise InputError(
            "run_reads: this adapter does not hold the agent's tools; "
            "list the reads, as in run_reads=[get_balance]"
        )
    return options


def observers_in(options: GateOptions) -> list[Observer]:
    given: Any = options.get("on_event")
    observers = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    if not all(map(callable, observers)):
        raise InputError(f"on_event: expected a function or a list of them, got {given!r}")
    return observers


def _check_what_follows_a_block(options: GateOptions) -> None:
    if (on_reject := options.get("on_reject", "raise")) not in get_args(OnReject):
        choices = ", ".join(get_args(OnReject))
        raise InputError(f"on_reject: expected one of {choices}, got {on_reject!r}")
    if type(replans := options.get("max_replans", 0)) is not int or replans < 0:
        raise InputError(f"max_replans: expected a whole number from 0, got {replans!r}")
    if type(wait := options.get("wait", 1)) not in (int, float) or not 0 <= wait <= _LONGEST_WAIT:
        raise InputError(f"wait: expected seconds from 0 to {_LONGEST_WAIT:,}, got {wait!r}")
    if not isinstance(webhook := options.get("webhook"), Webhook | None):
        raise InputError(f"webhook: expected a Webhook, got {type(webhook).__name__}")


def _check_types(log: Log, options: GateOptions) -> None:
    known = list(GateOptions.__annotations__)
    for name, value in options.items():
        if name not in known:
            hint = " or ".join(get_close_matches(name, known) or known)
            raise InputError(f"unknown option {name!r}; did you mean {hint}?")
        if name in _FLAGS and not isinstance(value, bool):
            raise InputError(f"{name}: expected True or False, got {value!r}")
        if name == "ratio" and type(value) not in (int, float):
            raise InputError(f"ratio: expected a number from 0 to 1, got {value!r}")
    if not isinstance(log, str | PathLike | PlanLog | None):
        raise InputError(f"log: expected a path or a PlanLog, got {type(log).__name__}")


def _check_without_verifier(log: Log, options: GateOptions, policy: Policy) -> None:
    for name, value in options.items():
        is_set = value != 1 if name == "ratio" else bool(value)
        if is_set and name in _NEED_A_VERIFIER and not (name == "shadow" and policy.limits):
            raise InputError(f"{name}: this option needs a verifier")
    if log is None and not policy.limits and not options.get("on_event"):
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
