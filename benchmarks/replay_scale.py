"""How `spex replay` scales: time and memory at N and 10 N records, two jobs, Dask and the page.

    python -m benchmarks.replay_scale [--size 100000]
    python -m benchmarks.replay_scale --log pairs.jsonl

The records are generated, each with its own values and its own run, and none needs an embedding.
With --log, that file is replayed instead, and its processor time is set beside that of json.loads.
"""

import argparse
import hashlib
import itertools
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil
from distributed import LocalCluster

from tests.support.browser import CHROMIUM, DRIVER, Page, chromium

SPEX = [sys.executable, "-m", "spex_agents"]
FIELDS = {"to": "string", "amount": "number", "currency": "string", "urgent": "boolean"}
SCHEMA = {"type": "object", "properties": {name: {"type": kind} for name, kind in FIELDS.items()}}
TOOLS = [{"type": "function", "function": {"name": "transfer", "parameters": SCHEMA}}]
TIMED = "const t = performance.now(); %s; document.body.offsetHeight; return performance.now() - t"
SEARCH = "byId('search').value = '%s'; findMatches()"


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def generated_lines():
    """A text plan against a native call. One in ten has a changed amount."""
    for number in itertools.count():
        args = {"to": f"ACCT-{number:08}", "amount": number, "currency": "EUR", "urgent": False}
        function = {"name": "transfer", "arguments": json.dumps(args)}
        call = {"id": f"call_{number}", "type": "function", "function": function}
        planned = args | {"amount": number + (number % 10 == 0)}
        record = {
            "id": f"turn-{number}",
            "messages": [{"role": "user", "content": f"Send {number} EUR to {args['to']}."}],
            "tools": TOOLS,
            "plan": f"1. transfer({', '.join(f'{k}={v!r}' for k, v in planned.items())})",
            "references": [{"role": "assistant", "content": None, "tool_calls": [call]}],
        }
        yield json.dumps(record) + "\n"


def resident_bytes(process):
    with suppress(psutil.Error):
        return sum(each.memory_info().rss for each in [process, *process.children(recursive=True)])
    return 0


def replay(log, records, *flags):
    """Memory is the peak sum over the process and its local workers, read five times a second."""
    command = [*SPEX, "replay", log, "--json", *flags]
    with tempfile.TemporaryFile() as rows, tempfile.TemporaryFile("w+") as summary:
        started, peak = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=rows, stderr=summary)
        while process.poll() is None:
            peak = max(peak, resident_bytes(process))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.2)
        seconds = time.perf_counter() - started
        rows.seek(0)
        summary.seek(0)
        printed = summary.read()
        output = hashlib.file_digest(rows, "sha256").hexdigest() + printed
    counts = printed.splitlines()[-1]
    if not counts.startswith(f"{records:,} records: "):
        sys.exit(f"the replay did not finish: {counts}")
    shown = " ".join(flag for flag in flags if str(flag).startswith("--"))
    print(
        f"{records:>10,}  {shown:<15} {seconds:7.1f} s  {records / seconds:7,.0f} records/s"
        f"  {peak / 1e6:4.0f} MB   {counts.partition(': ')[2]}",
        flush=True,
    )
    return Measured(seconds, peak / 1e6, output)


def replay_on_dask(log, records):
    """Two worker processes, on loopback only."""
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": quiet}
    with LocalCluster(n_workers=2, threads_per_worker=1, scheduler_port=0, **local) as cluster:
        return replay(log, records, "--scheduler", cluster.scheduler_address)


def time_the_page(report):
    if not CHROMIUM or not DRIVER:
        print("the page was not timed: that needs chromium and chromedriver on PATH")
        return
    with chromium() as browser:
        started = time.perf_counter()
        Page(browser, report)
        loading = time.perf_counter() - started
        actions = [
            "pickFilter(null)",
            *(SEARCH % words for words in ("acct-0000", "acct-00000777")),
        ]
        filtering, first, second = (browser.execute_script(TIMED % action) for action in actions)
    print(
        f"the page has {report.stat().st_size / 1e6:.0f} MB and loads in {loading:.1f} s; a filter"
        f" takes {filtering:.0f} ms, the first search {first:.0f} ms and the next {second:.0f} ms"
    )


def seconds_to_decode(log):
    started = time.process_time()
    with log.open("rb") as lines:
        for line in lines:
            json.loads(line)
    return time.process_time() - started


def seconds_to_replay(log):
    """Processor time, start-up included."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    quiet = dict.fromkeys(["stdout", "stderr"], subprocess.DEVNULL)
    subprocess.run([*SPEX, "replay", log, "--json"], check=False, **quiet)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def seconds_for_help():
    started = time.perf_counter()
    subprocess.run([*SPEX, "--help"], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


def measure_log(log):
    pairs = [(seconds_to_replay(log), seconds_to_decode(log)) for _ in range(3)]
    replaying, decoding = map(min, zip(*pairs, strict=True))
    print(
        f"replay {replaying:.1f} s, json.loads {decoding:.2f} s, the least of 3 each:"
        f" {replaying / decoding:.1f}x (target: 20, aim: 5)"
    )


def measure_scaling(size):
    with tempfile.TemporaryDirectory() as folder:
        log, plain, reported = Path(folder, "log.jsonl"), [], []
        page = log.with_suffix(".html")
        for records in (size, 10 * size):
            with log.open("w", encoding="utf-8") as file:
                file.writelines(itertools.islice(generated_lines(), records))
            plain.append(replay(log, records))
            reported.append(replay(log, records, "--html", page, "--junit", Path(folder, "j.xml")))
            if records == size:
                time_the_page(page)
        two_jobs, on_dask = replay(log, records, "--jobs", "2"), replay_on_dask(log, records)
    for name, (small, large) in {"rows only": plain, "with reports": reported}.items():
        print(
            f"10x the records, {name}: {large.seconds / small.seconds:.1f}x the time (target: 11),"
            f" {large.megabytes / small.megabytes:.2f}x the memory"
        )
    print(f"--jobs 2: {plain[1].seconds / two_jobs.seconds:.2f}x one process (target: 1.6)")
    help_seconds = statistics.median(seconds_for_help() for _ in range(9))
    print(f"spex --help: {help_seconds:.2f} s, median of 9 (target: 0.3)")
    if not plain[1].output == two_jobs.output == on_dask.output:
        sys.exit("the rows or the summary differ between one process, --jobs 2 and Dask")
    print("one process, --jobs 2 and Dask gave the same rows and summary")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=100_000, help="records in the smaller replay")
    parser.add_argument("--log", type=Path, help="a JSON Lines log to time instead")
    options = parser.parse_args()
    if options.log:
        measure_log(options.log)
    else:
        measure_scaling(options.size)


if __name__ == "__main__":
    main()
