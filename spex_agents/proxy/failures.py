"""The proxy's own errors, in a shape that the SDKs of all three APIs raise."""

import json
from typing import Any, Self

from spex_agents.gate import Blocked
from spex_agents.proxy.strict_json import Json


class ProxyError(Exception):
    """`details` go into the error object. Only an error with `may_retry` is worth another try."""

    def __init__(
        self, status: int, code: str, message: str, *, may_retry: bool = False, **details: Any
    ) -> None:
        super().__init__(message)
        self.status = status
        self.code = code
        self.may_retry = may_retry
        self._details = details
        self._error = {"type": code, "code": code, "message": message, "param": None, **details}

    @classmethod
    def blocked(cls, outcome: Blocked, *, retry_outages: bool) -> Self:
        verdict, message = outcome.verdict, str(outcome.error)  # It hides the verifier's values.
        details: Json = {"cause": verdict.cause, "turn": outcome.turn_id}
        is_passing = verdict.outage or verdict.cause in ("timeout", "store_failed")
        if retry_outages and is_passing and not verdict.differences:
            return cls(503, "verifier_unavailable", message, may_retry=True, **details)
        return cls(403, "plan_rejected", message, **details)

    @classmethod
    def upstream_failed(cls, what: str, *, status: int = 502, may_retry: bool = True) -> Self:
        return cls(status, "upstream_failed", f"spex proxy: {what}", may_retry=may_retry)

    def body(self) -> bytes:
        """OpenAI's clients read `error.code`, and Anthropic's read `type` and `error.type`."""
        return json.dumps({"type": "error", "error": self._error}).encode()

    def event(self) -> Json:
        """Some clients show only a stream's message, so a block's details are in that too."""
        details = ", ".join(f"{name}: {value}" for name, value in self._details.items())
        return error_event(
            self._error | {"message": f"{self}\n({details})" if details else str(self)}
        )


def error_event(error: Json) -> Json:
    """The Responses API states an error's fields at the top, but SDKs raise only on `error`."""
    flat = {name: error.get(name) for name in ("code", "message", "param")}
    return {"type": "error", **flat, "error": error}
