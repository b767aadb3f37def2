"""Builds a replay from its flags, runs it, and gives the exit status."""

import json
import secrets
import sqlite3
import sys
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict
from functools import partial
from tempfile import TemporaryFile
from typing import TYPE_CHECKING

from spex_agents.cli.options import load_policy, load_tools, read_dialect
from spex_agents.cli.outputs import check_outputs
from spex_agents.cli.progress import with_progress
from spex_agents.cli.replay_settings import Settings
from spex_agents.cli.terminal import Terminal
from spex_agents.errors import SpexError
from spex_agents.logs.read import Batch, read_batches
from spex_agents.records.sources import Source, find_sources
from spex_agents.replay.against import OtherLog
from spex_agents.replay.check import Checker
from spex_agents.replay.given_tools import GivenTools
from spex_agents.replay.later_events import with_later_events
from spex_agents.replay.marks import MarksReport, read_marks
from spex_agents.replay.pools import map_here, map_on_dask, map_on_processes
from spex_agents.replay.replies import RULINGS, ReplyStore, SavedReplies, SavedRulings
from spex_agents.replay.reports import Report
from spex_agents.replay.reports.html import HtmlReport
from spex_agents.replay.reports.json_lines import JsonLinesReport
from spex_agents.replay.reports.junit import JunitReport
from spex_agents.replay.run import Pool, ReplayStage, replay, staged_cases
from spex_agents.replay.summary import Summary, Tally, counted
from spex_agents.verdict import printable

if TYPE_CHECKING:
    from spex_agents.replay.pacing import PacedEndpoint


def run(settings: Settings) -> int:
    settings.check()
    checker = Checker(load_policy(settings.policy, settings.threshold), settings.quorum)
    sources = find_sources(settings.logs)
    _check_files(settings, sources)
    summary = Summary(
        settings.logs,
        checker.policy.threshold,
        Tally(settings.show),
        has_policy_file=settings.policy is not None,
    )
    summary.warnings += [f"{source.name} is empty" for source in sources if source.is_empty()]
    batches = read_batches(settings.logs, settings.format, note=summary.notes.append)
    try:
        if settings.dry_run:
            return _dry_run(settings, checker, batches, summary)
        return _replay(settings, checker, batches, sources, summary)
    except sqlite3.OperationalError as error:
        raise SpexError(f"a temporary file failed: {error}; TMPDIR sets its folder") from error


def _replay(
    settings: Settings,
    checker: Checker,
    batches: Iterable[Batch],
    sources: Sequence[Source],
    summary: Summary,
) -> int:
    if settings.is_live and settings.ratio is not None and settings.seed is None:
        # To resume, the same records must be drawn again, or the saved replies would not fit.
        settings = settings._replace(seed=secrets.randbits(64))
        summary.notes.append(f"To resume or repeat this sample, add --seed {settings.seed}.")
    terminal = Terminal(sys.stderr if settings.as_json else sys.stdout)
    try:
        with ExitStack() as stack:
            stages = [*_selection(settings), *_reply_stages(settings, checker, stack)]
            reports, pool = _reports(settings, stack), _pool(settings)
            batches = stack.enter_context(closing(with_later_events(batches, sources, summary)))
            watched = stack.enter_context(
                with_progress(batches, sources, summary.tally, rows_on_stdout=settings.as_json)
            )
            replay(
                watched,
                summary,
                checker=checker,
                stages=stages,
                reports=reports,
                pool=pool,
                conversations=not settings.no_conversations,
            )
    except KeyboardInterrupt:
        resume = "; run the same command to resume" if settings.is_live else ""
        summary.warnings.append(f"interrupted, so the counts are partial{resume}")
        terminal.print_summary(summary)
        raise
    if summary.tally.total:
        terminal.print_summary(summary)
    if summary.failure is not None:
        raise summary.failure
    return summary.exit_status


