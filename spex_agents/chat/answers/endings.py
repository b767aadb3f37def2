"""How an answer ended. It is whole only if it names no ending, or one that is known as normal."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

_NORMAL = (
    *("stop", "stop_sequence", "end_turn", "eos", "eos_token", "complete", "completed"),
    *("tool_calls", "tool_call", "tool_use", "function_call"),
)
# LangChain joins a stream's chunks, so two endings can read "tool_callsstop".
_is_normal = re.compile(f"(?:{'|'.join(_NORMAL)})+").fullmatch

_REFUSED = frozenset(
    {"refusal", "content_filter", "content_filtered", "guardrail_intervened"}
    | {"safety", "prohibited_content", "blocklist", "spii"}
)
_MALFORMED = frozenset({"malformed_function_call", "unexpected_tool_call", "malformed_tool_use"})
_UNFINISHED = frozenset({"incomplete", "failed", "cancelled", "queued", "in_progress", "error"})
_KNOWN_ABNORMAL = _REFUSED | _MALFORMED | _UNFINISHED | {"length", "max_tokens"}

_REASON_KEYS = ("finish_reason", "finishReason", "stop_reason", "stopReason", "done_reason")
_KEYS = frozenset({*_REASON_KEYS, "status", "incomplete_details", "done", "error"})
_GEMINI_STOP = 1


class Ending(NamedTuple):
    """An ending that is not normal, and the field that states it."""

    field: str
    reason: str

    @property
    def refused(self) -> bool:
        return self.reason in _REFUSED

    @property
    def malformed(self) -> bool:
        """Whether the model wrote a call that the provider could not read."""
        return self.reason in _MALFORMED

    def __str__(self) -> str:
        return f"{self.field} is {self.reason[:40]!r}"


def abnormal_ending(fields: Mapping[str, Any], *, is_response: bool = False) -> Ending | None:
    """`is_response` says that `status` is a provider's. A tracer's own status can be any word."""
    if _KEYS.isdisjoint(fields):
        return None
    for key in _REASON_KEYS:
        reason = _spelling(fields.get(key))
        # Beside finish_reason, vLLM's stop_reason holds the token or text that it stopped at.
        is_stop_token = key == "stop_reason" and fields.get("finish_reason")
        if reason and not _is_normal(reason) and (not is_stop_token or reason in _KNOWN_ABNORMAL):
            return Ending(key, reason)
    if details := fields.get("incomplete_details"):
        why = details.get("reason") if isinstance(details, Mapping) else vars(details).get("reason")
        return Ending("status", why if why in _REFUSED else "incomplete")
    status = _spelling(fields.get("status"))
    if status in _KNOWN_ABNORMAL or (is_response and status and not _is_normal(status)):
        return Ending("status", status)
    if is_response and fields.get("error"):
        return Ending("status", "failed")
    return Ending("done", "false") if fields.get("done") is False else None


def _spelling(reason: Any) -> str:
    """In lower case, from text, an enum or a printed enum such as "FinishReason.STOP"."""
    if isinstance(reason, Mapping):
        reason = reason.get("unified", reason)  # The Vercel AI SDK's form.
    reason = getattr(reason, "name", reason)
    if type(reason) is int and reason == _GEMINI_STOP:
        return "stop"
    return "" if reason is None else str(reason).rpartition(".")[2].lower().replace("-", "_")
