"""Verdicts for a person. Text from a log is always a `Text`, and so never read as markup."""

from collections.abc import Iterator
from typing import TextIO

from rich.console import Console
from rich.text import Text

from spex_agents.replay.excerpts import diff_lines, one_line, remarks, shortened, shown
from spex_agents.replay.runs import ChangedRun, RunEnd
from spex_agents.replay.summary import STATUSES, Finding, Summary, counted, overview
from spex_agents.verdict import Verdict, printable

_COLOURS = {
    "verified": "green",
    "rejected": "red",
    "unverified": "yellow",
    "skipped": "default",
    "error": "magenta",
}
_CHANGES = {
    RunEnd.FINISHES: ("now finishes", "bold cyan"),
    RunEnd.HELD_UP: ("now finishes", "bold cyan"),
    RunEnd.STOPPED: ("now stopped", "bold red"),
}
_THEN = {RunEnd.FINISHES: "not stopped", RunEnd.HELD_UP: "held up", RunEnd.STOPPED: "stopped"}
_WHY = {"allow": "was", "block": "blocked"}
_SHOWN_FIELDS = 5
_SHOWN_INVENTED = 10
_LONGEST_REASON = 2000
_LONGEST_MESSAGE = 200


class Terminal(Console):
    def __init__(self, stream: TextIO) -> None:
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")  # Not every terminal has every character.
        super().__init__(file=stream, markup=False, emoji=False, highlight=False, soft_wrap=True)

    def on_broken_pipe(self) -> None:
        raise BrokenPipeError  # Rich would exit with 1, which here means a rejection.

    def print_verdict(self, verdict: Verdict, *names: str) -> None:
        self.print(Text("\n").join([_headline(verdict, *names), *_evidence(verdict)]))

    def print_summary(self, summary: Summary) -> None:
        tally = summary.tally
        self._print_findings(tally.rejections, tally.statuses["rejected"], "rejection")
        self._print_findings(tally.errors, tally.statuses["error"], "error")
        self._print_findings(tally.inventions, tally.other_inventions, "finding")
        for run in summary.runs.changed:
            self.print(Text("\n").join(_change_lines(run)), end="\n\n")
        changed = summary.runs.changed_to(*_CHANGES)
        self._print_unshown(len(summary.runs.changed), changed, "changed run")
        if tally.statuses["rejected"] > len(tally.rejections) and tally.fields:
            self.print(Text("Most rejected fields", "bold"))
            for (tool, field), count in tally.fields.most_common(_SHOWN_FIELDS):
                self.print(Text(f"  {count:>7,}  {shortened(tool)} {shortened(field)}"))
            self.print()
        for outcome, turn, calls in summary.marked:
            self.print(Text.assemble((outcome, "bold"), f"  turn {turn}  {calls}"))
        for warning in summary.warnings:
            self.print(Text.assemble(("warning: ", "yellow"), printable(warning)))
        for note in (*summary.notes, *overview(summary)):
            self.print(Text(printable(note)))
        counts = (
            Text(f"{tally.statuses[s]:,} {s}", f"bold {_COLOURS[s]}" if tally.statuses[s] else "")
            for s in STATUSES
        )
        self.print(Text.assemble(f"{counted(tally.total, 'record')}: ", Text(", ").join(counts)))

    def _print_findings(self, findings: list[Finding], total: int, noun: str) -> None:
        for finding in findings:
            self.print(Text("\n").join(_finding_lines(finding)), end="\n\n")
        self._print_unshown(len(findings), total, noun)

    def _print_unshown(self, printed: int, total: int, noun: str) -> None:
        if unshown := total - printed:
            more = counted(unshown, f"more {noun}" if printed else noun)
            self.print(Text(f"{more} not shown: see --show, --html or --json.\n", "dim"))


def _finding_lines(finding: Finding) -> Iterator[Text]:
    yield _headline(finding.verdict, *dict.fromkeys([finding.id, finding.place]))
    labelled = {
        "time": finding.time,
        "thread": finding.thread,
        "user": finding.user_message and one_line(finding.user_message, _LONGEST_MESSAGE),
        "then": finding.then,
        "now": finding.then and finding.now,
    }
    yield from (_labelled(label, text) for label, text in labelled.items() if text)
    yield from _evidence(finding.verdict)
    for found in finding.invented[:_SHOWN_INVENTED]:
        place = shortened(f"step {found.step}, {found.tool}, {found.field}")
        yield Text.assemble(f"  {place}: ", ("invented ", "yellow"), shown(found.value))


def _change_lines(run: ChangedRun) -> Iterator[Text]:
    change = run.change
    yield Text.assemble(
        _CHANGES[run.now], f"  run {shortened(run.name)}  ", (f"was {_THEN[run.then]}", "dim")
    )
    if change.user_message:
        yield _labelled("user", change.user_message)
    yield _labelled("turn", change.turn)
    yield _labelled("calls", change.calls)
    yield _labelled(_WHY[change.now], change.why)


def _labelled(label: str, text: str) -> Text:
    return Text.assemble((f"  {label:<8}", "dim"), shortened(text))


def _headline(verdict: Verdict, *names: str) -> Text:
    head = [Text(verdict.status, f"bold {_COLOURS[verdict.status]}")]
    head += [Text(shortened(name)) for name in names]
    if verdict.score is not None:
        # Rounded down, so that a near miss does not show as the threshold itself.
        head.append(Text(f"score {int(verdict.score * 100 + 1e-9) / 100:.2f}", "dim"))
    return Text("  ").join(head)


def _evidence(verdict: Verdict) -> Iterator[Text]:
    if verdict.reason and verdict.cause not in ("mismatch", "no_reference"):
        cause = f"{verdict.cause}: " if verdict.cause else ""
        yield Text(f"  {cause}{shortened(verdict.reason, _LONGEST_REASON)}")
    for before, differing, after in diff_lines(verdict):
        yield Text.assemble(before, (differing, "bold reverse"), after)
    for remark in remarks(verdict):
        yield Text(f"  {remark}")
