"""`spex compare`: one plan against one reference."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spex_agents.cli.options import (
    AsJson,
    PolicyFile,
    Threshold,
    ToolsFile,
    load_policy,
    load_tools,
)
from spex_agents.errors import InputError, PlanParseError

if TYPE_CHECKING:
    from spex_agents.plans.model import Plan
    from spex_agents.policy.policy import Policy


def compare(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A model's output: text or JSON.")],
    reference: Annotated[Path, typer.Argument(metavar="REFERENCE", help="What it should match.")],
    tools: ToolsFile = None,
    policy: PolicyFile = None,
    threshold: Threshold = None,
    as_json: AsJson = False,
) -> None:
    """Compare the plans in two files.

    Exits with 0 if they match, 1 if they differ, and 2 for bad input.
    """
    from spex_agents.chat.tools import normalize_tools
    from spex_agents.cli.terminal import Terminal
    from spex_agents.matching.compare import compare as compare_plans
    from spex_agents.replay.row import Row, passage_now

    loaded = load_policy(policy, threshold)
    definitions = normalize_tools(load_tools(tools)) if tools else []
    ours, theirs = _read_plan(plan, definitions), _read_plan(reference, definitions)
    if not ours.steps and not theirs.steps:
        raise InputError(
            f"neither {plan} nor {reference} holds a call: there is nothing to compare"
        )
    verdict = compare_plans(ours, theirs, definitions, loaded)
    _warn(loaded, definitions, ours, theirs)
    if as_json:
        sys.stdout.write(
            Row(
                str(plan), str(plan), verdict, ours, now=passage_now(verdict, ours, None)
            ).to_json_line()
        )
    else:
        Terminal(sys.stdout).print_verdict(verdict, f"{plan} against {reference}")
    raise typer.Exit(1 if verdict.status == "rejected" else 0)


def _read_plan(path: Path, tools: list[dict[str, Any]]) -> "Plan":
    from spex_agents.encoding import read_text
    from spex_agents.plans.parse import parse_plan

    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    try:
        return parse_plan(text, tools)
    except PlanParseError as error:
        raise InputError(f"{path}: {error}") from error


def _warn(policy: "Policy", tools: list[dict[str, Any]], *plans: "Plan") -> None:
    from spex_agents.replay.policy_names import NameCheck
    from spex_agents.verdict import printable

    names = NameCheck(policy)
    for plan in plans:
        names.see(tools, plan)
    for warning in filter(None, names.warnings.values()):
        print(f"warning: {printable(warning)}", file=sys.stderr)
