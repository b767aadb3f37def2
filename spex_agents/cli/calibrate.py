"""`spex calibrate`: what each threshold would let through."""

from __future__ import annotations

import json
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spex_agents.cli.options import AsJson, FormatName, Logs, PolicyFile, load_policy
from spex_agents.errors import InputError

if TYPE_CHECKING:
    from spex_agents.replay.calibration import Calibration, Level, Share

_SHOWN_FIELDS = 10


def calibrate(
    logs: Logs,
    budget: Annotated[
        float,
        typer.Option(metavar="SHARE", min=0, max=1, help="The share of wrong plans that may pass."),
    ] = 0.025,
    policy: PolicyFile = None,
    format_name: FormatName = None,
    as_json: AsJson = False,
) -> None:
    """Choose a threshold from labelled records.

    Each needs a reference, and the label "right" or "wrong".
    """
    from spex_agents.logs.read import read_records
    from spex_agents.records.record import BadRecord
    from spex_agents.replay.calibration import Calibration
    from spex_agents.verdict import printable

    def tell(text: str) -> None:
        print(printable(text), file=sys.stderr)

    calibration = Calibration(load_policy(policy))
    for record in read_records(logs, format_name, tell):
        if isinstance(record, BadRecord):
            calibration.left_out["unreadable"] += 1
            tell(f"{record.place}: {record.cause}")
        else:
            calibration.add(record)
    if not calibration.totals:
        raise InputError(
            f'{", ".join(logs)}: no record has both a reference and the label "right" or "wrong"'
        )
    if as_json:
        print(json.dumps(_as_json(calibration, budget)))
    else:
        print("\n".join(map(printable, _as_lines(calibration, budget))))
    if calibration.left_out["unreadable"]:
        raise typer.Exit(2)


def _as_lines(calibration: Calibration, budget: float) -> list[str]:
    from spex_agents.replay.calibration import CONFIDENCE

    totals = calibration.totals
    lines = [f"{totals['right']:,} right and {totals['wrong']:,} wrong plans."]
    lines += [f"Left out: {count:,} {why}." for why, count in calibration.left_out.items()]
    honest, wrong = (f"{plans} accepted ({CONFIDENCE:.0%} CI)" for plans in ("honest", "wrong"))
    lines += ["", f"threshold   {honest:<30}{wrong}"]
    for level in calibration.levels():
        lines.append(f"{level.threshold:<12.2f}{_show(level.honest):<30}{_show(level.wrong)}")
    lines += ["", _advice(calibration.recommend(budget), calibration.levels()[-1], budget)]
    if fields := calibration.honest_rejections.most_common(_SHOWN_FIELDS):
        lines += ["", "Fields behind the most honest rejections:"]
        lines += [f"{count:>7,}  {tool}  {field}" for (tool, field), count in fields]
    return lines


def _advice(level: Level | None, strictest: Level, budget: float) -> str:
    if level is not None:
        return f"Recommended threshold for a false-accept budget of {budget:.2%}: {level.threshold}"
    is_too_few = (strictest.wrong.rate or 0) <= budget
    remedy = "label more wrong plans" if is_too_few else "tighten the policy's rules"
    return f"No threshold is surely within a false-accept budget of {budget:.2%}: {remedy}."


def _show(share: Share) -> str:
    low, high = share.interval
    return "no records" if share.rate is None else f"{share.rate:.2%} ({low:.2%} to {high:.2%})"


def _as_json(calibration: Calibration, budget: float) -> dict[str, Any]:
    def share(one: Share) -> dict[str, Any]:
        return {"accepted": one.count, "total": one.total, "interval": one.interval}

    recommended = calibration.recommend(budget)
    return {
        "levels": [
            {"threshold": one.threshold, "honest": share(one.honest), "wrong": share(one.wrong)}
            for one in calibration.levels()
        ],
        "recommended_threshold": recommended and recommended.threshold,
        "honest_rejections": [
            {"tool": tool, "field": field, "count": count}
            for (tool, field), count in calibration.honest_rejections.most_common()
        ],
        "left_out": calibration.left_out,
    }
