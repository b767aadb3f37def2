"""The flags of `spex proxy`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from spex_agents.cli.options import PolicyFile, Threshold
from spex_agents.errors import InputError

_EXTRA = ("httpx2", "prometheus_client", "starlette", "uvicorn")


def _option(metavar: str, help: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=help, **limits)


def _switch(name: str, help: str) -> Any:
    return typer.Option(name, help=help)


def proxy(
    upstream: Annotated[str, _option("URL", "The provider that agents use, without /v1.")],
    model: Annotated[
        list[str] | None,
        _option("NAME", "The verifier model, at --base-url or as provider:name. Can be repeated."),
    ] = None,
    referee: Annotated[
        str | None, _option("NAME", "A model that rules on each action, named like --model.")
    ] = None,
    base_url: Annotated[
        str | None, _option("URL", "The verifier's OpenAI-compatible endpoint, with /v1.")
    ] = None,
    api: Annotated[
        str | None, _option("NAME", "The verifier's API: auto, the default, chat or responses.")
    ] = None,
    dialect: Annotated[
        str | None, _option("NAME", "The verifier's dialect, or its settings as JSON.")
    ] = None,
    param: Annotated[
        list[str] | None, _option("NAME=VALUE", "Send this with each request to the verifier.")
    ] = None,
    samples: Annotated[int | None, _option("N", "Times to ask each model. Default: 1.")] = None,
    quorum: Annotated[
        int | None, _option("N", "Replies that must agree. Default: most of them.")
    ] = None,
    deadline: Annotated[
        float | None, _option("SECONDS", "The time allowed for one verdict. Default: 60.")
    ] = None,
    max_input_tokens: Annotated[
        int | None, _option("N", "The most input tokens for one verdict.")
    ] = None,
    style: Annotated[
        str | None, _option("NAME", "How the verifier is asked: auto, tool_calls or numbered.")
    ] = None,
    prompts: Annotated[
        Path | None, _option("FOLDER", "Templates to use in place of the built-in prompts.")
    ] = None,
    policy: PolicyFile = None,
    threshold: Threshold = None,
    log: Annotated[Path | None, _option("FILE", "Record every turn in this plan log.")] = None,
    signing_key: Annotated[
        Path | None, _option("FILE", "Sign the log with this key from `spex keygen`.")
    ] = None,
    redact: Annotated[bool, _switch("--redact", "Keep cards and API keys out of the log.")] = False,
    redact_pattern: Annotated[
        list[str] | None, _option("REGEX", "Keep this out of the log too. Can be repeated.")
    ] = None,
    max_log: Annotated[int | None, _option("MIB", "Rotate the log at this size.", min=1)] = None,
    store: Annotated[
        str | None,
        _option("URL", "The database for totals, reviews and blocks.", envvar="SPEX_STORE"),
    ] = None,
    on_reject: Annotated[
        str, _option("WHAT", "After a block: raise an error, replan, or ask a person.")
    ] = "raise",
    max_replans: Annotated[int | None, _option("N", "New plans to ask for. Default: 2.")] = None,
    wait: Annotated[
        float | None, _option("SECONDS", "How long to wait for a person. Default: 300.")
    ] = None,
    webhook: Annotated[
        str | None, _option("URL", "Announce each review here, signed by SPEX_WEBHOOK_SECRET.")
    ] = None,
    hold_text: Annotated[
        bool, _switch("--hold-text", "Stream no text of a turn before its verdict.")
    ] = False,
    retry_outages: Annotated[
        bool, _switch("--retry-outages", "Answer 503, not 403, while the verifier is down.")
    ] = False,
    shadow: Annotated[bool, _switch("--shadow", "Verify and log, but block nothing.")] = False,
    background: Annotated[
        bool, _switch("--background", "With --shadow, let no turn wait for its verdict.")
    ] = False,
    ratio: Annotated[float, _option("SHARE", "Check only this share of turns, from 0 to 1.")] = 1,
    seed: Annotated[int | None, _option("N", "Make the sample repeatable. For tests.")] = None,
    always_check: Annotated[
        list[str] | None, _option("TOOL", "Check this tool whatever the ratio. Takes wildcards.")
    ] = None,
    eager: Annotated[
        bool, _switch("--eager", "Ask the verifier while the agent's model answers.")
    ] = False,
    unsafe_fail_open: Annotated[
        bool,
        _switch("--unsafe-fail-open", "Let calls run while the verifier is down."),
    ] = False,
    host: Annotated[str, _option("ADDRESS", "The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, _option("N", "The port. 0 picks a free one.", min=0, max=65535)] = 8787,
    workers: Annotated[int, _option("N", "Worker processes.", min=1, max=256)] = 1,
    max_body: Annotated[int, _option("MIB", "The largest request, in MiB.", min=1)] = 32,
    max_turns: Annotated[int, _option("N", "Turns in flight in each worker.", min=1)] = 128,
    grace: Annotated[
        int | None,
        _option("SECONDS", "For open turns at a stop. Default: --deadline and 30 more.", min=1),
    ] = None,
) -> None:
    """Guard any agent, by standing between it and its model's provider.

    It serves Chat Completions, Responses and Anthropic Messages. Each caller's key goes to the
    upstream. The verifier's key comes from SPEX_VERIFIER_API_KEY. For a verifier at OpenAI or on
    this machine, OPENAI_API_KEY will do. SIGHUP reloads the policy.
    """
    flags = dict(locals())
    if not all(map(find_spec, _EXTRA)):
        raise InputError("the proxy needs its extra: pip install 'spex-agents[proxy]'")
    from spex_agents.proxy.server import serve
    from spex_agents.proxy.settings import ProxySettings

    serve(ProxySettings(**flags))
