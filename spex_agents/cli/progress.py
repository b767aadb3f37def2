"""A progress line on standard error, for a terminal only."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from spex_agents.cli.terminal import Terminal
from spex_agents.logs.read import Batch
from spex_agents.records.sources import Source
from spex_agents.replay.summary import Tally


@contextmanager
def with_progress(
    batches: Iterable[Batch], sources: Sequence[Source], tally: Tally, *, rows_on_stdout: bool
) -> Iterator[Iterable[Batch]]:
    """The same batches. The bar is the input read; the counts are the records checked."""
    if not sys.stderr.isatty() or (rows_on_stdout and sys.stdout.isatty()):
        yield batches
        return
    from rich.progress import BarColumn, Progress, RenderableColumn, TimeElapsedColumn

    progress = Progress(
        BarColumn(),
        TimeElapsedColumn(),
        RenderableColumn(_Counts(tally)),
        console=Terminal(sys.stderr),
        refresh_per_second=4,
        transient=True,
        redirect_stdout=False,
    )
    task = progress.add_task("", total=_total_bytes(sources))

    def advancing() -> Iterator[Batch]:
        for batch in batches:
            yield batch
            progress.advance(task, batch.size_bytes)

    with progress:
        yield advancing()


class _Counts:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally

    def __rich__(self) -> str:
        counts = dict(self._tally.statuses)  # A copy, as another thread is adding to them.
        rejected, errors = counts.get("rejected", 0), counts.get("error", 0)
        return f"{sum(counts.values()):,} checked, {rejected:,} rejected, {errors:,} error"


def _total_bytes(sources: Sequence[Source]) -> int | None:
    files = [source.path for source in sources if source.path and source.path.is_file()]
    return sum(path.stat().st_size for path in files) if len(files) == len(sources) else None
