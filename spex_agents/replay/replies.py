"""The replies of verifier models and referees, kept so that none is paid for twice."""

import json
import os
import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from spex_agents.canonical import sha256_of
from spex_agents.errors import InputError
from spex_agents.judging.judge import verdict_without_references
from spex_agents.judging.referral import Referral
from spex_agents.plans.model import Plan
from spex_agents.plans.parse import parse_plan
from spex_agents.policy.policy import Policy
from spex_agents.records.record import Record
from spex_agents.replay.check import Checker, fault_for
from spex_agents.replay.row import Case
from spex_agents.replay.summary import Summary, counted
from spex_agents.verdict import NO_CALLS, NO_REFERENCE, Ruling, Unchecked
from spex_agents.verification.pending import is_sequence

_APPLICATION_ID = int.from_bytes(b"SPEX")
_BUSY_SECONDS = 60
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS replies (
    question TEXT, model TEXT, reply TEXT NOT NULL, PRIMARY KEY (question, model)
);
PRAGMA application_id = {_APPLICATION_ID};
COMMIT;
"""
# The question under which a file lists its referees. Each ruling's own question begins with it.
RULINGS = "referee"
_NO_MESSAGES = Unchecked("no_reference", "the record has no messages to re-prompt with")


def plan_to_verify(case: Case, checker: Checker) -> tuple[Record, Plan] | Case:
    """The record and its plan if a model must be asked. Otherwise a case that says why not."""
    record = case.record
    if case.why_no_reference is not None or not isinstance(record, Record):
        return case
    try:
        plan = parse_plan(record.plan, record.request.tools)
    except Exception as error:
        return Case(record, fault_for(error))
    if not plan.steps:
        return Case(record, NO_CALLS)
    if verdict_without_references(plan, record.request, checker.policy) is not None:
        return Case(record, NO_REFERENCE)  # The policy alone settles the verdict.
    if record.lacks:
        return Case(record, Unchecked("no_reference", record.lacks))
    # Never fall back on the record's own references. Leaving out the messages would then be a way
    # to escape the model's check.
    return (record, plan) if record.request.messages else Case(record, _NO_MESSAGES)


def question_key(record: Record, plan: Plan, policy: Policy) -> str:
    """A sequence of steps is asked for with another prompt, so its reply is kept apart.

    So is a look-ahead, which depends on the plan and on which tools are reads.
    """
    if policy.agents:
        effects = [sorted(names) for names in (policy.reads, policy.fetches, policy.exempt)]
        return f"{record.request.sha256}/ahead/{sha256_of([plan.sha256, effects])}"
    return record.request.sha256 + ("/sequence" if is_sequence(plan) else "")


def ruling_key(referral: Referral) -> str:
    """Of what was ruled on, and not of the prompt, so that a new template keeps old rulings."""
    others = [step for each in referral.steps for step in each.closest] + list(referral.instead)
    case = [referral.plan.sha256, Plan(tuple(others)).sha256, bool(referral.differences)]
    return f"{RULINGS}/{referral.request.sha256}/{sha256_of(case)}"


class ReplyStore:
    """An SQLite file that only its owner can read. Threads and processes may share it."""

    def __init__(self, path: Path, *, create: bool) -> None:
        self.path = path
        self._lock = threading.Lock()
        with self._guarded():
            os.close(os.open(path, os.O_RDWR | os.O_CREAT if create else os.O_RDONLY, 0o600))
            self._database = sqlite3.connect(
                path.absolute(), _BUSY_SECONDS, isolation_level=None, check_same_thread=False
            )
            if create and not path.stat().st_size:
                path.chmod(0o600)
                self._database.executescript(_SCHEMA)
            if self._database.execute("PRAGMA application_id").fetchone() != (_APPLICATION_ID,):
                raise InputError(f"--replies {path}: this is not a file of saved replies")

    def get(self, question: str) -> dict[str, Any]:
        """The replies to one question, by model."""
        query = "SELECT model, reply FROM replies WHERE question = ? ORDER BY model"
        with self._guarded():
            rows = self._database.execute(query, [question]).fetchall()
        return {model: json.loads(reply) for model, reply in rows}

    def holds_only_rulings(self) -> bool:
        query = "SELECT 1 FROM replies WHERE question NOT LIKE ? LIMIT 1"
        with self._guarded():
            has_others = self._database.execute(query, [f"{RULINGS}%"]).fetchone()
        return bool(self.get(RULINGS)) and not has_others

    def put(self, question: str, model: str, reply: Any) -> None:
        """Returns once the reply is on disk."""
        row = [question, model, json.dumps(reply)]
        with self._guarded():
            self._database.execute("INSERT OR IGNORE INTO replies VALUES (?, ?, ?)", row)

    def close(self) -> None:
        with self._guarded():
            self._database.close()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except (OSError, sqlite3.Error) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise InputError(f"--replies {self.path}: {cause}") from error


class SavedReplies:
    """Gives each record, as its references, what every model has replied to its request."""

    def __init__(self, store: ReplyStore, checker: Checker) -> None:
        self._store = store
        self._checker = checker
        self._used = 0

    def apply(self, cases: Iterable[Case]) -> Iterator[Case]:
        for case in cases:
            found = plan_to_verify(case, self._checker)
            yield found if isinstance(found, Case) else self._with_replies(*found)

    def conclude(self, summary: Summary) -> None:
        summary.notes.append(
            f"Found saved replies for {counted(self._used, 'record')} in {self._store.path}."
        )

    def _with_replies(self, record: Record, plan: Plan) -> Case:
        if replies := self._store.get(question_key(record, plan, self._checker.policy)):
            self._used += 1
            return Case.with_references(record, list(replies.values()))
        reason = "no reply to this request is saved"
        return Case(record, Unchecked("no_reference", reason))


class SavedRulings:
    """Gives each record that is due a ruling the saved one. Of several referees, all must allow."""

    def __init__(self, store: ReplyStore, checker: Checker) -> None:
        self._store = store
        self._checker = checker
        self._used = 0

    def apply(self, cases: Iterable[Case]) -> Iterator[Case]:
        for case in cases:
            referral = self._checker.referral(case)
            saved = self._store.get(ruling_key(referral)).values() if referral else ()
            rulings = filter(None, map(Ruling.from_json, saved))
            ruling = min(rulings, key=lambda each: each.allow, default=None)
            self._used += ruling is not None
            yield replace(case, has_referee=True, ruling=ruling)

    def conclude(self, summary: Summary) -> None:
        summary.notes.append(
            f"Found saved rulings for {counted(self._used, 'record')} in {self._store.path}."
        )
