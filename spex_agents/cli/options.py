"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from spex_agents.matching.policy import Policy

Logs = Annotated[
    list[str],
    typer.Argument(metavar="LOG", help="Files, folders, or - for standard input."),
]
FormatName = Annotated[
    str | None,
    typer.Option("--format", metavar="NAME", help="The input's format. Detected by default."),
]
PolicyFile = Annotated[
    Path | None, typer.Option("--policy", metavar="FILE", help="A matching policy, in TOML.")
]
Threshold = Annotated[
    float | None,
    typer.Option(
        "--threshold", metavar="SCORE", help="The lowest score that passes. Overrides the policy."
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON on standard output.")]


def load_policy(path: Path | None, threshold: float | None = None) -> "Policy":
    from dataclasses import replace

    from spex_agents.matching.policy import Policy

    policy = Policy() if path is None else Policy.from_toml(path)
    return policy if threshold is None else replace(policy, threshold=threshold)
