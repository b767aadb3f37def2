"""The gate that the proxy's flags describe."""

import json
import os
from collections.abc import Callable
from functools import cache
from typing import Any
from urllib.parse import urlsplit

import httpx2

from spex_agents.errors import InputError, StoreError
from spex_agents.gate import Gate
from spex_agents.gate.options import Observer
from spex_agents.gate.store import Store, Webhook, open_store
from spex_agents.models.base import VerifierModel
from spex_agents.models.endpoint import OpenAIEndpoint
from spex_agents.models.named import models_named
from spex_agents.planlog.writer import PlanLog
from spex_agents.policy.policy import Policy
from spex_agents.proxy.bodies import MIB
from spex_agents.proxy.settings import THIS_MACHINE, VERIFIER_SETTINGS, ProxySettings
from spex_agents.proxy.strict_json import read_object
from spex_agents.verification.verifier import Verifier

_KEY_VARIABLE = "SPEX_VERIFIER_API_KEY"
_SECRET_VARIABLE = "SPEX_WEBHOOK_SECRET"

_GATE_OPTIONS = (
    *("on_reject", "max_replans", "wait", "shadow", "background"),
    *("ratio", "seed", "always_check", "eager", "unsafe_fail_open"),
)


def gate_maker(
    settings: ProxySettings, observer: Observer | None = None
) -> Callable[[Policy], Gate]:
    """Makes a gate for a policy. All of them have the same models, log and store."""
    options = _given(settings, _GATE_OPTIONS)
    options |= {"log": _plan_log(settings), "store": _store(settings), "on_event": observer}
    options["webhook"] = _webhook(settings)
    if not settings.model:
        return lambda policy: Gate(policy=policy, **options)
    models = _models(settings, [*settings.model, *filter(None, [settings.referee])])
    asking = _given(settings, VERIFIER_SETTINGS)
    if settings.referee:
        asking["referee"] = models.pop()
    return lambda policy: Gate(Verifier(models, policy, **asking), **options)


def verifier_key(settings: ProxySettings) -> str | None:
    """OPENAI_API_KEY is often the agent's own key, so it goes to no other maker's host."""
    host = urlsplit(settings.base_url).hostname if settings.base_url else None
    is_third_party = host not in (None, "api.openai.com", *THIS_MACHINE)
    key = os.environ.get(_KEY_VARIABLE)
    if not key and not is_third_party:
        key = os.environ.get("OPENAI_API_KEY")
    if not (key or settings.verifier_url):
        raise InputError(f"set {_KEY_VARIABLE}, or give the --base-url of a local server")
    return key


def _given(settings: ProxySettings, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(settings, name)) is not None}


def _plan_log(settings: ProxySettings) -> PlanLog | None:
    if settings.log is None:
        return None
    log = PlanLog(
        settings.log,
        signing_key=settings.signing_key,
        redact=settings.redact_pattern or settings.redact,
        max_bytes=settings.max_log and settings.max_log * MIB,
    )
    # Found later, this would block every call.
    place = log.path if log.path.exists() else log.path.parent
    if log.path.is_dir() or not os.access(place, os.W_OK):
        raise InputError(f"--log: cannot write to {log.path}")
    return log


def _store(settings: ProxySettings) -> Store:
    store = open_store(settings.store)
    try:
        store.check()
    except StoreError as error:
        raise InputError(f"--store: {error}") from error
    return store


def _webhook(settings: ProxySettings) -> Webhook | None:
    if settings.webhook is None:
        return None
    if not (secret := os.environ.get(_SECRET_VARIABLE)):
        raise InputError(f"--webhook needs a secret in {_SECRET_VARIABLE}")
    return Webhook(settings.webhook, secret)


def _models(settings: ProxySettings, names: list[str]) -> list[VerifierModel]:
    params, dialect = dict(map(_read_param, settings.param or ())), _read_dialect(settings.dialect)

    @cache
    def client() -> Any:
        from openai import DefaultHttpxClient, OpenAI

        key = verifier_key(settings) or "unset"
        # Conversations go to the verifier's address alone: by no redirect, and no HTTP_PROXY.
        http = DefaultHttpxClient(
            follow_redirects=False, trust_env=False, verify=httpx2.create_ssl_context()
        )
        return OpenAI(base_url=settings.verifier_url, api_key=key, http_client=http)

    def endpoint(name: str) -> VerifierModel:
        more = _given(settings, ("api",))
        more.update({"extra_body": params} if params else {})
        return OpenAIEndpoint(name, client=client(), dialect=dialect, **more)

    key = os.environ.get(_KEY_VARIABLE)
    return models_named(
        names, endpoint, base_url=settings.base_url, api_key=key, dialect=dialect, params=params
    )


def _read_dialect(dialect: str | None) -> Any:
    if not (dialect and dialect.startswith("{")):
        return dialect
    try:
        return read_object(dialect)
    except ValueError as error:
        raise InputError(f"--dialect: {error}") from error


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
