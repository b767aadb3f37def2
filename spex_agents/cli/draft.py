"""`spex draft-policy`: a commented policy from a log, for a person to review."""

from __future__ import annotations

import io
import sys
from contextlib import closing
from dataclasses import replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spex_agents.cli.options import FormatName, Logs, MarksFile, ToolsFile, load_policy, load_tools
from spex_agents.cli.outputs import check_outputs
from spex_agents.errors import InputError

if TYPE_CHECKING:
    from spex_agents.policy.policy import Policy
    from spex_agents.replay.draft.spooled_log import SpooledLog

_SHOWN_ERRORS = 20


def draft_policy(
    logs: Logs,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write this new file. Default: standard output."),
    ] = None,
    policy: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Start from this policy, and keep all of it."),
    ] = None,
    agents: Annotated[
        bool, typer.Option("--agents", help="Draft an agent policy, whatever the log's gate used.")
    ] = False,
    tools: ToolsFile = None,
    marks: MarksFile = None,
    quorum: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="References that must agree.")
    ] = None,
    format_name: FormatName = None,
    no_examples: Annotated[
        bool, typer.Option("--no-examples", help="Quote no value from the log.")
    ] = False,
) -> None:
    """Draft a policy from a shadow log or a trace.

    Each proposal is commented out, and says what it would let through. Exits with 2 for bad input
    or a record with an error.
    """
    from spex_agents.logs.read import read_batches
    from spex_agents.records.sources import find_sources
    from spex_agents.replay.check import Checker
    from spex_agents.replay.draft import drafting
    from spex_agents.replay.draft.document import as_toml
    from spex_agents.replay.draft.spooled_log import SpooledLog
    from spex_agents.replay.later_events import with_later_events
    from spex_agents.replay.marks import read_marks
    from spex_agents.replay.summary import Summary, Tally, counted

    given = load_policy(policy) if policy else None
    definitions: list[Any] = load_tools(tools) if tools else []
    marked = read_marks(marks) if marks else {}
    sources = find_sources(logs)
    inputs = [*(source.path for source in sources), *filter(None, [policy, tools, marks])]
    check_outputs({"--output": output}, inputs)
    if output and output.is_file():
        raise InputError(f"--output {output} exists, and may hold a review; name a new file")
    errors = count(1)

    def on_error(message: str) -> None:
        if next(errors) <= _SHOWN_ERRORS:
            _tell(message)

    summary = Summary(logs, 1, Tally(0))  # Takes the notes that only replay prints.
    batches = with_later_events(read_batches(logs, format_name, note=_tell), sources, summary)
    with TemporaryFile() as spool, closing(batches):
        log = SpooledLog(batches, spool, definitions)
        checker = Checker(_starting_policy(given, agents, log), quorum)
        draft = drafting.draft_policy(log, checker, definitions, marked, on_error)
    if not draft.standing.turns:
        raise InputError(f"{', '.join(logs)}: no record can be read")
    _write(as_toml(draft, logs, examples=not no_examples), output)
    for warning in draft.warnings:
        _tell(f"warning: {warning}")
    if output:
        _tell(f"Wrote {output}, with {counted(len(draft.alone), 'proposal')} to review.")
    if draft.errors:
        raise typer.Exit(2)


def _starting_policy(given: Policy | None, agents: bool, log: SpooledLog) -> Policy:
    """The agent policy is looser than the default, so it never replaces that unasked."""
    from spex_agents.policy.policy import Policy
    from spex_agents.replay.draft.drafting import has_plain_references

    if given is None:
        return Policy(agents=agents or not has_plain_references(log))
    return replace(given, agents=agents or given.agents)


def _write(text: str, output: Path | None) -> None:
    if output is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # TOML is UTF-8 in every locale.
        sys.stdout.write(text)
        return
    is_device = output.exists() and not output.is_file()
    with output.open("w" if is_device else "x", encoding="utf-8") as file:
        file.write(text)


def _tell(message: str) -> None:
    from spex_agents.verdict import printable

    print(printable(message), file=sys.stderr)
