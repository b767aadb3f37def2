"""Checking a plan by asking independent models what they would do."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

from spex_agents.chat.request import Request, read_request
from spex_agents.chat.tools import Tools
from spex_agents.deadline import until
from spex_agents.errors import InputError, PlanParseError
from spex_agents.judging.judge import verdict_from, verdict_without_references
from spex_agents.judging.limits import Breaches, charges_for
from spex_agents.judging.proof_only import vote_on_proof
from spex_agents.judging.tally import majority
from spex_agents.models.base import VerifierModel
from spex_agents.plans.model import Plan
from spex_agents.plans.parse import parse_whole_plan
from spex_agents.policy.policy import Policy
from spex_agents.threads import off_the_loop
from spex_agents.verdict import Fault, Ruling, Usage, Verdict
from spex_agents.verification.asking import Asker, Question
from spex_agents.verification.bench import Bench
from spex_agents.verification.blinding import request_before, without_answer
from spex_agents.verification.pending import Pending, is_sequence
from spex_agents.verification.poll import Poll
from spex_agents.verification.prompts import PromptOverrides, Prompts, native
from spex_agents.verification.reads import ReadRunner
from spex_agents.verification.referee import Referee
from spex_agents.verification.supplied_reads import (
    RunReads,
    check_run_reads,
    is_runnable,
    read_tool_from,
)
from spex_agents.verification.tokens import PATIENCE, Budget, count_tokens

if TYPE_CHECKING:
    from langchain_core.runnables import Runnable

    Model: TypeAlias = Runnable[Any, Any] | VerifierModel

Style: TypeAlias = Literal["auto", "tool_calls", "numbered"]

_MOST_VOTERS = 100
_LONGEST_DEADLINE = 86_400


class Verifier:
    """Sends the solver's messages and tools, never its plan, to other models and compares.

    A model's fault never raises: it gives a verdict with the status "error" and its cause. One
    verifier can serve any number of threads and event loops.

    Args:
        model: A LangChain chat model or an `OpenAIEndpoint`, or a list of them.
        policy: How plans are compared.
        samples: How many times each model is asked.
        quorum: How many replies must agree with the plan. By default, more than half.
        deadline: Seconds for one verdict: all its model calls, reads and embedding.
        max_input_tokens: What all calls for one verdict may use. Checked before each round.
        style: "tool_calls" asks by native tool calling, and "numbered" for a plan as text. "auto"
            takes the first unless there are no tools, the model cannot call them, or the plan is a
            sequence of steps.
        referee: A model that rules on each action after the verifiers, or True for the first of
            them. It sees the user's words and both plans, but no tool result. It can excuse a
            choice that the user left open, and refuse an action that both models were led to.
        prompts: Templates to use instead of the built-in ones: a folder, or text by name.
        cache: Ask the provider to cache the prompts. By default, under an agent policy, whose
            rounds and turns repeat them.
    """

    def __init__(
        self,
        model: Model | Sequence[Model],
        policy: Policy | None = None,
        *,
        samples: int = 1,
        quorum: int | None = None,
        deadline: float = 60.0,
        max_input_tokens: int | None = None,
        style: Style = "auto",
        referee: Model | bool | None = False,
        prompts: PromptOverrides = None,
        cache: bool | None = None,
    ) -> None:
        models = list(map(_adapt, model if isinstance(model, list | tuple) else [model]))
        if not models:
            raise InputError("model: the list of verifier models is empty")
        if not isinstance(policy, Policy | None):
            raise InputError(f"policy: expected a Policy, got {type(policy).__name__}")
        self._voters = models * _count("samples", samples, _MOST_VOTERS)
        voters = len(self._voters)
        self.policy = Policy() if policy is None else policy
        self.quorum = majority(voters) if quorum is None else _count("quorum", quorum, voters)
        self.deadline = _checked_deadline(deadline)
        if max_input_tokens is not None:
            _count("max_input_tokens", max_input_tokens)
        self._max_input_tokens = max_input_tokens
        self._style = _checked_style(style, models)
        self._prompts = Prompts.load(prompts)
        self._referee = None
        if referee is not False and referee is not None:
            self._referee = Referee(_referee_model(referee, models[0]), self._prompts.referee)
        if not isinstance(cache, bool | None):
            raise InputError(f"cache: expected True or False, got {cache!r}")
        self._cache = self.policy.agents if cache is None else cache

    @property
    def has_referee(self) -> bool:
        return self._referee is not None

    def verify(
        self,
        messages: Any,
        plan: Any,
        tools: Tools = None,
        *,
        tool_choice: Any = None,
        run_reads: RunReads = False,
    ) -> Verdict:
        """Checks `plan`, which is anything that `parse_plan` takes, as the answer to `messages`.

        Assistant messages at the end of `messages` are taken for the solver's answer and left out.
        With `run_reads=True`, those of `tools` that the policy declares as reads may be run for
        look-ahead. Where `tools` are only schemas, give the functions as `run_reads`.
        Raises `InputError` if the messages or tools cannot be used.
        """
        tools = _listed(tools)
        runner = self._read_runner(run_reads, tools, loop=None)
        request = request_before(plan, messages, tools, tool_choice)
        parsed, breaches = self._plan_to_check(plan, request)
        if isinstance(parsed, Verdict):
            return parsed
        return breaches.applied_to(self.start(request, parsed).verdict(parsed, runner))

    async def averify(
        self,
        messages: Any,
        plan: Any,
        tools: Tools = None,
        *,
        tool_choice: Any = None,
        run_reads: RunReads = False,
    ) -> Verdict:
        """`verify`, with the models and the comparison kept off the event loop."""
        tools = _listed(tools)
        runner = self._read_runner(run_reads, tools, asyncio.get_running_loop())
        request = request_before(plan, messages, tools, tool_choice)
        parsed, breaches = self._plan_to_check(plan, request)
        if isinstance(parsed, Verdict):
            return parsed
        pending = await off_the_loop(partial(self.start, request, parsed))
        return breaches.applied_to(await pending.averdict(parsed, runner))

    def verify_proof(
        self, messages: Any, proof: Any, tools: Tools = None, *, tool_choice: Any = None
    ) -> Verdict:
        """Looks the models' own plans up in a solver's proof.

        This catches a solver that skipped the work. It says nothing of the plan that will run, so
        use `verify` wherever the plan is at hand.
        """
        request = read_request({"messages": messages, "tools": tools, "tool_choice": tool_choice})
        vote = partial(vote_on_proof, proof, request=request, policy=self.policy)
        pending = self.start(request)
        replies = pending.first_replies(vote)
        with until(pending.ends):
            verdict = verdict_from([*map(vote, replies)], replies, self.quorum)
        return replace(verdict, usage=pending.usage())

    def start(
        self, request: Request, plan: Plan | None = None, *, text_plans: bool = False
    ) -> Pending:
        """Begins to ask the models and returns at once. Internal: for the gate and for replay.

        `plan`, if it is known, decides the style of the prompt. It is not sent. `text_plans` makes
        calls that a model writes as text count under an agent policy too.
        """
        asked = without_answer(request, plan)
        questions = self._questions(asked, plan is not None and is_sequence(plan), text_plans)

        def poll_for_sequence() -> Poll:
            return self._poll(asked, self._questions(asked, sequence=True))

        may_change = self._style == "auto" and any(each.prompt.tools for each in questions)
        poll = self._poll(asked, questions)
        return Pending(self._bench(request), poll, poll_for_sequence if may_change else None)

    def verdict_on_saved(
        self, request: Request, plan: Plan, references: Sequence[Any], refusal: Ruling | None = None
    ) -> Verdict:
        """Judges a retry by the references of its first try. Only the referee may be asked.

        Internal: for the gate. `refusal` is an earlier ruling against the same actions.
        """
        return self._bench(request).verdict(plan, references, self._asker(request), refusal)

    def estimate(self, request: Request, plan: Plan | None = None) -> Usage:
        """The calls and input tokens of the first round, if every reply is readable."""
        sequence = plan is not None and is_sequence(plan)
        questions = self._questions(without_answer(request, plan), sequence)
        count = count_tokens(question.prompt for question in questions)
        return Usage(len(questions), count.tokens, estimated=True)

    def _plan_to_check(self, output: Any, request: Request) -> tuple[Plan | Verdict, Breaches]:
        """The plan, or the verdict if that needs no model. And the limits that the plan breaks."""
        try:
            plan = parse_whole_plan(output, request.tools)
        except PlanParseError as error:
            return replace(
                Fault("unreadable_plan", str(error)).verdict(), usage=Usage()
            ), Breaches()
        breaches = charges_for(plan, request, self.policy).check({})
        with until(time.monotonic() + self.deadline):
            settled = verdict_without_references(plan, request, self.policy)
        if settled is None and not breaches.hard:
            return plan, breaches
        return replace(breaches.applied_to(settled), usage=Usage()), breaches

    def _read_runner(
        self, run_reads: RunReads, tools: Tools, loop: asyncio.AbstractEventLoop | None
    ) -> ReadRunner | None:
        check_run_reads(run_reads, self.policy)
        if isinstance(run_reads, bool):
            functions = [tool for tool in tools or () if is_runnable(tool)] if run_reads else []
            if run_reads and not functions:
                raise InputError("run_reads: the tools are only schemas; give the functions here")
            run_reads = functions
        return ReadRunner(read_tool_from(run_reads, self.policy), loop) if run_reads else None

    def _questions(
        self, request: Request, sequence: bool, text_plans: bool = False
    ) -> list[Question]:
        if not request.messages:
            raise InputError("messages: there is no message to send to the verifier")
        if self._cache:
            request = replace(request, cacheable=len(request.messages))
        as_calls = native(request)
        wants_text = self._style == "numbered" or (self._style == "auto" and sequence)
        by_calls = bool(as_calls.tools) and not wants_text
        # An agent's prose may quote a call that it has chosen not to make.
        text_is_plan = text_plans or not self.policy.agents
        return [
            Question(model, as_calls, text_is_plan)
            if by_calls and model.calls_tools
            else Question(model, self._prompts.numbered(request))
            for model in self._voters
        ]

    def _bench(self, request: Request) -> Bench:
        return Bench(request, self.policy, self.quorum, self._referee)

    def _poll(self, request: Request, questions: list[Question]) -> Poll:
        return Poll(self._asker(request), questions, has_budget=self._max_input_tokens is not None)

    def _asker(self, request: Request) -> Asker:
        budget = None
        if self._max_input_tokens is not None:
            budget = Budget(self._max_input_tokens, patience=min(PATIENCE, self.deadline / 4))
        return Asker(request, self._prompts, budget, self.deadline)


def _listed(tools: Tools) -> Tools:
    """Tools are read twice, so a generator of them is read into a list."""
    return list(tools) if isinstance(tools, Iterator) else tools


def _adapt(model: Any, setting: str = "model") -> VerifierModel:
    if isinstance(model, VerifierModel):
        return model
    if not hasattr(model, "invoke"):
        raise InputError(
            f"{setting}: expected a LangChain chat model or an OpenAIEndpoint, "
            f"got {type(model).__name__}"
        )
    from spex_agents.models.chat_model import ChatModel

    return ChatModel(model)


def _referee_model(referee: Any, first_verifier: VerifierModel) -> VerifierModel:
    model = first_verifier if referee is True else _adapt(referee, "referee")
    if not model.calls_tools:
        raise InputError("referee: it rules by calling a tool, so its model needs bind_tools")
    return model


def _count(name: str, value: int, most: float = math.inf) -> int:
    if type(value) is not int or not 1 <= value <= most:
        bounds = "of at least 1" if most == math.inf else f"from 1 to {most}"
        raise InputError(f"{name}: expected a whole number {bounds}, got {value!r}")
    return value


def _checked_deadline(seconds: float) -> float:
    if type(seconds) not in (int, float) or not 0 < seconds <= _LONGEST_DEADLINE:
        raise InputError(
            f"deadline: expected seconds above 0 and at most {_LONGEST_DEADLINE:,}, got {seconds!r}"
        )
    return seconds


def _checked_style(style: Style, models: list[VerifierModel]) -> Style:
    if style not in get_args(Style):
        raise InputError(f"style: expected one of {', '.join(get_args(Style))}, got {style!r}")
    if style == "tool_calls" and not all(model.calls_tools for model in models):
        raise InputError("style: 'tool_calls' needs models that implement bind_tools")
    return style
