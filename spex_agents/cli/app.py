"""The commands. Each imports what it needs when it runs, so that `spex --help` is quick."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from spex_agents.cli import primesum, review
from spex_agents.cli.audit import audit, keygen
from spex_agents.cli.calibrate import calibrate
from spex_agents.cli.compare import compare
from spex_agents.cli.draft import draft_policy
from spex_agents.cli.embedder import fetch_embedder
from spex_agents.cli.proxy import proxy
from spex_agents.cli.replay import replay

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,  # Loading Rich would double the time that help takes.
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(replay)
app.command()(draft_policy)
app.command()(proxy)
app.command()(compare)
app.command()(calibrate)
app.command()(audit)
app.command()(keygen)
app.command()(fetch_embedder)
app.add_typer(review.app, name="review")
app.add_typer(primesum.app, name="primesum")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"spex {version('spex-agents')}")
        raise typer.Exit


@contextmanager
def _quiet_on_closed_pipe() -> Iterator[None]:
    """Exits as a shell reports SIGPIPE. Typer would exit with 1, which here means a rejection."""
    try:
        try:
            yield
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        for stream in (sys.stdout, sys.stderr):  # Python flushes them again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise typer.Exit(141) from None


@app.callback()
def spex(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Check an LLM agent's plans, with Statistical Proof of Execution (SPEX)."""
    context.with_resource(_quiet_on_closed_pipe())
