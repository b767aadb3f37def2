"""The commands. Each imports what it needs when it runs, so that `spex --help` is quick."""

from typing import Annotated

import typer

from spex_agents.cli import primesum
from spex_agents.cli.audit import audit, keygen
from spex_agents.cli.calibrate import calibrate
from spex_agents.cli.compare import compare
from spex_agents.cli.replay import replay

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,  # Loading Rich would double the time that help takes.
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(replay)
app.command()(compare)
app.command()(calibrate)
app.command()(audit)
app.command()(keygen)
app.add_typer(primesum.app, name="primesum")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"spex {version('spex-agents')}")
        raise typer.Exit


@app.callback()
def spex(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Check an LLM agent's plans, with Statistical Proof of Execution (SPEX)."""
