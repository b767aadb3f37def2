"""Lets one verifier model go on past its first reply, to see whether it takes the plan's actions.

None of its actions is run. It is never shown the plan, which only decides when to stop asking.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from spex_agents.chat.answers import Answer
from spex_agents.chat.tool_choice import read_tool_choice
from spex_agents.judging.references import INTERRUPTED, LOOK_AHEAD
from spex_agents.models.thoughts import THOUGHTS
from spex_agents.plans.parse import parse_plan
from spex_agents.verdict import Fault
from spex_agents.verification.asking import Asker, Question
from spex_agents.verification.reads import Results

MAX_ROUNDS = 6

_SLOW_READ = "the check ended while a read was running for the verifier"


class LookAhead:
    """One model's rounds. While `run` is at work, another thread may call `reply`."""

    def __init__(
        self, asker: Asker, question: Question, results: Results, final_tools: Collection[str]
    ) -> None:
        self._asker = asker
        self._question = question
        self._results = results
        self._final_tools = final_tools
        self._messages: list[dict[str, Any]] = []
        self._rounds: list[dict[str, Any]] = []  # The same messages, as the model is sent them.
        self._is_reading = False

    def run(self, first: Answer, is_enough: Callable[[dict[str, Any]], bool]) -> dict[str, Any]:
        """Goes on until the reply `is_enough`, the model stops calling, or the rounds are spent."""
        answer = first
        for number in range(1, MAX_ROUNDS + 1):
            has_finished = any(call.name in self._final_tools for call in answer.calls)
            message = self._add_reply(answer, number)
            if has_finished or "tool_calls" not in message or number == MAX_ROUNDS:
                break
            if is_enough(self.reply()):
                break
            outcome = self._add_results(message) or self._ask_next()
            if isinstance(outcome, Fault):
                return self.reply(interrupted=outcome)
            answer = outcome
        return self.reply()

    @property
    def has_reply(self) -> bool:
        return bool(self._messages)

    def reply(self, interrupted: Fault | None = None) -> dict[str, Any]:
        """The first reply with all later rounds inside it, as it is judged and logged."""
        if interrupted and self._is_reading:  # A slow tool is no outage of the verifier.
            interrupted = replace(interrupted, reason=_SLOW_READ, outage=False)
        first, *later = self._messages
        reply = {**first, LOOK_AHEAD: later} if later else dict(first)
        return reply | ({INTERRUPTED: interrupted.to_json()} if interrupted else {})

    def _add_reply(self, answer: Answer, round_number: int) -> dict[str, Any]:
        # Models leave ids out or reuse them, and each result must name its own call.
        calls = [
            call._replace(id=f"ahead{round_number}{index:03}")
            for index, call in enumerate(answer.calls)
        ]
        message = replace(answer, calls=tuple(calls)).action_message(
            self._final_tools, text_is_plan=self._question.text_is_plan
        )
        self._messages.append(message)
        self._rounds.append(message | {THOUGHTS: answer.thoughts})
        return message

    def _add_results(self, message: dict[str, Any]) -> Fault | None:
        self._is_reading = True
        for step in parse_plan(message).steps:
            if halted := self._asker.halted():
                return halted
            content, source = self._results.of(step, self._asker.seconds_left())
            result = {"role": "tool", "tool_call_id": step.call_id, "content": content}
            self._messages.append(result | {"source": source})
            self._rounds.append(result)
        halted = self._asker.halted()
        self._is_reading = halted is not None
        return halted

    def _ask_next(self) -> Answer | Fault:
        asked = self._question.prompt
        options = dict(asked.options)
        # Forcing a call again would make the model invent one. Any other change of the choice
        # would only void the provider's cache.
        if read_tool_choice(options.get("tool_choice")).mode == "required":
            del options["tool_choice"]
        prompt = replace(asked, messages=[*asked.messages, *self._rounds], options=options)
        if excess := self._asker.reserve([prompt]):
            return excess
        return self._asker.ask(replace(self._question, prompt=prompt), may_be_empty=True)
