"""One record from one logged model call."""

from typing import Any

from spex_agents.chat.request import Request
from spex_agents.errors import InputError
from spex_agents.logs.gaps import gap_in_trace
from spex_agents.logs.payloads.answer import answer_of, failed_call
from spex_agents.logs.payloads.request import LoggedRequest, asked_in
from spex_agents.logs.payloads.values import object_in, time_of
from spex_agents.records.record import BadRecord, Record

_ECHOED = ("instructions", "tools", "previous_response_id")


def turn_of(
    name: str | None, place: str, inputs: list[Any], output: Any, error: Any = None
) -> Record | BadRecord:
    """`inputs` are the log's views of the request, the fullest first."""
    try:
        if error:
            raise failed_call(error)
        output = object_in(output) or output
        request, annotations = _request([*inputs, _echo(output)])
        answer, plan = answer_of(output, request.tools)
        lacks = gap_in_trace(request, answer, plan)
        time = time_of(output) if isinstance(output, dict) else None
        return Record(
            name or place, place, answer, request, time=time, lacks=lacks, annotations=annotations
        )
    except InputError as fault:
        return BadRecord(name or place, place, str(fault))


def _request(views: list[Any]) -> LoggedRequest:
    """A plan is worth showing even if no verifier can be given the same tools."""
    try:
        return asked_in(*views)
    except InputError:
        return LoggedRequest(Request())


def _echo(output: Any) -> dict[str, Any]:
    """A response of the Responses API repeats parts of its request that tracers often omit."""
    if isinstance(output, dict) and output.get("object") == "response":
        return {key: output.get(key) for key in _ECHOED}
    return {}
