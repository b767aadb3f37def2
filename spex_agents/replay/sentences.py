"""What the terminal and the HTML page say about a replay as a whole."""

from collections.abc import Iterator

from spex_agents.logs.gaps import NO_SCHEMAS, NO_TOOLS
from spex_agents.replay.summary import Summary, counted
from spex_agents.replay.tally import Tally
from spex_agents.replay.turn_facts import RunEnd

_NOW = {
    RunEnd.STOPPED: "would be stopped",
    RunEnd.HELD_UP: "would go on after a block",
    RunEnd.FINISHES: "would finish",
    RunEnd.UNKNOWN: "cannot be judged",
}


def notes_on(tally: Tally) -> Iterator[str]:
    for lack, count in sorted(tally.lacks.items()):
        remedy = " Give them with --tools FILE." if lack in (NO_TOOLS, NO_SCHEMAS) else ""
        yield f"{counted(count, 'record')} cannot be sent to a model: {lack}.{remedy}"
    if unverified := tally.statuses["unverified"]:
        yield (
            f"{counted(unverified, 'record')} had no reference. To verify, re-prompt"
            " a model with --model NAME (--dry-run gives the cost), or compare with another log of"
            " the same requests with --against LOG."
        )
    if tally.on_topic:
        yield f"In {counted(tally.on_topic, 'verified record')}, text passed on its topic alone."


def overview(summary: Summary) -> Iterator[str]:
    """Runs are left out where each is one record, since the counts of records then say it all."""
    runs, tally = summary.runs, summary.tally
    if tally.invented:
        invented = counted(tally.invented, "invented identifier")
        yield f"{invented} in {counted(tally.turns_with_invented, 'turn')}."
    if tally.usage.calls:
        yield _cost(tally)
    if runs.gated or 0 < runs.ends.total() < tally.total - tally.unreadable:
        ends = ((runs.ending_now(end), words) for end, words in _NOW.items())
        counts = ", ".join(f"{count:,} {words}" for count, words in ends if count)
        yield f"{counted(runs.ends.total(), 'run')}: {counts}."
    if runs.gated:
        yield changes(summary)


def changes(summary: Summary) -> str:
    """How this policy differs from the gate that wrote the log."""
    runs = summary.runs
    if not runs.changed_turns:
        return "This policy rules on every turn as the gate did."
    by_run = {
        "would now finish": runs.changed_to(RunEnd.FINISHES, RunEnd.HELD_UP),
        "would now be stopped": runs.changed_to(RunEnd.STOPPED),
        "cannot be judged from this log": runs.changed_to(RunEnd.UNKNOWN),
    }
    by_turn = {
        "would now be allowed": runs.changed_turns["allow"],
        "would now be blocked": runs.changed_turns["block"],
        "cannot be judged": runs.changed_turns["unknown"],
    }
    of_runs = _listed(by_run, "run") or "no run ends in another way"
    hint = "" if summary.has_policy_file else " This is the default policy: see --policy FILE."
    return f"Against the gate's own rulings, {of_runs}; {_listed(by_turn, 'turn')}.{hint}"


def _listed(counts: dict[str, int], noun: str) -> str:
    return ", ".join(f"{counted(count, noun)} {words}" for words, count in counts.items() if count)


def _cost(tally: Tally) -> str:
    usage = tally.usage
    return (
        f"The gate made {counted(usage.calls, 'verifier call')}, using {'about ' * usage.estimated}"
        f"{usage.input_tokens:,} input and {usage.output_tokens:,} output tokens."
    )
