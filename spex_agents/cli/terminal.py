"""Verdicts for a person. Text from a log is always a `Text`, and so never read as markup."""

from collections.abc import Iterator
from typing import TextIO

from rich.console import Console
from rich.text import Text

from spex_agents.replay.excerpts import diff_lines, shortened
from spex_agents.replay.summary import Summary, counted
from spex_agents.replay.tally import STATUSES, Finding
from spex_agents.verdict import Verdict, printable

_COLOURS = {
    "verified": "green",
    "rejected": "red",
    "unverified": "yellow",
    "skipped": "default",
    "error": "magenta",
}
_SHOWN_FIELDS = 5
_LONGEST_REASON = 2000


class Terminal(Console):
    def __init__(self, stream: TextIO) -> None:
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")  # Not every terminal has every character.
        super().__init__(file=stream, markup=False, emoji=False, highlight=False, soft_wrap=True)

    def on_broken_pipe(self) -> None:
        raise BrokenPipeError  # Rich would exit with 1, which here means a rejection.

    def print_verdict(self, verdict: Verdict, *names: str) -> None:
        self.print(Text("\n").join(_verdict_lines(verdict, names)))

    def print_summary(self, summary: Summary) -> None:
        tally = summary.tally
        self._print_findings(tally.rejections, tally.statuses["rejected"], "rejection")
        self._print_findings(tally.errors, tally.statuses["error"], "error")
        if tally.statuses["rejected"] > len(tally.rejections) and tally.fields:
            self.print(Text("Most rejected fields", "bold"))
            for (tool, field), count in tally.fields.most_common(_SHOWN_FIELDS):
                self.print(Text(f"  {count:>7,}  {shortened(tool)} {shortened(field)}"))
            self.print()
        for warning in summary.warnings:
            self.print(Text.assemble(("warning: ", "yellow"), printable(warning)))
        for note in summary.notes:
            self.print(Text(printable(note)))
        if tally.invented:
            invented = counted(tally.invented, "invented identifier")
            self.print(Text(f"{invented} in {counted(tally.turns_with_invented, 'turn')}."))
        counts = (
            Text(f"{tally.statuses[s]:,} {s}", f"bold {_COLOURS[s]}" if tally.statuses[s] else "")
            for s in STATUSES
        )
        self.print(Text.assemble(f"{counted(tally.total, 'record')}: ", Text(", ").join(counts)))

    def _print_findings(self, findings: list[Finding], total: int, noun: str) -> None:
        for finding in findings:
            self.print_verdict(finding.verdict, *dict.fromkeys([finding.id, finding.place]))
            self.print()
        if unshown := total - len(findings):
            more = counted(unshown, f"more {noun}" if findings else noun)
            self.print(Text(f"{more} not shown: see --show, --html or --json.\n", "dim"))


def _verdict_lines(verdict: Verdict, names: tuple[str, ...]) -> Iterator[Text]:
    head = [Text(verdict.status, f"bold {_COLOURS[verdict.status]}")]
    head += [Text(shortened(name)) for name in names]
    if verdict.score is not None:
        # Rounded down, so that a near miss does not show as the threshold itself.
        head.append(Text(f"score {int(verdict.score * 100 + 1e-9) / 100:.2f}", "dim"))
    yield Text("  ").join(head)
    if verdict.reason and verdict.cause != "mismatch":
        yield Text(f"  {verdict.cause}: {shortened(verdict.reason, _LONGEST_REASON)}")
    for before, differing, after in diff_lines(verdict):
        yield Text.assemble(before, (differing, "bold reverse"), after)
