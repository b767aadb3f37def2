"""JUnit XML: a test case for each record."""

import re
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import IO

from spex_agents.replay.reports.spool import write_report
from spex_agents.replay.row import Row
from spex_agents.replay.runs import TurnFacts
from spex_agents.replay.summary import Summary
from spex_agents.verdict import printable

_DECLARATION = '<?xml version="1.0" encoding="utf-8"?>'
_POSITION = re.compile(r":\d+\b[^/\\]*$")

# JUnit has no "could not tell", and an unverified record must not read as a pass.
_ELEMENTS = {"rejected": "failure", "error": "error", "unverified": "skipped", "skipped": "skipped"}


def render_case(row: Row) -> str:
    verdict = row.verdict
    source = _POSITION.sub("", row.place)
    case = f'<testcase classname="{_text(source)}" name="{_text(row.id)}"'
    if verdict.verified:
        return f"{case}/>\n"
    element = _ELEMENTS[verdict.status]
    lines = verdict.explain().split("\n")
    if element == "skipped":
        return f'{case}><skipped message="{_text(lines[0])}"/></testcase>\n'
    message = _text(lines[1].strip() if verdict.differences else lines[0])
    body = "\n".join(map(_text, [row.place, *lines]))
    problem = f'<{element} type="{verdict.cause}" message="{message}">{body}</{element}>'
    return f"{case}>{problem}</testcase>\n"


class JunitReport:
    render = staticmethod(render_case)

    def __init__(self, path: Path, spool: IO[str]) -> None:
        self._path = path
        self._spool = spool

    def write(self, turns: Sequence[TurnFacts], rendered: Sequence[str]) -> None:
        self._spool.write("".join(rendered))

    def finish(self, summary: Summary) -> None:
        counts = summary.tally.statuses.copy()
        if summary.failure is not None:
            counts["error"] += 1
            error = f'<error type="bad_input" message="{_text(str(summary.failure))}"/>'
            self._spool.write(f'<testcase classname="spex" name="the run">{error}</testcase>\n')
        totals = (
            f'name="spex replay" tests="{counts.total()}" failures="{counts["rejected"]}"'
            f' errors="{counts["error"]}" skipped="{counts["unverified"] + counts["skipped"]}"'
        )
        head = f"{_DECLARATION}\n<testsuites {totals}>\n<testsuite {totals}>\n"
        write_report(self._path, head, self._spool, "</testsuite>\n</testsuites>\n")


def _text(text: str) -> str:
    """`printable` also escapes every character that XML forbids."""
    return escape(printable(text))
