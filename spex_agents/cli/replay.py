"""The flags of `spex replay`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from spex_agents.cli.options import (
    AsJson,
    FormatName,
    Logs,
    MarksFile,
    PolicyFile,
    Threshold,
    ToolsFile,
)
from spex_agents.cli.replay_settings import DEFAULT_REPLIES, Settings


def _option(metavar: str, help: str, **settings: Any) -> Any:
    return typer.Option(metavar=metavar, help=help, **settings)


def replay(
    logs: Logs,
    format: FormatName = None,
    policy: PolicyFile = None,
    threshold: Threshold = None,
    tools: ToolsFile = None,
    quorum: Annotated[
        int | None, _option("N", "References that must agree. Default: most of them.", min=1)
    ] = None,
    ratio: Annotated[
        float | None, _option("SHARE", "Check only this share of the records, from 0 to 1.")
    ] = None,
    seed: Annotated[int | None, _option("N", "Make the sample repeatable.")] = None,
    against: Annotated[
        str | None, _option("LOG", "Take the references from another log of the same requests.")
    ] = None,
    model: Annotated[
        str | None, _option("NAME", "Re-prompt this model for the references.")
    ] = None,
    referee: Annotated[
        str | None, _option("NAME", "Have this model rule on each action, as a referee.")
    ] = None,
    base_url: Annotated[
        str | None, _option("URL", "The model's OpenAI-compatible endpoint.")
    ] = None,
    dialect: Annotated[
        str | None,
        _option("NAME", "The provider's profile, or its settings in JSON. Detected by default."),
    ] = None,
    concurrency: Annotated[int, _option("N", "Model calls at a time.", min=1, max=256)] = 4,
    rpm: Annotated[float | None, _option("N", "The most model calls a minute.")] = None,
    timeout: Annotated[float, _option("SECONDS", "The time allowed for one model call.")] = 120,
    replies: Annotated[
        Path | None,
        _option(
            "FILE",
            f"Where the models' replies are saved. Default: {DEFAULT_REPLIES}."
            " Without a model, replay offline from this file.",
        ),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Count the calls and tokens, and make no call.")
    ] = False,
    jobs: Annotated[int, _option("N", "Local worker processes.", min=1, max=256)] = 1,
    scheduler: Annotated[str | None, _option("ADDRESS", "Work on this Dask cluster.")] = None,
    as_json: AsJson = False,
    html: Annotated[Path | None, _option("FILE", "Write a self-contained report.")] = None,
    junit: Annotated[Path | None, _option("FILE", "Write JUnit XML for CI.")] = None,
    marks: MarksFile = None,
    no_conversations: Annotated[
        bool,
        typer.Option(
            "--no-conversations", help="Leave messages out of every output, so it can be shared."
        ),
    ] = False,
    show: Annotated[int, _option("N", "Findings of each kind to print in full.", min=0)] = 20,
) -> None:
    """Verify the plans in a log or a trace export.

    Exits with 0 for no rejection and no error, 1 for a rejection, and 2 for bad input or any error.
    """
    settings = Settings(**locals())
    from spex_agents.cli.replay_run import run

    raise typer.Exit(run(settings))
