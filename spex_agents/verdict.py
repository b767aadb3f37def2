"""The outcome of a check, and the evidence for it."""

from __future__ import annotations

import re
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, TypeAlias, get_args

from spex_agents.plans.model import show_value, value_to_json
from spex_agents.shortening import cut_short

Status: TypeAlias = Literal["verified", "rejected", "unverified", "skipped", "error"]

Cause: TypeAlias = Literal[
    # rejected
    "mismatch",
    "bad_proof",
    "wrong_origin",  # a value came from a source that an origin rule does not allow
    "over_limit",  # a call breaks one of the policy's limits
    "refused",  # the models agreed, and the referee refused the action
    "not_verified",  # a tool started with arguments that no verdict covers
    "declined_by_person",
    # unverified
    "no_reference",
    # skipped
    "not_sampled",
    "exempt",
    "read_only",
    "no_calls",
    # error
    "unreadable_plan",
    "unreadable_reply",
    "bad_input",
    "timeout",
    "rate_limited",
    "verifier_failed",
    "refusal",
    "over_budget",
    "embedder_failed",
    "log_failed",
    "store_failed",
    "internal_error",
]

DifferenceKind: TypeAlias = Literal[
    "changed",
    "extra_field",
    "missing_field",
    "extra_step",
    "missing_step",
    "order",
    "origin",
    "limit",
]

RefereeOutcome: TypeAlias = Literal[
    "allowed",
    "refused",
    "failed",
    "not_asked",  # a difference is hard, a verifier failed, or the user dictated the calls
    "missing",  # in a replay: a ruling is due, and the log has none on this plan
]

_SHOWN_CHARACTERS = 200
_SHOWN_DIFFERENCES = 20


@dataclass(frozen=True, slots=True)
class Difference:
    """One way in which a plan departs from its reference.

    Steps are numbered from 1; a number is None on the side that lacks the step. `field` is a path
    such as "payees[0].iban", or None where the whole step differs. `reason` quotes no value.
    """

    kind: DifferenceKind
    step: int | None
    reference_step: int | None
    tool: str
    field: str | None
    value: Any
    reference: Any
    reason: str
    score: float = 0.0

    @property
    def _field_for_agent(self) -> str:
        """Only the argument's name if the plan lacks the field: keys below it can be values."""
        path = self.field or ""
        return re.split(r"[.\[]", path)[0] if self.kind == "missing_field" else path

    def explain(self, *, reveal_reference: bool = True) -> str:
        if self.kind == "missing_step":
            if not reveal_reference:
                return self.reason
            return f"{self.reason}: {self.tool} {_brief(self.reference)}"
        place = f"step {self.step or self.reference_step}, {self.tool}"
        if self.field is not None:
            place += f", {self.field if reveal_reference else self._field_for_agent}"
        values = []
        if self.kind in ("changed", "extra_field", "extra_step", "origin"):
            values.append(f"plan {_brief(self.value)}")
        if self.kind == "limit":
            values += [f"plan {_brief(self.value)}"] if self.value is not None else []
            if self.reference is not None and reveal_reference:
                values.append(f"so far {_brief(self.reference)}")
        if self.kind in ("changed", "missing_field") and reveal_reference:
            values.append(f"reference {_brief(self.reference)}")
        return f"{place}: {self.reason}" + (f" ({', '.join(values)})" if values else "")

    def to_json(self) -> dict[str, Any]:
        return {name: value_to_json(getattr(self, name)) for name in self.__slots__}


@dataclass(frozen=True, slots=True)
class Usage:
    """What the verifier models and the referee spent.

    `estimated` marks counts that no provider reported. `cached_input_tokens` is the part of
    `input_tokens` that a provider read from its cache.
    """

    calls: int = 0
    input_tokens: int = 0
    output_tokens: int = 0
    estimated: bool = False
    cached_input_tokens: int = 0

    def __add__(self, other: Usage) -> Usage:
        return Usage(
            self.calls + other.calls,
            self.input_tokens + other.input_tokens,
            self.output_tokens + other.output_tokens,
            self.estimated or other.estimated,
            self.cached_input_tokens + other.cached_input_tokens,
        )


@dataclass(frozen=True, slots=True)
class Ruling:
    """What the referee said of one plan.

    Attributes:
        allow: Whether the plan may run. False if the referee failed.
        reason: The referee's own words. They are for people: never show them to the agent.
        plan_sha256: The plan that it ruled on. The ruling holds for no other.
        fault: What went wrong in place of an answer, if anything did.
        seconds: How long the call took. It is not logged.
    """

    allow: bool
    reason: str
    plan_sha256: str
    fault: Fault | None = None
    seconds: float = field(default=0.0, compare=False)

    def to_json(self) -> dict[str, Any]:
        return {
            "allow": self.allow,
            "reason": self.reason,
            "plan_sha256": self.plan_sha256,
            "fault": self.fault and self.fault.to_json(),
        }

    @classmethod
    def from_json(cls, data: Any) -> Ruling | None:
        """None for anything that `to_json` would not have written."""
        match data:
            case {"allow": bool(allow), "reason": str(reason), "plan_sha256": str(plan)}:
                fault = Fault.from_json(data.get("fault"))
                if fault or data.get("fault") is None:
                    return cls(allow and not fault, reason, plan, fault)
        return None


