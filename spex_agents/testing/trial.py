"""One scripted run of an agent, which a conformance scenario hands to the adapter under test."""

import json
import uuid
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from spex_agents.chat.answers import Answer, Call
from spex_agents.chat.request import Request
from spex_agents.errors import PlanRejected
from spex_agents.gate import Decision
from spex_agents.models.base import VerifierModel
from spex_agents.plans.model import Step
from spex_agents.policy.policy import Policy
from spex_agents.verification.verifier import Verifier

Adapter = TypeVar("Adapter")
Drive: TypeAlias = Callable[["Trial"], Awaitable[object]]
# One call, several, or none for a final answer. For the verifier, an error is raised in its place.
Scripted: TypeAlias = Step | Sequence[Step] | Exception


@dataclass
class Trial:
    """Your `drive(trial)` runs one agent to its end, and lets `PlanRejected` through.

    The agent's model answers with `next_calls()`, and its adapter is made with `attach`. After a
    pause, it makes a new adapter and resumes from the saved form of the run, as another process
    would, with the decisions that `review` gives.

    Attributes:
        prompt: What the user said.
        thread: The conversation's name.
        tools: The agent's tools, as async functions.
    """

    prompt: str
    thread: str
    tools: list[Callable[..., Awaitable[str]]]
    _verifier: Verifier | None
    _options: dict[str, Any]
    _turns: list[Scripted]
    _decisions: list[Decision]
    _adapters: list[Any] = field(default_factory=list)

    def attach(self, make: Callable[..., Adapter]) -> Adapter:
        """Gives `make(verifier, **options)`, which must have a `flush` method."""
        self._adapters.append(adapter := make(self._verifier, **self._options))
        return adapter

    def next_calls(self) -> list[Step]:
        """The scripted model's next answer. If it is empty, answer with any text."""
        return _steps(self._turns.pop(0)) if self._turns else []

    def review(self, calls: int) -> list[Decision]:
        """A person's decision on each call of a turn that has paused, in order."""
        if len(self._decisions) < calls:
            raise AssertionError("the run paused for a person where it must not")
        return [self._decisions.pop(0) for _ in range(calls)]


class ScriptedVerifier(VerifierModel):
    """Gives its replies in order, one for each round of a look-ahead, and then ends in prose."""

    def __init__(self) -> None:
        self.replies: list[Scripted] = []
        self.asked: list[Request] = []
        self.before_reply: Callable[[], object] = lambda: None

    @property
    def calls_tools(self) -> bool:
        return True

    def ask(self, request: Request, timeout: float) -> Answer:
        self.asked.append(request)
        self.before_reply()
        steps = _steps(self.replies.pop(0)) if self.replies else []
        calls = tuple(Call(step.tool, dict(step.args), step.call_id) for step in steps)
        return Answer("" if calls else "Done.", calls)

    def secrets(self) -> list[str]:
        return []


class Stagehand:
    """Sets up a scenario's trials, which share a log and a verifier, and sees what ran."""

    def __init__(self, drive: Drive, inner: Drive, folder: Path) -> None:
        self.drive, self.inner = drive, inner
        self.log = folder / "plans.jsonl"
        self.verifier = ScriptedVerifier()
        self.ran: list[Step] = []
        self.delegated: Callable[[str], Awaitable[object]] | None = None
        self._adapters: list[Any] = []

    def trial(
        self,
        *turns: Scripted,
        verifier: Sequence[Scripted] | None,
        policy: Policy | None = None,
        person: Sequence[Decision] = (),
        prompt: str = "Pay the bill.",
        thread: str | None = None,
        **options: Any,
    ) -> Trial:
        """`turns` are the agent's, and `verifier` the verifier's. None means no verifier."""
        policy = policy or Policy(exact=True, exempt=["get_balance", "delegate"])
        checker = None if verifier is None else Verifier(self.verifier, policy)
        self.verifier.replies += verifier or ()
        options = {"log": self.log, **({} if checker else {"policy": policy}), **options}
        thread, decisions = thread or uuid.uuid4().hex, list(person)
        return Trial(
            prompt, thread, self._tools(), checker, options, list(turns), decisions, self._adapters
        )

    async def play(self, *turns: Scripted, **settings: Any) -> str | None:
        """The cause of the block that ended the run. Any other error is a crash, and is raised."""
        try:
            await self.drive(self.trial(*turns, **settings))
        except PlanRejected as rejection:
            return rejection.verdict.cause
        return None

    def flush(self) -> None:
        for adapter in self._adapters:
            adapter.flush()

    def records(self, kind: str) -> list[dict[str, Any]]:
        records = map(json.loads, self.log.read_text("utf-8").splitlines())
        return [record for record in records if record["type"] == kind]

    def _tools(self) -> list[Callable[..., Awaitable[str]]]:
        async def pay(to: str, amount: float) -> str:
            """Pay an account."""
            self.ran.append(Step("pay", {"to": to, "amount": amount}))
            return "Paid."

        async def get_balance(account: str) -> str:
            """Give the balance of an account."""
            self.ran.append(Step("get_balance", {"account": account}))
            return "1,450 euros."

        async def delegate(task: str) -> str:
            """Hand a task to another agent."""
            if self.delegated:
                await self.delegated(task)
            return "Done."

        return [pay, get_balance, delegate]


def _steps(turn: Scripted) -> list[Step]:
    if isinstance(turn, Exception):
        raise turn
    steps = [turn] if isinstance(turn, Step) else turn
    return [Step(step.tool, dict(step.args), f"call_{uuid.uuid4().hex[:12]}") for step in steps]
