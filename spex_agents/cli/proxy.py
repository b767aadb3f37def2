"""The flags of `spex proxy`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from spex_agents.cli.options import PolicyFile, Threshold
from spex_agents.errors import InputError

_EXTRA = ("httpx2", "starlette", "uvicorn")


def _option(metavar: str, help: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=help, **limits)


def proxy(
    upstream: Annotated[str, _option("URL", "The provider that agents use, without /v1.")],
    model: Annotated[
        list[str] | None, _option("NAME", "The verifier model. Repeat it for several.")
    ] = None,
    base_url: Annotated[
        str | None, _option("URL", "The verifier's OpenAI-compatible endpoint, with /v1.")
    ] = None,
    api: Annotated[
        str | None, _option("NAME", "The verifier's API: chat, the default, or responses.")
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
    shadow: Annotated[
        bool, typer.Option("--shadow", help="Verify and log, but block nothing.")
    ] = False,
    ratio: Annotated[float, _option("SHARE", "Check only this share of turns, from 0 to 1.")] = 1,
    seed: Annotated[int | None, _option("N", "Make the sample repeatable. For tests.")] = None,
    always_check: Annotated[
        list[str] | None, _option("TOOL", "Check this tool whatever the ratio. Takes wildcards.")
    ] = None,
    eager: Annotated[
        bool, typer.Option("--eager", help="Ask the verifier while the agent's model answers.")
    ] = False,
    unsafe_fail_open: Annotated[
        bool,
        typer.Option("--unsafe-fail-open", help="Let calls run while the verifier is down."),
    ] = False,
    host: Annotated[str, _option("ADDRESS", "The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, _option("N", "The port. 0 picks a free one.", min=0, max=65535)] = 8787,
    workers: Annotated[int, _option("N", "Worker processes.", min=1, max=256)] = 1,
    max_body: Annotated[int, _option("MIB", "The largest request, in MiB.", min=1)] = 32,
) -> None:
    """Guard any agent, by standing between it and its model's provider.

    It serves Chat Completions, Responses and Anthropic Messages. Each caller's key goes to the
    upstream. The verifier's key comes from SPEX_VERIFIER_API_KEY. For a verifier at OpenAI or on
    this machine, OPENAI_API_KEY will do.
    """
    flags = dict(locals())
    if not all(map(find_spec, _EXTRA)):
        raise InputError("the proxy needs its extra: pip install 'spex-agents[proxy]'")
    from spex_agents.proxy.server import serve
    from spex_agents.proxy.settings import ProxySettings

    serve(ProxySettings(**flags))
