"""What `spex proxy` was asked to do, and the gate that this describes."""

import json
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import httpx2

from spex_agents.errors import InputError
from spex_agents.gate.gate import Gate
from spex_agents.gate.options import GateOptions
from spex_agents.models.endpoint import OpenAIEndpoint
from spex_agents.planlog.writer import PlanLog
from spex_agents.policy.policy import Policy
from spex_agents.proxy.strict_json import read_object
from spex_agents.verification.verifier import Verifier

_KEY_VARIABLE = "SPEX_VERIFIER_API_KEY"

_VERIFIER_SETTINGS = ("samples", "quorum", "deadline", "max_input_tokens", "style", "prompts")
_THIS_MACHINE = ("localhost", "127.0.0.1", "::1", "0.0.0.0", "::")


@dataclass(frozen=True)
class ProxySettings:
    """The command's flags, by name. Each worker builds its own gate from them."""

    upstream: str
    model: list[str] | None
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
    shadow: bool
    ratio: float
    seed: int | None
    always_check: list[str] | None
    eager: bool
    unsafe_fail_open: bool
    host: str
    port: int
    workers: int
    max_body: int

    def check(self) -> None:
        """Refuses a flag that would be ignored, and an address that cannot work."""
        if not (self.model or self.log):
            raise InputError("give --model to verify turns, or --log alone to only record them")
        if self.signing_key and not self.log:
            raise InputError("--signing-key needs --log")
        for name in ("base_url", "api", "dialect", "param", *_VERIFIER_SETTINGS):
            if getattr(self, name) is not None and not self.model:
                raise InputError(f"--{name.replace('_', '-')} needs --model")
        self._check_url("--upstream", self.upstream)
        if self.upstream.rstrip("/").endswith("/v1"):
            raise InputError("--upstream: leave out the /v1, which each request's own path brings")
        if self.model and self._verifier_url is not None:
            self._check_url(
                "--base-url" if self.base_url else "OPENAI_BASE_URL", self._verifier_url
            )

    def gate(self) -> Gate:
        policy = Policy.from_toml(self.policy) if self.policy else Policy()
        if self.threshold is not None:
            policy = replace(policy, threshold=self.threshold)
        options = GateOptions(
            shadow=self.shadow,
            ratio=self.ratio,
            seed=self.seed,
            always_check=self.always_check or (),
            eager=self.eager,
            unsafe_fail_open=self.unsafe_fail_open,
        )
        if not self.model:
            return Gate(None, self._plan_log(), {**options, "policy": policy})
        return Gate(self._verifier(self.model, policy), self._plan_log(), options)

    @property
    def _verifier_url(self) -> str | None:
        if self.base_url is None:
            return os.environ.get("OPENAI_BASE_URL") or None
        return self.base_url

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
        is_here = parts.hostname == self.host or {parts.hostname, self.host} <= {*_THIS_MACHINE}
        if is_here and port == self.port:
            raise InputError(f"{flag}: this is the proxy's own address")

    def _plan_log(self) -> PlanLog | None:
        if self.log is None:
            return None
        log = PlanLog(self.log, signing_key=self.signing_key)
        # Found later, this would block every call.
        place = log.path if log.path.exists() else log.path.parent
        if log.path.is_dir() or not os.access(place, os.W_OK):
            raise InputError(f"--log: cannot write to {log.path}")
        return log

    def _verifier_key(self) -> str | None:
        """OPENAI_API_KEY is often the agent's own key, so it goes to no other maker's host."""
        host = urlsplit(self.base_url).hostname if self.base_url else None
        is_third_party = host not in (None, "api.openai.com", *_THIS_MACHINE)
        key = os.environ.get(_KEY_VARIABLE)
        if not key and not is_third_party:
            key = os.environ.get("OPENAI_API_KEY")
        if not (key or self._verifier_url):
            raise InputError(f"set {_KEY_VARIABLE}, or give the --base-url of a local server")
        return key

    def _verifier(self, names: list[str], policy: Policy) -> Verifier:
        from openai import DefaultHttpxClient, OpenAI

        key = self._verifier_key()
        # Conversations go to the verifier's address alone: by no redirect, and no HTTP_PROXY.
        http = DefaultHttpxClient(
            follow_redirects=False, trust_env=False, verify=httpx2.create_ssl_context()
        )
        client = OpenAI(base_url=self._verifier_url, api_key=key or "unset", http_client=http)
        params = dict(map(_read_param, self.param or ()))
        settings = {"api": self.api, "dialect": self._dialect(), "extra_body": params or None}
        models = [OpenAIEndpoint(name, client=client, **_given(settings)) for name in names]
        settings = {name: getattr(self, name) for name in _VERIFIER_SETTINGS}
        return Verifier(models, policy, **_given(settings))

    def _dialect(self) -> Any:
        if not (self.dialect and self.dialect.startswith("{")):
            return self.dialect
        try:
            return read_object(self.dialect)
        except ValueError as error:
            raise InputError(f"--dialect: {error}") from error


def _given(settings: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}


def _read_param(param: str) -> tuple[str, Any]:
    name, equals, value = param.partition("=")
    if not (name and equals):
        raise InputError("--param: expected NAME=VALUE, such as temperature=0")
    if name in ("model", "messages", "input", "tools", "stream", "n"):
        raise InputError(f"--param: the verifier sets {name} itself")
    try:
        return name, json.loads(value)
    except ValueError:
        return name, value
