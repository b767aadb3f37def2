"""A draft from end to end: survey the log, propose, and measure each proposal on the log."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from spex_agents.policy.policy import Policy
from spex_agents.records.record import BadRecord, Record
from spex_agents.replay.check import Checker
from spex_agents.replay.draft.effects import propose_effect
from spex_agents.replay.draft.field_rules import candidate_rules, why_it_stays_strict
from spex_agents.replay.draft.limits import LimitSeen, Spending
from spex_agents.replay.draft.proposal import LeftAlone, Proposal
from spex_agents.replay.draft.recipients import Recipients
from spex_agents.replay.draft.spooled_log import SpooledLog
from spex_agents.replay.draft.survey import Survey, ToolSeen
from spex_agents.replay.draft.trials import PolicyTrial, Standing, run_trials
from spex_agents.replay.excerpts import has_conversation
from spex_agents.replay.marks import Marks, unmatched_marks
from spex_agents.replay.row import Case
from spex_agents.replay.runs import RunIndex, facts_of
from spex_agents.replay.summary import counted
from spex_agents.replay.totals import RunningTotals

# Of the fields behind the most blocks.
_MOST_FIELDS = 20


@dataclass(slots=True)
class PolicyDraft:
    """`policy` is what the file enables as written, and `standing` how the log fares under it.

    alone: each proposal, with what it changes if no other is enabled.
    together: what the effects change, then these and the rules, then all, each with its name.
    writes, strict: the tools and the fields that get no proposal.
    limits: those that the log just meets. They change no ruling, so they need no trial.
    errors: the records that cannot be judged for an error, by its cause.
    unlike_gate: the turns on which `policy` rules otherwise than the log's gate did.
    """

    policy: Policy
    survey: Survey = field(default_factory=Survey)
    standing: Standing = field(default_factory=Standing)
    alone: dict[Proposal, PolicyTrial] = field(default_factory=dict)
    together: dict[str, PolicyTrial] = field(default_factory=dict)
    writes: list[LeftAlone] = field(default_factory=list)
    strict: list[LeftAlone] = field(default_factory=list)
    limits: list[LimitSeen] = field(default_factory=list)
    errors: Counter[str] = field(default_factory=Counter)
    unlike_gate: int = 0
    warnings: list[str] = field(default_factory=list)

    def proposals(self, *settings: str) -> list[Proposal]:
        return [proposal for proposal in self.alone if proposal.setting in settings]


def has_plain_references(log: Iterable[Record | BadRecord]) -> bool:
    """Whether the agent policy would loosen a check that the log's references were made for."""

    def names_agent_policy(record: Record) -> bool:
        settings = (record.proof or {}).get("policy")
        return isinstance(settings, dict) and settings.get("agents") is True

    records = (record for record in log if isinstance(record, Record))
    return any(record.references and not names_agent_policy(record) for record in records)


def draft_policy(
    log: SpooledLog,
    checker: Checker,
    tools: list[Any],
    marks: Marks,
    on_error: Callable[[str], None],
) -> PolicyDraft:
    """`tools` are definitions from a file. `on_error` is told of each record that has an error."""
    draft, recipients = PolicyDraft(checker.policy), Recipients(checker.policy)
    with closing(RunIndex()) as runs:
        spending = _survey(log, checker, draft, recipients, runs, on_error)
    if tools and not draft.survey.describe(tools):
        draft.warnings.append("--tools was not used: it names none of the log's tools")
    effects = _effects(draft)
    undeclared = {proposal.tool for proposal in effects}
    draft.limits = list(spending.limits(draft.policy, undeclared))
    rules = _rules(log, checker, draft, undeclared)
    declared = {name for name in draft.survey.tools if draft.policy.effect_of(name) != "write"}
    origins = list(recipients.proposals(undeclared | declared))

    draft.alone = {proposal: PolicyTrial([proposal]) for proposal in [*effects, *rules, *origins]}
    enabled: list[Proposal] = []
    for name, group in {"effects": effects, "rules": rules, "origins": origins}.items():
        if group:
            draft.together[name] = PolicyTrial(enabled := [*enabled, *group])
    trials = [*draft.alone.values(), *draft.together.values()]
    draft.standing = run_trials(log, checker, trials, marks)
    draft.warnings += unmatched_marks(marks, draft.standing.marked.values())
    return draft


def _survey(
    log: SpooledLog,
    checker: Checker,
    draft: PolicyDraft,
    recipients: Recipients,
    runs: RunIndex,
    on_error: Callable[[str], None],
) -> Spending:
    spending = Spending()
    for case in RunningTotals(checker).apply(map(Case, log)):
        row, record = checker.check(case), case.record
        if row.verdict.status == "error" and row.now == "unknown":
            draft.errors[str(row.verdict.cause)] += 1
            on_error(f"{row.place}: {row.verdict.reason}")
        if isinstance(record, Record):
            draft.survey.add(row, record)
            draft.unlike_gate += row.then not in (None, row.now)
            if row.plan.steps and has_conversation(record):
                recipients.add(row.plan, record.request)
            runs.add([facts := facts_of(row)])
            spending.add(row, record, facts.run or row.place)
    return spending


def _effects(draft: PolicyDraft) -> list[Proposal]:
    tools = sorted(draft.survey.tools.values(), key=lambda t: (-t.blocks, -t.calls, t.name))
    found = [propose_effect(tool, draft.policy) for tool in tools]
    draft.writes = [one for one in found if isinstance(one, LeftAlone)]
    return [one for one in found if isinstance(one, Proposal)]


def _rules(
    log: SpooledLog, checker: Checker, draft: PolicyDraft, reads: set[str]
) -> list[Proposal]:
    """For each field, the mildest rule that clears a block. A proposed read needs none."""
    blocking = [
        (tool, name)
        for tool in draft.survey.tools.values()
        for name, seen in tool.fields.items()
        if seen.blocks and tool.name not in reads
    ]
    blocking.sort(key=lambda pair: (-pair[0].fields[pair[1]].blocks, pair[0].name, pair[1]))
    fields: list[tuple[ToolSeen, str, str | None, list[PolicyTrial]]] = []
    for tool, name in blocking[:_MOST_FIELDS]:
        why = why_it_stays_strict(tool, name, draft.policy)
        candidates = () if why else candidate_rules(tool, name)
        fields.append((tool, name, why, [PolicyTrial([candidate]) for candidate in candidates]))
    if trials := [trial for *_, own in fields for trial in own]:
        run_trials(log, checker, trials, {})
    rules = []
    for tool, name, why, own in fields:
        seen = tool.fields[name]
        blocks = counted(seen.blocks, "blocked turn")
        if best := next((trial for trial in own if trial.cleared), None):
            rules.append(rule := best.proposals[0])
            rule.evidence.insert(0, f"Differs in {blocks}, and would match in {best.cleared:,}.")
        else:
            why = why or "no mild rule would make it match"
            draft.strict.append(LeftAlone(f"{tool.name}.{name}", f"{blocks}; {why}", seen.example))
    return rules