def _dry_run(
    settings: Settings, checker: Checker, batches: Iterable[Batch], summary: Summary
) -> int:
    from spex_agents.replay.live import estimate
    from spex_agents.replay.live_referee import estimate_rulings

    with ExitStack() as stack:
        store = None
        if (path := settings.replies_file) and path.exists() and path.stat().st_size:
            store = stack.enter_context(closing(ReplyStore(path, create=False)))
        stages = _selection(settings)
        if store and not settings.model and _has_references(settings, store):
            stages.append(SavedReplies(store, checker))
        name = settings.model or settings.referee or ""
        count = estimate if settings.model else estimate_rulings
        endpoint = _endpoint(name, settings, api_key="unused")
        total = count(staged_cases(batches, stages, summary), endpoint, store, checker)
    if summary.failure is not None:
        raise summary.failure
    text = (
        f"Would make {counted(total.calls, 'call')} to {printable(name)},"
        f" with about {total.input_tokens:,} input tokens. Output tokens and retries come on top.\n"
        f"Other records: {total.reused:,} would reuse a reply, {total.not_asked:,} would not be"
        f" asked about, {total.unreadable:,} cannot be read."
    )
    if settings.model and settings.referee:
        text += "\nThe referee's calls depend on these replies, and come on top."
    print(json.dumps(asdict(total)) if settings.as_json else text)
    return 2 if total.unreadable else 0


def _check_files(settings: Settings, sources: Sequence[Source]) -> None:
    others = find_sources([settings.against]) if settings.against else []
    inputs = [source.path for source in [*sources, *others]]
    outputs = {"--html": settings.html, "--junit": settings.junit}
    if settings.is_live and not settings.dry_run:
        outputs["--replies"] = settings.replies_file
    elif settings.replies:
        inputs.append(settings.replies)
    inputs += filter(None, [settings.policy, settings.tools, settings.marks])
    check_outputs(outputs, inputs)


def _selection(settings: Settings) -> list[ReplayStage]:
    """Pairing comes first, so that it sees both logs as recorded and every record takes part."""
    stages: list[ReplayStage] = [OtherLog(settings.against)] if settings.against else []
    if settings.tools:
        stages.append(GivenTools(load_tools(settings.tools)))
    if settings.ratio is not None:
        from spex_agents.replay.sampling import Sampler

        stages.append(Sampler(settings.ratio, settings.seed))
    return stages


def _reply_stages(settings: Settings, checker: Checker, stack: ExitStack) -> list[ReplayStage]:
    """The references first, then the rulings on them. Each is asked for, or else saved."""
    if (path := settings.replies_file) is None:
        return []
    verifier, referee = (n and _endpoint(n, settings) for n in (settings.model, settings.referee))
    store = stack.enter_context(closing(ReplyStore(path, create=settings.is_live)))
    rulings: list[ReplayStage] = []
    if referee:
        from spex_agents.replay.live_referee import LiveReferee

        rulings = [LiveReferee(referee, store, checker, settings.concurrency)]
    elif store.get(RULINGS) and not verifier:
        rulings = [SavedRulings(store, checker)]
    if verifier:
        from spex_agents.replay.live import Reprompter

        return [Reprompter(verifier, store, checker, settings.concurrency), *rulings]
    return [SavedReplies(store, checker), *rulings] if _has_references(settings, store) else rulings


def _has_references(settings: Settings, store: ReplyStore) -> bool:
    """Whether saved replies take the place of the records' own references."""
    return bool(settings.replies) and not settings.against and not store.holds_only_rulings()


def _endpoint(name: str, settings: Settings, api_key: str | None = None) -> "PacedEndpoint":
    from spex_agents.replay.pacing import PacedEndpoint

    return PacedEndpoint(
        name,
        base_url=settings.base_url,
        api_key=api_key,
        dialect=read_dialect(settings.dialect),
        per_minute=settings.rpm,
        timeout=settings.timeout,
    )


def _reports(settings: Settings, stack: ExitStack) -> list[Report]:
    spool = partial(TemporaryFile, "w+", encoding="utf-8")
    reports: list[Report] = [JsonLinesReport(sys.stdout)] if settings.as_json else []
    marks = read_marks(settings.marks) if settings.marks else {}
    if marks:
        reports.append(MarksReport(marks))  # Before the page, which shows what it concludes.
    if settings.html:
        page = HtmlReport(
            settings.html,
            stack.enter_context(spool()),
            conversations=not settings.no_conversations,
            marks=marks,
        )
        reports.append(stack.enter_context(closing(page)))
    if settings.junit:
        reports.append(JunitReport(settings.junit, stack.enter_context(spool())))
    return reports


def _pool(settings: Settings) -> Pool:
    if settings.scheduler:
        return partial(map_on_dask, address=settings.scheduler)
    return map_here if settings.jobs == 1 else partial(map_on_processes, jobs=settings.jobs)
