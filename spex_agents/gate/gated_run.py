"""One run of an agent behind the gate. Every adapter is a translation to and from this."""

from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, asynccontextmanager, contextmanager
from dataclasses import replace
from typing import Any, Self, TypeVar

from spex_agents.errors import InputError, PlanRejected, StoreError
from spex_agents.gate.approvals import MAY_RUN, Approval, Approvals, Arguments, TurnCall
from spex_agents.gate.faults import logger
from spex_agents.gate.gate import Gate, on_a_thread
from spex_agents.gate.memory import BlockMemory
from spex_agents.gate.nesting import OuterRun, inside_a_tool, outer_run
from spex_agents.gate.person import Decision, Edit, resolve_calls
from spex_agents.gate.recording import refuse_call
from spex_agents.gate.state import RunState
from spex_agents.gate.turn import Turn
from spex_agents.plans.model import Step

T = TypeVar("T")


class GatedRun:
    """One piece of work, from the user's request to the final answer, with all its retries.

    For each model call, `begin` a turn and let it `decide` on the answer. Run each call that is
    allowed inside `running`. Each method that may wait has an async twin, such as `abegin`.

    Args:
        gate: The verifier, the log, the store and the options.
        thread: Your name for the conversation. It is logged, and limits can count by it.
        id: Groups the run's turns in the log. Runs with one id and one store share their memory of
            blocks and their totals. By default it is new.
        after: The last snapshot of an earlier run whose messages this one carries on.
    """

    def __init__(
        self,
        gate: Gate,
        *,
        thread: str | None = None,
        id: str | None = None,
        after: str | None = None,
    ) -> None:
        if not isinstance(gate, Gate):
            raise InputError(f"gate: expected Gate(verifier, ...), got {type(gate).__name__}")
        self.gate = gate
        state = RunState(id, thread) if id else RunState(thread=thread)
        state.sent_back = RunState.load(after).sent_back if after else []
        self._use(state)

    @classmethod
    def for_request(cls, gate: Gate, key: str | None = None, *, thread: str | None = None) -> Self:
        """A run of one request, for a caller that cannot tell where the agent's own run begins.

        Limits for a run then count the calls in the conversation. For ten minutes after a block, a
        request with the same `key` is a retry, and is judged by the first attempt's references.
        """
        run = cls(gate)
        run._use(RunState(thread=thread, is_one_request=True, has_key=key is not None), key)
        return run

    @classmethod
    def load(cls, gate: Gate, snapshot: str, *, thread: str | None = None) -> Self:
        """The run that `dump` saved, in any process. Raises `InputError` for anything else.

        `thread` is used if the snapshot names none.
        """
        run, state = cls(gate), RunState.load(snapshot)
        state.thread = state.thread or thread
        run._use(state)
        return run

    def dump(self) -> str:
        """A snapshot to save with a paused run. Keep it where only you can write."""
        return self._state.dump()

    @property
    def id(self) -> str:
        return self._state.id

    @property
    def thread(self) -> str | None:
        return self._state.thread

    @property
    def turn_id(self) -> str | None:
        """That of the latest turn."""
        return self._state.approvals.turn_id

    @property
    def waiting(self) -> tuple[Step, ...]:
        """The calls of a paused turn that no person has decided on yet."""
        return self._calls("waiting")

    @property
    def approved(self) -> tuple[Step, ...]:
        """The calls of the latest turn that have an approval, spent or not."""
        return self._calls(*MAY_RUN)

    def begin(self, request: Mapping[str, Any], *, text_plans: bool | None = None) -> Turn:
        """Call it before the model. The approvals of the turn before end here.

        Args:
            request: The body or the client's keyword arguments, of any provider's API.
            text_plans: Whether text can be a plan. By default it can where the model had no other
                way to act, and never under `Policy.for_agents`.
        """
        turn = Turn(self.gate, self._state, self._memory, request, text_plans)
        self._state.approvals = Approvals(turn.id)
        return turn

    async def abegin(self, request: Mapping[str, Any], *, text_plans: bool | None = None) -> Turn:
        if self.gate.on_reject == "replan" and self._memory.within(outer_run()).is_shared:
            return await on_a_thread(self.begin, request, text_plans=text_plans)  # It reads there.
        return self.begin(request, text_plans=text_plans)

    def resolve(
        self, decision: Decision | Sequence[Decision], call: Step | None = None
    ) -> tuple[Step, ...]:
        """Takes a person's answer to a paused turn, logs it, and gives the calls that may run.

        Raises `PlanRejected` if it cannot be logged, or breaks a limit that it does not excuse.

        Args:
            decision: One for all the calls in `waiting`, or one for each.
            call: The only one of them that `decision` is for.
        """
        turn = self._state.approvals
        places = [place for place, each in enumerate(turn.calls) if each.standing == "waiting"]
        if call is not None:
            places = turn.places_of(call.tool, call.args, "waiting")
            places = sorted(places, key=lambda p: turn.calls[p].step.call_id != call.call_id)[:1]
        if isinstance(decision, Sequence):
            decisions = list(decision)
        else:
            decisions = [decision] * (1 if isinstance(decision, Edit) else len(places))
        if not places or len(decisions) != len(places):
            raise InputError(f"decision: {len(places)} calls wait, and each needs one of its own")
        by_place = dict(zip(places, decisions, strict=True))
        resolve_calls(self.gate, self._memory.within(outer_run()), self._state, by_place)
        return tuple(turn.calls[p].step for p in places if turn.calls[p].standing in MAY_RUN)

    async def aresolve(
        self, decision: Decision | Sequence[Decision], call: Step | None = None
    ) -> tuple[Step, ...]:
        return await on_a_thread(self.resolve, decision, call)

    @contextmanager
    def running(self, call: Step, messages: Any) -> Iterator[None]:
        """Put it around a tool. It is `admit`, `tool_scope`, and `release` if the tool raises."""
        approval = self.admit(call.tool, call.args)
        try:
            with self.tool_scope(messages):
                yield
        except Exception:
            self.release(approval)
            raise

    @asynccontextmanager
    async def arunning(self, call: Step, messages: Any) -> AsyncIterator[None]:
        approval = await self.aadmit(call.tool, call.args)
        try:
            with self.tool_scope(messages):
                yield
        except Exception:
            await self.arelease(approval)
            raise

    def admit(self, tool: str, args: Arguments) -> Approval | None:
        """Spends the call's one approval as its tool starts, or raises `PlanRejected`.

        A read or an exempt tool needs none, and gets None.
        """
        if not self.gate.guards(tool):
            return None
        if approval := self.try_to_admit(tool, args):
            return approval
        raise self._refusal(tool, args)

    async def aadmit(self, tool: str, args: Arguments) -> Approval | None:
        if not self.gate.guards(tool):
            return None
        if approval := await self._with_store(self.try_to_admit, tool, args):
            return approval
        raise await on_a_thread(self._refusal, tool, args)

    def refuse(self, tool: str, args: Arguments, reason: str) -> PlanRejected:
        """Logs that you stopped a call for a reason of your own, and gives the error to raise."""
        return refuse_call(self.gate, self._state, tool, args, reason)

    def release(self, approval: Approval | None, *, paused: bool = False) -> None:
        """Gives an approval back, so that a tool which failed or paused may be started again.

        One that failed may have acted, so its next start counts towards the limits once more.
        """
        try:
            if approval is not None:
                approval.give_back(self.gate.store, failed=not paused)
        except StoreError as error:
            logger.warning("an approval stays spent: %s", error)

    async def arelease(self, approval: Approval | None, *, paused: bool = False) -> None:
        await self._with_store(self.release, approval, paused=paused)

    def tool_scope(self, messages: Any) -> AbstractContextManager[OuterRun]:
        """Marks what runs inside a tool. An agent in there has its task from a model.

        Under any adapter, it takes the user's words from `messages`, and shares this run's limits
        and blocks. `messages` are this run's conversation, or a function that gives it.
        """
        return inside_a_tool(self.as_outer(messages))

    # The methods from here on serve this package's adapters, and may change in any release.

    def as_outer(self, messages: Any) -> OuterRun:
        read = messages if callable(messages) else lambda: messages
        return OuterRun(*self._state.counted_in(None), read, self._memory)

    @property
    def edited(self) -> tuple[Step, ...]:
        # Those of `approved` that a person put in place of the model's.
        return self._calls("edited")

    def waits_for(self, call: Step) -> bool:
        # Whether a call with exactly these arguments is in `waiting`.
        return bool(self._state.approvals.places_of(call.tool, call.args, "waiting"))

    def try_to_admit(self, tool: str, args: Arguments) -> Approval | None:
        # `admit`, but it gives None and logs nothing if the call has no approval left.
        with self.gate.failing_closed():
            approval = self._state.approvals.spend(self.gate.store, tool, args)
            if approval and approval.retried:
                self._count_again(approval, approval.retried)
            return approval
        return None

    def objection_to(self, tool: str, args: Arguments) -> str | None:
        # Why the call has no approval, if it needs one. It does not look at what is spent.
        return self._state.approvals.objection_to(tool, args) if self.gate.guards(tool) else None

    def forget(self) -> None:
        if self._state.had_block:
            self._memory.forget()

    async def aforget(self) -> None:
        if self._state.had_block:
            await self._with_store(self.forget)

    def __copy__(self) -> Self:
        """A run that keeps the latest turn's approvals when this one goes on."""
        run = type(self)(self.gate)
        run._use(replace(self._state))
        return run

    def _use(self, state: RunState, key: str | None = None) -> None:
        self._state, self._memory = state, BlockMemory(self.gate.store, state, key)

    def _calls(self, *standings: str) -> tuple[Step, ...]:
        return tuple(
            each.step for each in self._state.approvals.calls if each.standing in standings
        )

    def _count_again(self, approval: Approval, call: TurnCall) -> None:
        turn, step = approval.turn, call.step
        shown = None if call.standing == "allowed" else turn.shown
        if breaches := self.gate.totals.reserve(turn.charges([step], self.gate.policy), shown):
            self.refuse(step.tool, step.args, "it failed, and a second try would break a limit")
            self.release(approval)
            raise PlanRejected(breaches.applied_to())

    def _refusal(self, tool: str, args: Arguments) -> PlanRejected:
        reason = self.objection_to(tool, args) or "this call has already run, or was declined"
        return self.refuse(tool, args, reason)

    async def _with_store(self, work: Callable[..., T], /, *args: Any, **settings: Any) -> T:
        """A store in memory is quicker than a change of thread."""
        if self.gate.store.shared:
            return await on_a_thread(work, *args, **settings)
        return work(*args, **settings)
