"""Checking a plan by asking independent models what they would do."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

from spex_agents.chat.conversation import normalize_messages
from spex_agents.chat.request import Request
from spex_agents.chat.tools import Tools, normalize_tools
from spex_agents.errors import InputError, PlanParseError
from spex_agents.judging.quorum import Tally, majority
from spex_agents.matching.policy import Policy
from spex_agents.models.base import VerifierModel
from spex_agents.plans.model import Plan
from spex_agents.plans.parse import parse_plan
from spex_agents.proofs.proof import compare_proof
from spex_agents.threads import off_the_loop
from spex_agents.verdict import Usage, Verdict
from spex_agents.verification.pending import Pending, is_sequence
from spex_agents.verification.polling import Poll, Question
from spex_agents.verification.prompts import PromptOverrides, Prompts, native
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
        deadline: Seconds that the models have, retries included.
        max_input_tokens: What all calls for one verdict may use. Checked before any is made.
        style: "tool_calls" asks by native tool calling, and "numbered" for a plan as text. "auto"
            takes the first unless there are no tools, the model cannot call them, or the plan is a
            sequence of steps.
        prompts: Templates to use instead of the built-in ones: a folder, or text by name.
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
        prompts: PromptOverrides = None,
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
        self._deadline = _checked_deadline(deadline)
        if max_input_tokens is not None:
            _count("max_input_tokens", max_input_tokens)
        self._max_input_tokens = max_input_tokens
        self._style = _checked_style(style, models)
        self._prompts = Prompts.load(prompts)

    def verify(
        self, messages: Any, plan: Any, tools: Tools = None, *, tool_choice: Any = None
    ) -> Verdict:
        """Checks `plan`, which is anything that `parse_plan` takes, as the answer to `messages`.

        Assistant messages at the end of `messages` are taken for the solver's answer and left out.
        Raises `InputError` if the messages or tools cannot be used.
        """
        request = _request(_before(plan, messages), tools, tool_choice)
        try:
            parsed = parse_plan(plan, request.tools)
        except PlanParseError as error:
            return _unreadable(error)
        return self.start(request, parsed).verdict(parsed)

    async def averify(
        self, messages: Any, plan: Any, tools: Tools = None, *, tool_choice: Any = None
    ) -> Verdict:
        """`verify`, with the models and the comparison kept off the event loop."""
        request = _request(_before(plan, messages), tools, tool_choice)
        try:
            parsed = parse_plan(plan, request.tools)
        except PlanParseError as error:
            return _unreadable(error)
        pending = await off_the_loop(partial(self.start, request, parsed))
        return await pending.averdict(parsed)

    def verify_proof(
        self, messages: Any, proof: Any, tools: Tools = None, *, tool_choice: Any = None
    ) -> Verdict:
        """Looks the models' own plans up in a solver's proof.

        This catches a solver that skipped the work. It says nothing of the plan that will run, so
        use `verify` wherever the plan is at hand.
        """
        request = _request(normalize_messages(messages), tools, tool_choice)
        vote_on = partial(compare_proof, proof, request=request, policy=self.policy)
        return self.start(request).judge(vote_on)

    def start(self, request: Request, plan: Plan | None = None) -> Pending:
        """Begins the re-prompt and returns at once. Internal: for the gate and for replay.

        Where the plan is known, it spares a call in the wrong style. It is not sent.
        """
        request = _without_answer(request, plan)
        sequence = plan is not None and is_sequence(plan)
        questions = self._questions(request, sequence)

        def poll_for_sequence() -> Poll:
            return self._poll(request, self._questions(request, sequence=True))

        may_change = self._style == "auto" and any(prompt.tools for _, prompt in questions)
        return Pending(
            request,
            self.policy,
            partial(Tally, len(self._voters), self.quorum),
            self._poll(request, questions),
            poll_for_sequence if may_change else None,
        )

    def estimate(self, request: Request, plan: Plan | None = None) -> Usage:
        """The calls and input tokens that `start` would use if every reply were readable."""
        sequence = plan is not None and is_sequence(plan)
        questions = self._questions(_without_answer(request, plan), sequence)
        count = count_tokens(prompt for _, prompt in questions)
        return Usage(len(questions), count.tokens, estimated=True)

    def _questions(self, request: Request, sequence: bool) -> list[Question]:
        if not request.messages:
            raise InputError("messages: there is no message to send to the verifier")
        as_calls = native(request)
        wants_text = self._style == "numbered" or (self._style == "auto" and sequence)
        by_calls = bool(as_calls.tools) and not wants_text
        return [
            (model, as_calls if by_calls and model.calls_tools else self._prompts.numbered(request))
            for model in self._voters
        ]

    def _poll(self, request: Request, questions: list[Question]) -> Poll:
        budget = None
        if self._max_input_tokens is not None:
            budget = Budget(self._max_input_tokens, patience=min(PATIENCE, self._deadline / 4))
        return Poll(questions, request.tools, self._prompts, budget, self._deadline)


def _request(messages: list[dict[str, Any]], tools: Tools, tool_choice: Any) -> Request:
    options = {} if tool_choice is None else {"tool_choice": tool_choice}
    return Request(messages, normalize_tools(tools), options)


def _before(plan: Any, messages: Any) -> list[dict[str, Any]]:
    """The messages that led to the plan, which may itself be among them."""
    if isinstance(messages, list | tuple) and not isinstance(plan, str):
        # By identity: an equal call made earlier is history, and hiding it would approve a repeat.
        places = [index for index, message in enumerate(messages) if message is plan]
        messages = list(messages[: max(places, default=None)])
    return _until_last_question(normalize_messages(messages))


def _until_last_question(messages: list[dict[str, Any]]) -> list[dict[str, Any]]:
    end = len(messages)
    while end and messages[end - 1].get("role") == "assistant":
        end -= 1
    return messages[:end]


def _without_answer(request: Request, plan: Plan | None) -> Request:
    """A recorded request may rightly end with another agent's words, but not with the plan."""
    asked = _until_last_question(request.messages)
    if any(_is_answer(message, request, plan) for message in request.messages[len(asked) :]):
        return replace(request, messages=asked)
    return request


def _is_answer(message: dict[str, Any], request: Request, plan: Plan | None) -> bool:
    if message.get("tool_calls"):
        return True
    try:
        steps = parse_plan(message, request.tools).steps
    except PlanParseError:
        return False
    return bool(steps) and (plan is None or steps == plan.steps)


def _unreadable(error: PlanParseError) -> Verdict:
    return Verdict("error", cause="unreadable_plan", reason=str(error), usage=Usage())


def _adapt(model: Any) -> VerifierModel:
    if isinstance(model, VerifierModel):
        return model
    if not hasattr(model, "invoke"):
        raise InputError(
            f"model: expected a LangChain chat model or an OpenAIEndpoint, "
            f"got {type(model).__name__}"
        )
    from spex_agents.models.chat_model import ChatModel

    return ChatModel(model)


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
