"""What a draft says about the whole log, and about what a proposal would change."""

from collections.abc import Collection, Iterator, Sequence

from spex_agents.replay.draft.drafting import PolicyDraft
from spex_agents.replay.draft.proposal import Proposal
from spex_agents.replay.draft.survey import MOST_FIELDS, MOST_TOOLS
from spex_agents.replay.draft.trials import PolicyTrial, Standing
from spex_agents.replay.marks import MARK_NOUNS, MarkedTurn
from spex_agents.replay.row import NOW_WORDS
from spex_agents.replay.runs import RunEnd
from spex_agents.replay.summary import counted

_GROUPS = {"effects": "declared tool", "rules": "looser rule", "origins": "origin rule"}
_SHOWN_LOGS = 3
_SHOWN_TURNS = 20


def overview(draft: PolicyDraft, logs: Sequence[str]) -> Iterator[str]:
    """Paragraphs, and the rows of a table. An empty one is a blank line."""
    standing = draft.standing
    names = ", ".join(logs[:_SHOWN_LOGS]) + ", ..." * (len(logs) > _SHOWN_LOGS)
    size = f"{counted(standing.turns.total(), 'turn')} in {counted(standing.runs.total(), 'run')}"
    yield f"A draft policy for review, from {names}: {size}."
    yield ""
    if draft.alone:
        yield (
            'No proposal is enabled. To enable one, remove the "# " before it. Then see what'
            " changes, run by run, with: spex replay LOG --policy THIS_FILE"
        )
        yield ""
        yield from _table(draft)
    else:
        yield f"The log gives no ground for a proposal{' but limits' * bool(draft.limits)}."
    if unblocked := [turn for turn in standing.marked.values() if turn.now != "block"]:
        yield from ("", "As written:", *(f"  {line}" for line in marked_turns(unblocked)))
    for caveat in _caveats(draft):
        yield from ("", caveat)


def changes_by(proposal: Proposal, draft: PolicyDraft) -> str:
    trial, tool = draft.alone[proposal], draft.survey.tools.get(proposal.tool)
    if proposal.path:
        twice = counted(trial.blocked_twice, "turn")
        also = f" It also rejects {twice} blocked already." * bool(trial.blocked_twice)
        return f"Enabled alone, it {_changes(trial)}.{also}"
    if not (tool and tool.calls) and not trial.turns:
        return "Not called in this log."
    return f"{counted(tool.calls if tool else 0, 'call')}. Enabled alone, it {_changes(trial)}."


def marked_turns(turns: Collection[MarkedTurn]) -> Iterator[str]:
    """A sentence for each mark and ruling, with the turns that have them."""
    for mark, noun in MARK_NOUNS.items():
        for ruling, words in NOW_WORDS.items():
            if ids := [turn.turn for turn in turns if (turn.mark, turn.now) == (mark, ruling)]:
                lead = "WARNING" if mark == "right" and ruling != "block" else "Marked"
                listed = ", ".join(ids[:_SHOWN_TURNS]) + ", ..." * (len(ids) > _SHOWN_TURNS)
                yield f"{lead}: {counted(len(ids), noun)} {words}: {listed}."


def _changes(trial: PolicyTrial) -> str:
    def turns(ruling: str) -> int:
        return sum(count for (_, after), count in trial.turns.items() if after == ruling)

    def runs(end: RunEnd) -> int:
        return sum(n for (before, after), n in trial.runs.items() if before is not after is end)

    unblocked = trial.turns["block", "allow"]
    by_turn = [
        ("lets through", unblocked, "blocked turn"),
        ("lets through", turns("allow") - unblocked, "unjudged turn"),
        ("blocks", turns("block"), "more turn"),
        ("leaves unjudged", turns("unknown"), "turn"),
    ]
    said = [f"{verb} {counted(count, noun)}" for verb, count, noun in by_turn if count]
    if not said:
        return "changes no ruling in this log"
    by_run = {"finish": runs(RunEnd.FINISHES), "be stopped": runs(RunEnd.STOPPED)}
    ends = [f"{count:,} would then {words}" for words, count in by_run.items() if count]
    ending = " and ".join(ends) or "none would end otherwise"
    return f"{' and '.join(said)} in {counted(trial.runs.total(), 'run')}; {ending}"


def _table(draft: PolicyDraft) -> Iterator[str]:
    rows, earlier = {"as written": draft.standing}, 0
    for name, trial in draft.together.items():
        added = counted(len(trial.proposals) - earlier, _GROUPS[name])
        rows[f"{'and' if earlier else 'with'} {added}"] = trial.applied_to(draft.standing)
        earlier = len(trial.proposals)
    cells = {name: _cells(standing) for name, standing in rows.items()}
    titles = [
        title
        for title in cells["as written"]
        if title in ("turns blocked", "runs stopped", "runs finish")
        or any(row[title] for row in cells.values())
    ]
    width = max(map(len, rows))
    yield "  " + "  ".join(["The log".ljust(width), *titles])
    for name, row in cells.items():
        yield "  " + "  ".join([name.ljust(width), *(f"{row[t]:>{len(t)},}" for t in titles)])


def _cells(standing: Standing) -> dict[str, int]:
    blocked = [turn.mark for turn in standing.marked.values() if turn.now == "block"]
    return {
        "turns blocked": standing.turns["block"],
        "runs stopped": standing.runs[RunEnd.STOPPED],
        "runs finish": standing.runs[RunEnd.FINISHES] + standing.runs[RunEnd.HELD_UP],
        "runs unjudged": standing.runs[RunEnd.UNKNOWN],
        "right blocks": blocked.count("right"),
        "false alarms": blocked.count("false_alarm"),
    }


def _caveats(draft: PolicyDraft) -> Iterator[str]:
    if unknown := draft.standing.turns["unknown"]:
        yield (
            f"Unjudged: the log has no verifier's answer for {counted(unknown, 'turn')}, so only"
            " reads and origin rules can be measured there. A shadow run gives the answers."
        )
    if draft.unlike_gate:
        yield (
            f"As written, this policy rules otherwise than the log's gate did on"
            f" {counted(draft.unlike_gate, 'turn')}. To start from the gate's own policy, name it"
            " with --policy."
        )
    if not draft.policy.agents:
        yield (
            "This policy compares each turn with the verifier's next step, which blocks many honest"
            " runs of an agent that takes several. For such an agent, draft with --agents."
        )
    elif draft.proposals("reads", "fetches") and draft.standing.turns["block"]:
        yield (
            "The log's verifier got no result from a read that was not declared, so it may have"
            " stopped early. Run in shadow mode again with the reads enabled before you enforce."
        )
    if draft.errors:
        causes = ", ".join(f"{n:,} {cause}" for cause, n in sorted(draft.errors.items()))
        yield f"{counted(draft.errors.total(), 'record')} had an error: {causes}."
    if draft.survey.is_partial:
        yield f"Only the first {MOST_TOOLS:,} tools and {MOST_FIELDS:,} fields were looked at."
