"""Client errors as faults: a distinct cause, and text that is safe to log."""

import re
from collections.abc import Iterable, Mapping
from typing import Any
from urllib.parse import unquote

from spex_agents.models.error_details import class_names, http_status, provider_message
from spex_agents.models.outages import is_outage, is_too_long
from spex_agents.models.remedies import remedy
from spex_agents.shortening import cut_short
from spex_agents.verdict import Cause, Fault

_HIDDEN = "[hidden]"
_SHOWN_CHARACTERS = 300
_SEARCHED_CHARACTERS = 2000
_SHORTEST_SECRET = 4
_CREDENTIALS = re.compile(
    r"(?<=://)[^/\s]+(?=@)"  # A URL's user and password.
    r"|(?<=[?&])[\w-]+=[^&\s'\"]+"  # Its query, where some providers take the key.
    r"|\b(?:Bearer|Basic) [\w.~+/=-]{8,}"
    r"|\b(?:sk-|gsk_|csk-|xai-|AIza)[\w*.-]{6,}"
)
_PUBLIC_HEADERS = ("accept", "content-type", "user-agent", "x-stainless")

# Matched in the names of an error's classes, so that no provider's SDK has to be imported.
_CAUSES: dict[str, Cause] = {
    "Timeout": "timeout",
    "RateLimit": "rate_limited",
    "Refusal": "refusal",
    "ContentFilter": "refusal",
    "ContextOverflow": "over_budget",
}


def fault_from(error: BaseException, secrets: Iterable[str]) -> Fault:
    reason = f"the verifier model failed: {describe(error, secrets)}"
    return Fault(_cause_of(error), reason, outage=is_outage(error))


def describe(error: BaseException, secrets: Iterable[str]) -> str:
    name = type(error).__name__
    if (status := http_status(error)) in (401, 403):
        # These bodies quote parts of the key, which no search for the whole key would find.
        return f"{name}: HTTP {status}; check the key and its permissions"
    text = provider_message(error)
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, _HIDDEN)
    text = cut_short(_CREDENTIALS.sub(_HIDDEN, text[:_SEARCHED_CHARACTERS]), _SHOWN_CHARACTERS)
    if status and not text.startswith((f"Error code: {status}", str(status))):
        text = f"HTTP {status}: {text}"
    if advice := remedy(error):
        text = f"{text.rstrip('.')}. {advice}"
    return f"{name}: {text}" if text else name


def client_secrets(client: Any) -> list[str]:
    """The key, URL password, custom headers and query of an `openai` client."""
    if not hasattr(client, "default_query"):
        return []
    headers = client.default_headers.items()
    values = [
        client.api_key,
        unquote(client.base_url.password),
        *client.default_query.values(),
        *(value for name, value in headers if not name.lower().startswith(_PUBLIC_HEADERS)),
    ]
    return [value for value in values if isinstance(value, str)]


def setting_secrets(settings: Mapping[str, Any]) -> list[str]:
    """The values among a client's settings that go out as headers, query or extra body."""
    return [
        value
        for name, extras in settings.items()
        if name.endswith(("headers", "_query", "extra_body")) and isinstance(extras, Mapping)
        for value in extras.values()
        if isinstance(value, str)
    ]


def _cause_of(error: BaseException) -> Cause:
    status = http_status(error)
    if is_too_long(error):
        return "over_budget"
    if status == 429:
        return "rate_limited"
    if status == 408:
        return "timeout"
    names = class_names(error)
    return next((cause for part, cause in _CAUSES.items() if part in names), "verifier_failed")
