"""Puts the page together from its template, the summary, the messages and the runs."""

import base64
import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import partial
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import IO, Any

from spex_agents.replay.excerpts import shortened
from spex_agents.replay.reports.html.listing import Listing
from spex_agents.replay.reports.html.messages import MessageTable
from spex_agents.replay.reports.html.text import script_json
from spex_agents.replay.reports.html.turn import TurnView, render_turn
from spex_agents.replay.reports.spool import write_report
from spex_agents.replay.runs import RunEnd, TurnFacts
from spex_agents.replay.summary import SCORE_BINS, STATUSES, Summary, changes
from spex_agents.verdict import Status, printable

# For each status, so that a million verified records cannot crowd out one rejection.
MOST_LISTED = 100_000
# Past the first, only a turn that is blocked or invents a value brings its messages. Past the
# second none does, since a browser cannot hold a much longer text.
MESSAGE_BUDGETS = (100_000_000, 200_000_000)

_STYLES = ("overview.css", "run.css")
_SCRIPTS = ("data.js", "run.js", "list.js", "overview.js")


class HtmlReport:
    def __init__(self, path: Path, spool: IO[str], *, conversations: bool) -> None:
        self.render = partial(render_turn, conversations=conversations)
        self._path = path
        self._spool = spool
        self._conversations = conversations
        self._messages = MessageTable(spool)
        self._listing = Listing()
        self._listed: Counter[Status] = Counter()
        self._is_over_budget = False

    def write(self, turns: Sequence[TurnFacts], rendered: Sequence[TurnView]) -> None:
        for facts, view in zip(turns, rendered, strict=True):
            if self._listed[facts.status] < MOST_LISTED:
                self._listed[facts.status] += 1
                first_new = self._messages.count
                self._listing.add(facts, view, self._history(facts, view), first_new)

    def finish(self, summary: Summary) -> None:
        style, script = ("\n".join(map(_asset, names)) for names in (_STYLES, _SCRIPTS))
        parts = {
            "style": style,
            "script": script,
            "style_hash": _csp_hash(style),
            "script_hash": _csp_hash(script),
            "summary": script_json(_overview(summary, list(self._omissions(summary)))),
        }
        pieces = _asset("page.html").replace("$runs", "$messages").split("$messages")
        head, middle, tail = (Template(piece).substitute(parts) for piece in pieces)
        self._spool.write(middle)
        self._listing.write_runs(self._spool)
        write_report(self._path, head, self._spool, tail)

    def close(self) -> None:
        self._messages.close()
        self._listing.close()

    def _history(self, facts: TurnFacts, view: TurnView) -> list[int]:
        if self._messages.characters > MESSAGE_BUDGETS[bool(facts.fields or view.invented)]:
            self._is_over_budget = True
            return []
        return [*map(self._messages.number_of, view.history)]

    def _omissions(self, summary: Summary) -> Iterator[str]:
        for status in STATUSES:
            if summary.tally.statuses[status] > MOST_LISTED:
                listed = f"the first {MOST_LISTED:,} {status} records"
                yield f"The list holds {listed}. The figures cover all."
        if self._is_over_budget:
            yield "The conversations are too large for one page, so later runs lack messages."
        if not self._conversations:
            yield "Conversations were left out of this report."


def _overview(summary: Summary, omissions: list[str]) -> dict[str, Any]:
    tally, runs = summary.tally, summary.runs
    problems = [] if summary.failure is None else [f"The replay is incomplete: {summary.failure}"]
    return {
        "sources": [*map(shortened, summary.sources)],
        "threshold": summary.threshold,
        "counts": {status: tally.statuses[status] for status in STATUSES},
        "ends": {end.name.lower(): runs.ending_now(end) for end in RunEnd},
        "changes": changes(summary) if runs.gated else None,
        "freed": runs.changed_to(RunEnd.FINISHES, RunEnd.HELD_UP),
        "caught": runs.changed_to(RunEnd.STOPPED),
        "invented": tally.invented,
        "usage": asdict(tally.usage + summary.usage),
        "scores": {
            status: [tally.scores[status, index] for index in range(SCORE_BINS)]
            for status in STATUSES[:2]
        },
        "fields": [[shortened(tool), shortened(name), count] for tool, name, count in runs.fields],
        "problems": [*map(printable, problems + summary.warnings)],
        "notes": [*map(printable, summary.notes + omissions)],
    }


def _asset(name: str) -> str:
    return files(__package__).joinpath("page", name).read_text(encoding="utf-8")


def _csp_hash(source: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()
