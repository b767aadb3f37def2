"""One self-contained HTML page. Its script builds the page from JSON, with text nodes only."""

import base64
import hashlib
from collections import Counter
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import IO, Any

from spex_agents.replay.excerpts import shortened
from spex_agents.replay.reports.html_entry import render_entry, script_json
from spex_agents.replay.reports.spool import write_report
from spex_agents.replay.summary import Summary
from spex_agents.replay.tally import SCORE_BINS, STATUSES
from spex_agents.replay.turn_facts import TurnFacts
from spex_agents.verdict import Status, printable

# For each status, so that a million verified records cannot crowd out one rejection.
MOST_LISTED = 100_000


class HtmlReport:
    render = staticmethod(render_entry)

    def __init__(self, path: Path, spool: IO[str]) -> None:
        self._path = path
        self._spool = spool
        self._listed: Counter[Status] = Counter()
        self._separator = ""

    def write(self, turns: Sequence[TurnFacts], rendered: Sequence[str]) -> None:
        for status, entry in zip((turn.status for turn in turns), rendered, strict=True):
            if self._listed[status] < MOST_LISTED:
                self._listed[status] += 1
                self._spool.write(self._separator + entry)
                self._separator = ",\n"

    def finish(self, summary: Summary) -> None:
        style, script = _asset("page.css"), _asset("page.js")
        parts = {
            "style": style,
            "script": script,
            "style_hash": _csp_hash(style),
            "script_hash": _csp_hash(script),
            "summary": script_json(_overview(summary)),
        }
        head, tail = (Template(t).substitute(parts) for t in _asset("page.html").split("$entries"))
        write_report(self._path, head, self._spool, tail)


def _overview(summary: Summary) -> dict[str, Any]:
    tally = summary.tally
    problems = [] if summary.failure is None else [f"The run is incomplete: {summary.failure}"]
    unlisted = [
        f"The list holds the first {MOST_LISTED:,} {status} records. The figures cover all."
        for status in STATUSES
        if tally.statuses[status] > MOST_LISTED
    ]
    return {
        "sources": [*map(shortened, summary.sources)],
        "threshold": summary.threshold,
        "counts": {status: tally.statuses[status] for status in STATUSES},
        "scores": {
            status: [tally.scores[status, index] for index in range(SCORE_BINS)]
            for status in STATUSES[:2]
        },
        "fields": [[*map(shortened, key), count] for key, count in tally.fields.most_common()],
        "problems": [*map(printable, problems + summary.warnings)],
        "notes": [*map(printable, summary.notes + unlisted)],
    }


def _asset(name: str) -> str:
    return files("spex_agents.replay.reports").joinpath(name).read_text(encoding="utf-8")


def _csp_hash(source: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()
