"""Verifies a response of the `openai` SDK before the user's own loop runs it."""

from collections.abc import Awaitable, Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from copy import copy
from typing import Any, Self, TypeVar, Unpack

from spex_agents.chat.answers import Answer, read_answer
from spex_agents.chat.namespaces import with_namespaces_checked
from spex_agents.errors import InputError
from spex_agents.gate import Allowed, Blocked, Gate, GatedRun, GateOptions, Outcome, Turn
from spex_agents.gate.edits import rewrite_calls
from spex_agents.gate.options import Log, without_a_loop
from spex_agents.verdict import Verdict
from spex_agents.verification.verifier import Verifier

Response = TypeVar("Response")

_UNREAD = Verdict("error", cause="bad_input", reason="the response could not be read")


class SpexGate:
    """Raises `PlanRejected` unless the calls of a Chat Completions or Responses answer may run.

    Args:
        verifier: Without one, turns are only recorded and held to the policy's limits.
        log: A path or a `PlanLog`.
        text_plans: Whether text can be a plan. By default it can where the request offers no tools,
            asks for no JSON and holds no tool result, and never under `Policy.for_agents`.
        options: See `GateOptions`. `on_reject` is "raise" or "ask", and `run_reads` takes the
            functions that the verifier may run. A person's edit is written into the response.
    """

    def __init__(
        self,
        verifier: Verifier | None = None,
        *,
        log: Log = None,
        text_plans: bool | None = None,
        **options: Unpack[GateOptions],
    ) -> None:
        self._gate = Gate(verifier, log=log, **without_a_loop(options, "SpexGate"))
        self._text_plans = text_plans
        self._run: GatedRun | None = None

    def for_run(self, *, thread: str | None = None) -> Self:
        """This gate for one piece of work. A retry is judged by the first attempt's references.

        `thread` is your name for the conversation. It is logged, and limits can count by it.
        """
        gate = copy(self)
        gate._run = GatedRun(self._gate, thread=thread)
        return gate

    def create(self, create: Callable[..., Response], /, **request: Any) -> Response:
        """Returns `create(**request)` once it has passed. The request is sent as it is."""
        with self._turn(_whole(request)) as turn:
            response = create(**request)
            self._decide(turn, request, response)
        return response

    async def acreate(
        self, create: Callable[..., Awaitable[Response]], /, **request: Any
    ) -> Response:
        """`create`, for an async client."""
        with self._turn(_whole(request)) as turn:
            response = await create(**request)
            await self._adecide(turn, request, response)
        return response

    def check(self, response: Any, /, **request: Any) -> Verdict:
        """Checks a response that you already have, given the arguments that it was made with."""
        with self._turn(request) as turn:
            return self._decide(turn, request, response)

    async def acheck(self, response: Any, /, **request: Any) -> Verdict:
        """`check`, without blocking the event loop."""
        with self._turn(request) as turn:
            return await self._adecide(turn, request, response)

    def tool_scope(self, messages: Any) -> AbstractContextManager[object]:
        """Put it around a tool that may start an agent. See `GatedRun.tool_scope`."""
        return (self._run or GatedRun.for_request(self._gate)).tool_scope(messages)

    def flush(self, timeout: float | None = None) -> bool:
        """Waits for the checks in the background and for the observers. False if time ran out."""
        return self._gate.flush(timeout)

    @contextmanager
    def _turn(self, request: dict[str, Any]) -> Iterator[Turn]:
        for name, value in request.items():
            if isinstance(value, Iterator):  # The gate and the client each read it.
                request[name] = list(value)
        run = self._run or GatedRun.for_request(self._gate)
        turn = run.begin(self._gate.histories.spell_out(request), text_plans=self._text_plans)
        try:
            yield turn
        except BaseException:
            turn.give_back()  # No choice of the response reaches the caller.
            raise
        finally:
            turn.cancel()

    def _decide(self, turn: Turn, request: dict[str, Any], response: Any) -> Verdict:
        outcomes = [turn.decide(answer) for answer in self._answers(request, response)]
        return self._carry_out(outcomes, request, response)

    async def _adecide(self, turn: Turn, request: dict[str, Any], response: Any) -> Verdict:
        outcomes = [await turn.adecide(answer) for answer in self._answers(request, response)]
        return self._carry_out(outcomes, request, response)

    def _answers(self, request: dict[str, Any], response: Any) -> list[Answer]:
        with self._gate.failing_closed():
            if hasattr(response, "to_dict"):
                response = response.to_dict(mode="json", warnings=False)
            answers = _read_answers(response)
            if "output" in response:
                shown = self._gate.histories.spell_out(request)
                answers = [with_namespaces_checked(answer, shown) for answer in answers]
            self._gate.histories.note(request, response)
            return answers
        return []

    def _carry_out(
        self, outcomes: list[Outcome], request: dict[str, Any], response: Any
    ) -> Verdict:
        for index, outcome in enumerate(outcomes):
            if isinstance(outcome, Blocked):
                raise outcome.error
            if isinstance(outcome, Allowed) and outcome.edited:
                with self._gate.failing_closed():
                    choices = (response if type(response) is dict else vars(response)).get(
                        "choices"
                    )
                    rewrite_calls(choices[index] if choices else response, outcome.calls)
                self._answers(request, response)  # So that the history holds the edit too.
        return outcomes[0].verdict if outcomes else _UNREAD


def _whole(request: dict[str, Any]) -> dict[str, Any]:
    if request.get("stream") or request.get("background"):
        raise InputError(
            "a streamed or background response is not whole when it returns; "
            "pass the final response to check() before running any call"
        )
    return request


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
