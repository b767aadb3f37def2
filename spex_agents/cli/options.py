"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spex_agents.errors import InputError

if TYPE_CHECKING:
    from spex_agents.policy.policy import Policy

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
ToolsFile = Annotated[
    Path | None,
    typer.Option(
        "--tools", metavar="FILE", help="Tool definitions in JSON, where the input has none."
    ),
]
MarksFile = Annotated[
    Path | None,
    typer.Option(
        "--marks", metavar="FILE", help="Marks from the report. Says which a policy would change."
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON on standard output.")]


def load_policy(path: Path | None, threshold: float | None = None) -> "Policy":
    from dataclasses import replace

    from spex_agents.policy.policy import Policy

    policy = Policy() if path is None else Policy.from_toml(path)
    return policy if threshold is None else replace(policy, threshold=threshold)


def load_tools(path: Path) -> list[Any]:
    """The definitions as written: in a list, or in an MCP server's answer to tools/list."""
    from spex_agents.chat.tools import normalize_tools
    from spex_agents.encoding import read_text
    from spex_agents.records.documents import decode_embedded

    text = read_text(path)
    try:
        tools = decode_embedded(text)
        for wrapper in ("result", "tools"):
            tools = tools.get(wrapper, tools) if isinstance(tools, dict) else tools
        normalize_tools(tools)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return list(tools or ())


def read_dialect(text: str | None) -> str | dict[str, Any] | None:
    """A profile's name, or the settings in a JSON object."""
    from spex_agents.records.documents import decode_embedded

    if text is None or not text.lstrip().startswith("{"):
        return text
    try:
        return dict(decode_embedded(text))
    except InputError as error:
        raise InputError(f"--dialect: {error}") from error
