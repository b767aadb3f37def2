"""What `--no-conversations` takes out of a row: everyone's words, and long or secret values."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

from spex_agents.planlog.secrets import without_secrets
from spex_agents.plans.model import Plan, Step, show_value
from spex_agents.records.record import LoggedEvent
from spex_agents.replay.excerpts import text_of
from spex_agents.replay.row import Row
from spex_agents.verdict import Difference, Verdict

WHAT_REMAINS = (
    "Conversations were left out, and long or secret values are masked. What remains: the names of"
    " tools, fields, runs, threads and files, and short values such as amounts, names, accounts"
    " and addresses. A secret that nothing marks as one may be among them."
)

_LONGEST_TEXT, _MOST_WORDS, _LONGEST_STRUCTURE = 64, 4, 400
_SHORTEST_IN_TEXT = 4
_MASKED = "[masked]"
_NO_CALL = "The verifier proposed no call."
_SECRET = (
    r"(?:pass(?:word|wd|phrase|code)|secret(?!ar)|token(?!s)|credential|mnemonic|cookie|authorization"
    r"|(?:api|access|private|ssh)[ _-]?key|seed[ _-]?phrase"
    r"|(?<![a-z])(?:pass|pwd?|pin|otp|cv[cv]|ssn|auth)(?![a-z]))"
)
_names_secret = re.compile(_SECRET, re.IGNORECASE).search
_TOLD_SECRET = re.compile(rf"(?i){_SECRET}['\"]?(?: is| to|:|=) ?['\"]?([^\s'\"]+)")
# In an address, on a command line, or in a header.
_holds_password = re.compile(r"://[^/\s]+@|\s-[pu] ?\S|\b(?:Bearer|Basic) ").search
_QUOTED = re.compile(r"""(?<!\w)(['"]).*\1""", re.DOTALL)


class SharingMask:
    """Masks values of one turn. A value that is a secret in one place is masked in every place."""

    def __init__(self, row: Row) -> None:
        messages = row.record.request.messages if row.record else []
        typed = (text_of(m) for m in messages if m.get("role") not in ("assistant", "tool"))
        self._secrets = {secret for text in typed for secret in _secrets_told(text)}
        self._learn([*row.real_plan.steps, *(row.reference.steps if row.reference else ())])

    def plan(self, plan: Plan) -> Plan:
        return replace(plan, steps=tuple(map(self.step, plan.steps)))

    def step(self, step: Step) -> Step:
        self._learn([step])
        return replace(step, args={name: self.value(value) for name, value in step.args.items()})

    def difference(self, found: Difference) -> Difference:
        def side(value: Any) -> Any:
            if found.field is None and isinstance(value, dict):
                return self.step(Step(found.tool, value)).args
            return self.step(Step("", {found.field or "": value})).args[found.field or ""]

        return replace(found, value=side(found.value), reference=side(found.reference))

    def value(self, value: Any) -> Any:
        if isinstance(value, bool | None):
            return value
        text = value if isinstance(value, str) else show_value(value)
        if isinstance(value, dict | list) and len(text) <= _LONGEST_STRUCTURE:
            if isinstance(value, list):
                return [*map(self.value, value)]
            return {key: self.value(item) for key, item in value.items()}
        if len(text) > _LONGEST_TEXT or len(text.split()) > _MOST_WORDS:
            return f"[{len(text):,} characters masked]"
        return _MASKED if self._is_secret(text) else value

    def _is_secret(self, text: str) -> bool:
        if text in self._secrets or _secrets_told(text) or _holds_password(text):
            return True
        is_inside = any(len(s) >= _SHORTEST_IN_TEXT and s in text for s in self._secrets)
        return is_inside or without_secrets(text, lambda secret: _MASKED) != text

    def _learn(self, steps: Iterable[Step]) -> None:
        for step in steps:
            self._secrets.update(_secrets_in(dict(step.args), bool(_names_secret(step.tool))))


def mask_for_sharing(row: Row) -> None:
    mask = SharingMask(row)
    row.user_message = None
    row.unmasked, row.plan = row.plan, mask.plan(row.plan)
    row.reference = row.reference and mask.plan(row.reference)
    row.invented = tuple(replace(found, value=mask.value(found.value)) for found in row.invented)
    row.verdict = _masked_verdict(row.verdict, mask)
    if row.record and (gate := row.gate):
        events = tuple(_masked_event(event, mask) for event in gate.events)
        reason = _without_quotes(gate.reason) if gate.status == "error" else gate.reason
        row.record = replace(row.record, gate=replace(gate, events=events, reason=reason))


def _masked_verdict(verdict: Verdict, mask: SharingMask) -> Verdict:
    ruling = verdict.ruling
    return replace(
        verdict,
        differences=tuple(map(mask.difference, verdict.differences)),
        excused=tuple(map(mask.difference, verdict.excused)),
        reason=_without_quotes(verdict.reason) if verdict.status == "error" else verdict.reason,
        instead=_NO_CALL if (verdict.instead or "").startswith(_NO_CALL) else None,
        # With the plan's digest, a masked value could be found by trying.
        ruling=ruling and replace(ruling, reason=_MASKED, plan_sha256=""),
    )


def _masked_event(event: LoggedEvent, mask: SharingMask) -> LoggedEvent:
    steps = tuple(mask.step(step).to_json() for step in steps_of(event))
    return replace(event, steps=steps, note=None, by=None)


def steps_of(event: LoggedEvent) -> list[Step]:
    return [
        Step(str(step.get("tool")), args if isinstance(args := step.get("args"), dict) else {})
        for step in event.steps
    ]


def _without_quotes(reason: str | None) -> str | None:
    """An error may quote the text that it could not read."""
    return reason and _QUOTED.sub(_MASKED, reason)


def _secrets_in(value: Any, is_secret: bool) -> Iterator[str]:
    """By the field's name, or by a label beside it, as in {"field": "password", "text": ...}."""
    if isinstance(value, dict):
        labels = [v for v in value.values() if isinstance(v, str) and " " not in v]
        is_labelled = any(len(label) <= _LONGEST_TEXT and _names_secret(label) for label in labels)
        for name, item in value.items():
            words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
            yield from _secrets_in(item, is_secret or is_labelled or bool(_names_secret(words)))
    elif isinstance(value, list):
        for item in value:
            yield from _secrets_in(item, is_secret)
    elif is_secret:
        yield value if isinstance(value, str) else show_value(value)


@lru_cache(maxsize=256)
def _secrets_told(text: str) -> tuple[str, ...]:
    """As in "my password is hunter2"."""
    return tuple(found.rstrip(".,;") for found in _TOLD_SECRET.findall(text))
