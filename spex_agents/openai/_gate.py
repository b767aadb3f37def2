"""Verifies a response of the `openai` SDK before the user's own loop runs it."""

from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from copy import copy
from typing import Any, Self, TypeVar, Unpack

from spex_agents.chat.answers import Answer, read_answer
from spex_agents.errors import InputError
from spex_agents.gate.decision import Decision
from spex_agents.gate.gate import Gate
from spex_agents.gate.histories import Histories
from spex_agents.gate.options import GateOptions, Log
from spex_agents.gate.run import Run
from spex_agents.gate.turn import Turn
from spex_agents.verdict import Verdict
from spex_agents.verification.verifier import Verifier

Response = TypeVar("Response")

_UNREAD = Verdict("error", cause="bad_input", reason="the response could not be read")


class SpexGate:
    """Raises `PlanRejected` unless the calls of a Chat Completions or Responses answer may run.

    Args:
        verifier: Without one, turns are only recorded.
        log: A path or a `PlanLog`.
        text_plans: Whether text can be a plan. By default it can where the request offers no tools,
            asks for no JSON and holds no tool result, and never under `Policy.for_agents`.
        options: `shadow`, `ratio`, `seed`, `always_check`, `eager`, `unsafe_fail_open`, `policy`,
            and `run_reads`, which takes the functions that the verifier may run as reads.
    """

    def __init__(
        self,
        verifier: Verifier | None = None,
        *,
        log: Log = None,
        text_plans: bool | None = None,
        **options: Unpack[GateOptions],
    ) -> None:
        self._gate = Gate(verifier, log, options)
        self._text_plans = text_plans
        self._histories = Histories()
        self._run: Run | None = None

    def for_run(self) -> Self:
        """This gate for one piece of work. A retry is judged by the first attempt's references."""
        gate = copy(self)
        gate._run = Run()
        return gate

    def create(self, create: Callable[..., Response], /, **request: Any) -> Response:
        """Returns `create(**request)` once it has passed. The request is sent as it is."""
        with self._asking(request) as turn:
            response = create(**request)
            self._decide(turn, request, response)
        return response

    async def acreate(
        self, create: Callable[..., Awaitable[Response]], /, **request: Any
    ) -> Response:
        """`create`, for an async client."""
        with self._asking(request) as turn:
            response = await create(**request)
            await self._adecide(turn, request, response)
        return response

    def check(self, response: Any, /, **request: Any) -> Verdict:
        """Checks a response that you already have, given the arguments that it was made with."""
        return self._decide(self._turn(request), request, response)

    async def acheck(self, response: Any, /, **request: Any) -> Verdict:
        """`check`, without blocking the event loop."""
        return await self._adecide(self._turn(request), request, response)

    @contextmanager
    def _asking(self, request: dict[str, Any]) -> Iterator[Turn]:
        if request.get("stream") or request.get("background"):
            raise InputError(
                "a streamed or background response is not whole when it returns; "
                "pass the final response to check() before running any call"
            )
        turn = self._turn(request)
        try:
            yield turn
        finally:
            turn.cancel()

    def _turn(self, request: dict[str, Any]) -> Turn:
        for name, value in request.items():
            if isinstance(value, Iterator):  # The gate and the client each read it.
                request[name] = list(value)
        body = self._histories.spell_out(request)
        return Turn(self._gate, self._run, body, text_plans=self._text_plans)

    def _decide(self, turn: Turn, request: dict[str, Any], response: Any) -> Verdict:
        return _outcome([turn.decide(answer) for answer in self._answers(request, response)])

    async def _adecide(self, turn: Turn, request: dict[str, Any], response: Any) -> Verdict:
        return _outcome([await turn.adecide(answer) for answer in self._answers(request, response)])

    def _answers(self, request: dict[str, Any], response: Any) -> list[Answer]:
        with self._gate.failing_closed():
            if hasattr(response, "to_dict"):
                response = response.to_dict(mode="json", warnings=False)
            answers = _read_answers(response)
            self._histories.note(request, response)
            return answers
        return []


def _read_answers(response: Any) -> list[Answer]:
    """One for each choice, since the user's loop may run any of them."""
    if isinstance(response, Awaitable):
        raise InputError("response: it has not been awaited; with an async client, use acreate()")
    match response:
        case {"choices": [_, *_] as choices} if all("message" in choice for choice in choices):
            return [read_answer(choice) for choice in choices]
        case {"output": list()} | {"role": "assistant"}:
            return [read_answer(response)]
    raise InputError(
        "response: expected a whole chat completion, its message, a Responses response or an "
        f"Anthropic message, got {type(response).__name__}"
    )


def _outcome(decisions: list[Decision]) -> Verdict:
    for decision in decisions:
        decision.raise_if_blocked()
    return decisions[0].verdict if decisions else _UNREAD
