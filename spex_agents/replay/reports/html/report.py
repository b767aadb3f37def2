"""Puts the page together from its template, the summary, the messages and the runs."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from string import Template
from typing import IO, Any

from spex_agents.replay.excerpts import shortened
from spex_agents.replay.marks import Marks
from spex_agents.replay.masking import WHAT_REMAINS
from spex_agents.replay.reports.html.assets import PAGE, inline_parts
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

_MOST_TOOLS = 200
_ASSETS = ("report.css", "data.js", "marks.js", "run.js", "search.js", "list.js", "overview.js")


class HtmlReport:
    def __init__(self, path: Path, spool: IO[str], *, conversations: bool, marks: Marks) -> None:
        self.render = partial(render_turn, conversations=conversations, marks=frozenset(marks))
        self._marks = marks
        self._path = path
        self._spool = spool
        self._conversations = conversations
        self._messages = MessageTable(spool)
        self._listing = Listing()
        self._listed: Counter[Status] = Counter()
        self._is_over_budget = False
        self._calls: Counter[str] = Counter()
        self._blocked_calls: Counter[str] = Counter()

    def write(self, turns: Sequence[TurnFacts], rendered: Sequence[TurnView]) -> None:
        for facts, view in zip(turns, rendered, strict=True):
            self._calls.update(view.tools)
            if view.block and view.block[1] == "block":
                self._blocked_calls.update(view.tools)
            if self._listed[facts.status] < MOST_LISTED:
                self._listed[facts.status] += 1
                first_new = self._messages.count
                self._listing.add(facts, view, self._history(facts, view), first_new)

    def finish(self, summary: Summary) -> None:
        tools = [(tool, count, self._blocked_calls[tool]) for tool, count in self._calls.items()]
        tools.sort(key=lambda row: (-row[2], -row[1], row[0]))
        overview = _overview(summary, list(self._omissions(summary))) | {
            "tools": tools[:_MOST_TOOLS],
            "marks": [mark._asdict() for mark in self._marks.values()],
        }
        parts = inline_parts(PAGE / name for name in _ASSETS) | {"summary": script_json(overview)}
        template = (PAGE / "page.html").read_text("utf-8")
        pieces = template.replace("$runs", "$messages").split("$messages")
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
            yield WHAT_REMAINS


def _overview(summary: Summary, omissions: list[str]) -> dict[str, Any]:
    tally, runs = summary.tally, summary.runs
    problems = [] if summary.failure is None else [f"The replay is incomplete: {summary.failure}"]
    return {
        "sources": [*map(shortened, summary.sources)],
        "threshold": summary.threshold,
        "counts": {status: tally.statuses[status] for status in STATUSES},
        "ends": {end.name.lower(): runs.ending_now(end) for end in RunEnd},
        "conversations": {end.name.lower(): runs.conversations[end] for end in RunEnd},
        "changes": changes(summary) if runs.gated else None,
        "freed": runs.changed_to(RunEnd.FINISHES, RunEnd.HELD_UP),
        "caught": runs.changed_to(RunEnd.STOPPED),
        "noneInvented": tally.none_invented,
        "usage": asdict(tally.usage + summary.usage),
        "scores": {
            status: [tally.scores[status, index] for index in range(SCORE_BINS)]
            for status in STATUSES[:2]
        },
        "fields": [[shortened(tool), shortened(name), count] for tool, name, count in runs.fields],
        "problems": [*map(printable, problems + summary.warnings)],
        "notes": [*map(printable, summary.notes + omissions)],
    }
