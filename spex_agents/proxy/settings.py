"""What `spex proxy` was asked to do."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import urlsplit

import httpx2

from spex_agents.errors import InputError
from spex_agents.policy.policy import Policy

VERIFIER_SETTINGS = ("samples", "quorum", "deadline", "max_input_tokens", "style", "prompts")
THIS_MACHINE = ("localhost", "127.0.0.1", "::1", "0.0.0.0", "::")

_FLAGS_THAT_NEED = {
    "model": ("referee", "base_url", "api", "dialect", "param", *VERIFIER_SETTINGS),
    "log": ("signing_key", "redact", "redact_pattern", "max_log"),
}
_FLAGS_OF_ON_REJECT = {"raise": (), "replan": ("max_replans",), "ask": ("wait", "webhook")}


@dataclass(frozen=True)
class ProxySettings:
    """The command's flags, by name. Each worker builds its own gate from them."""

    upstream: str
    model: list[str] | None
    referee: str | None
    base_url: str | None
    api: str | None
    dialect: str | None
    param: list[str] | None
    samples: int | None
    quorum: int | None
    deadline: float | None
    max_input_tokens: int | None
    style: str | None
    prompts: Path | None
    policy: Path | None
    threshold: float | None
    log: Path | None
    signing_key: Path | None
    redact: bool
    redact_pattern: list[str] | None
    max_log: int | None
    store: str | None
    on_reject: str
    max_replans: int | None
    wait: float | None
    webhook: str | None
    hold_text: bool
    retry_outages: bool
    shadow: bool
    background: bool
    ratio: float
    seed: int | None
    always_check: list[str] | None
    eager: bool
    unsafe_fail_open: bool
    host: str
    port: int
    workers: int
    max_body: int
    max_turns: int
    grace: int | None

    def check(self) -> None:
        """Refuses a flag that would be ignored, and an address that cannot work."""
        for needed, names in _FLAGS_THAT_NEED.items():
            if not getattr(self, needed):
                self._refuse(names, f"--{needed}")
        if self.on_reject not in _FLAGS_OF_ON_REJECT:
            raise InputError(f"--on-reject: expected one of {', '.join(_FLAGS_OF_ON_REJECT)}")
        for choice, names in _FLAGS_OF_ON_REJECT.items():
            if self.on_reject != choice:
                self._refuse(names, f"--on-reject {choice}")
        if self.on_reject == "ask" and not self.store:
            raise InputError("--on-reject ask needs --store, where `spex review` finds the turns")
        self._check_url("--upstream", self.upstream)
        if self.upstream.rstrip("/").endswith("/v1"):
            raise InputError("--upstream: leave out the /v1, which each request's own path brings")
        if self.model and self.verifier_url is not None:
            self._check_url("--base-url" if self.base_url else "OPENAI_BASE_URL", self.verifier_url)

    def read_policy(self) -> Policy:
        policy = Policy.from_toml(self.policy) if self.policy else Policy()
        if not (self.model or self.log or policy.limits):
            raise InputError(
                "give --model to verify turns, a --policy with limits, or --log to only record them"
            )
        return policy if self.threshold is None else replace(policy, threshold=self.threshold)

    @property
    def verifier_url(self) -> str | None:
        if self.base_url is None:
            return os.environ.get("OPENAI_BASE_URL") or None
        return self.base_url

    def _refuse(self, names: tuple[str, ...], needed: str) -> None:
        for name in names:
            if (value := getattr(self, name)) is not None and value is not False:
                raise InputError(f"--{name.replace('_', '-')} needs {needed}")

    def _check_url(self, flag: str, url: str) -> None:
        """The URL is not quoted, since a wrong one may hold a key."""
        try:
            parts = urlsplit(url)
            port = parts.port
            httpx2.URL(url)
        except (ValueError, httpx2.InvalidURL):
            parts = None
        if parts is None or parts.scheme not in ("http", "https") or not parts.hostname:
            raise InputError(f"{flag}: expected a URL that starts with http:// or https://")
        if "@" in parts.netloc or parts.query or parts.fragment:
            raise InputError(f"{flag}: the URL cannot hold a user, a password or a query")
        is_here = parts.hostname == self.host or {parts.hostname, self.host} <= {*THIS_MACHINE}
        if is_here and port == self.port:
            raise InputError(f"{flag}: this is the proxy's own address")
