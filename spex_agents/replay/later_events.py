"""Gives each of a gate's turns what its log says later, such as that a person approved it."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

from spex_agents.logs.read import Batch
from spex_agents.planlog.events import EventIndex
from spex_agents.records.record import BadRecord, Record
from spex_agents.records.sources import Source
from spex_agents.replay.summary import Summary, counted


def with_later_events(
    batches: Iterable[Batch], sources: Sequence[Source], summary: Summary
) -> Generator[Batch]:
    """Only an enforcing gate writes events, so no other input is searched for them."""
    files = [source for source in sources if source.path and source.path.is_file()]
    index = None
    with ExitStack() as stack:
        for batch in batches:
            if not any(map(_was_enforced, batch.ready)):
                yield batch
                continue
            if index is None:
                index = stack.enter_context(closing(EventIndex(files)))
                summary.notes += _notes(index, has_pipe=len(files) < len(sources))
            ready = [index.joined(r) if isinstance(r, Record) else r for r in batch.ready]
            yield replace(batch, ready=ready)


def _was_enforced(record: Record | BadRecord) -> bool:
    return isinstance(record, Record) and record.gate is not None and record.gate.mode == "enforce"


def _notes(index: EventIndex, *, has_pipe: bool) -> Iterator[str]:
    if index.without_turn:
        yield (
            f"The gate also blocked {counted(index.without_turn, 'call')} that no turn had"
            f" approved. The first is at {index.first_without_turn}."
        )
    if has_pipe:
        yield (
            "A pipe cannot be read ahead, so its rows do not show a person's later decision, or a"
            " call that was blocked as it started. Name the file to see those."
        )