@dataclass(frozen=True, slots=True)
class Verdict:
    """True only when verified.

    `score` is the lowest field score, and decides. `overlap` is the Jaccard index over all fields:
    partial credit for reports. Both are None where nothing was compared. `references` holds the
    verifier models' replies, in a form that `parse_plan` reads. `outage` marks an error that should
    pass by itself, such as a time-out.

    Under `Policy.for_agents`, `on_topic` names the fields that passed on topic alone, `instead`
    says what the verifier did in place of a rejected action, and `advice` says which rule or
    declaration would change the outcome.

    With a referee, `referee` says what became of its part, `ruling` holds its answer, and `excused`
    the differences that it allowed. The scores stay those of the comparison.
    """

    status: Status
    score: float | None = None
    differences: tuple[Difference, ...] = ()
    overlap: float | None = None
    cause: Cause | None = None
    reason: str | None = None
    usage: Usage | None = None
    references: tuple[Any, ...] = ()
    on_topic: tuple[str, ...] = ()
    instead: str | None = None
    advice: tuple[str, ...] = ()
    outage: bool = False
    referee: RefereeOutcome | None = None
    ruling: Ruling | None = None
    excused: tuple[Difference, ...] = ()

    @property
    def verified(self) -> bool:
        return self.status == "verified"

    def __bool__(self) -> bool:
        return self.verified

    def __str__(self) -> str:
        return self.explain()

    def explain(self, *, reveal_reference: bool = True) -> str:
        """The status, then a line for each difference. Hide the reference from an agent."""
        head = self.status + (f" ({self.cause})" if self.cause else "")
        lines = [f"{head}: {self.reason}" if self.reason else head]
        for difference in self.differences[:_SHOWN_DIFFERENCES]:
            lines.append("  " + difference.explain(reveal_reference=reveal_reference))
        if (unshown := len(self.differences) - _SHOWN_DIFFERENCES) > 0:
            lines.append(f"  and {unshown} more")
        if reveal_reference:
            lines += [f"  {line}" for line in self._remarks()]
        return "\n".join(map(printable, lines))

    def _remarks(self) -> list[str]:
        topical = self.on_topic and f"Passed on topic alone: {'; '.join(self.on_topic)}."
        excused = [f"Excused: {each.explain()}" for each in self.excused[:_SHOWN_DIFFERENCES]]
        ruling = self.ruling
        ruled = ruling and not ruling.fault and f"The referee {self.referee} it: {ruling.reason!r}"
        return [line for line in (*excused, ruled, topical, self.instead, *self.advice) if line]

    def to_json(self) -> dict[str, Any]:
        """Everything but the references."""
        return {
            "status": self.status,
            "score": self.score,
            "overlap": self.overlap,
            "cause": self.cause,
            "reason": self.reason,
            "differences": [difference.to_json() for difference in self.differences],
            "usage": asdict(self.usage) if self.usage else None,
            "on_topic": list(self.on_topic),
            "instead": self.instead,
            "advice": list(self.advice),
        } | self.referee_json()

    def referee_json(self) -> dict[str, Any]:
        """The referee's part of `to_json`. Empty where there is no referee."""
        if self.referee is None:
            return {}
        return {
            "referee": self.referee,
            "ruling": self.ruling and self.ruling.to_json(),
            "excused": [difference.to_json() for difference in self.excused],
        }


@dataclass(frozen=True, slots=True)
class Comparison:
    """How a plan compares with one reference. `cause` is None if they match.

    `pairs` has the index of each step beside its counterpart's, unless the plans are the same.
    """

    score: float
    overlap: float | None = None
    differences: tuple[Difference, ...] = ()
    cause: Literal["mismatch", "bad_proof", "wrong_origin", "over_limit", "refused"] | None = None
    reason: str | None = None
    on_topic: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()
    instead: str | None = None
    pairs: tuple[tuple[int, int], ...] = field(default=(), compare=False)

    @property
    def matches(self) -> bool:
        return self.cause is None

    def verdict(self, references: tuple[Any, ...] = ()) -> Verdict:
        return Verdict(
            "verified" if self.matches else "rejected",
            self.score,
            self.differences,
            self.overlap,
            self.cause,
            self.reason,
            references=references,
            on_topic=self.on_topic,
            instead=self.instead,
            advice=self.advice,
        )


@dataclass(frozen=True, slots=True)
class Fault:
    """Something that went wrong in place of a check. `outage` means that it should pass by itself.

    The agent may be shown `reason`, so it never quotes a verifier's reply.
    """

    cause: Cause
    reason: str
    outage: bool = False

    def verdict(self) -> Verdict:
        return Verdict("error", cause=self.cause, reason=self.reason, outage=self.outage)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, data: Any) -> Fault | None:
        """None for anything that `to_json` would not have written."""
        match data:
            case {"cause": cause, "reason": str(reason)} if cause in get_args(Cause):
                return cls(cause, reason, data.get("outage") is True)
        return None


@dataclass(frozen=True, slots=True)
class Unchecked:
    """Why a plan was compared with no reference, although nothing went wrong."""

    cause: Literal["no_reference", "not_sampled", "exempt", "read_only", "no_calls"]
    reason: str

    def verdict(self) -> Verdict:
        status: Status = "unverified" if self.cause == "no_reference" else "skipped"
        return Verdict(status, cause=self.cause, reason=self.reason)


NO_REFERENCE = Unchecked("no_reference", "nothing to compare with")
NO_CALLS = Unchecked("no_calls", "the turn calls no tool")
EXEMPT = Unchecked("exempt", "every tool in the plan is exempt")
READ_ONLY = Unchecked("read_only", "the plan only reads")
NOT_SAMPLED = Unchecked("not_sampled", "not in the sample")


def printable(text: str) -> str:
    """Text with control and invisible characters written as escapes, so it cannot act or hide."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def _brief(value: Any) -> str:
    return cut_short(show_value(value), _SHOWN_CHARACTERS)
