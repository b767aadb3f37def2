"""LangSmith runs, flat or as trees of `child_runs`."""

from collections.abc import Iterator
from typing import Any

from spex_agents.logs.formats.reader import Reader, Records
from spex_agents.logs.payloads.turn import turn_of
from spex_agents.logs.payloads.values import id_in, object_in, objects_in, thread_in
from spex_agents.logs.traces import TraceSpan, TraceWindow
from spex_agents.records.documents import Document


class LangSmithReader(Reader):
    name = "langsmith"
    scope = "file"

    def __init__(self) -> None:
        self._window = TraceWindow()

    @staticmethod
    def recognises(value: dict[str, Any]) -> bool:
        return "run_type" in value and "messages" not in value

    def read(self, document: Document) -> Records:
        for span in _spans(document.value, document.place, document.place, None):
            yield from self._window.add(span)

    def finish(self) -> Records:
        return self._window.finish()


def _spans(
    run: dict[str, Any], place: str, default_id: str, above: TraceSpan | None
) -> Iterator[TraceSpan]:
    name = id_in(run.get("id"), run.get("run_id")) or default_id
    kind = str(run.get("run_type")).lower()
    turn = None
    if kind in ("llm", "chat_model"):
        parameters = object_in(object_in(run.get("extra")).get("invocation_params"))
        inputs = [run.get("inputs"), parameters]
        turn = turn_of(name, place, inputs, run.get("outputs"), run.get("error"))
    trace = above.trace if above else id_in(run.get("trace_id"))
    parent = above.id if above else id_in(run.get("parent_run_id"))
    # A run's own "session_id" names its project. The thread is in the metadata.
    thread = thread_in(object_in(object_in(run.get("extra")).get("metadata")))
    span = TraceSpan(name, trace, parent, run.get("start_time"), turn, kind == "tool", thread)
    yield span
    for index, child in enumerate(objects_in(run.get("child_runs"), "child_runs"), 1):
        yield from _spans(child, place, f"{default_id}#{index}", span)
