"""How `spex replay` scales: time and memory at N and 10 N records, and the gain from two jobs.

    python benchmarks/replay_scale.py [--size 100000] [--log pairs.jsonl]

The records are generated, each with its own values and none needing an embedding. With --log, the
lines of that file are repeated instead, so its texts are embedded only the first time round.
"""

import argparse
import itertools
import json
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

SPEX = [sys.executable, "-m", "spex_agents"]
FIELDS = {"to": "string", "amount": "number", "currency": "string", "urgent": "boolean"}
SCHEMA = {"type": "object", "properties": {name: {"type": kind} for name, kind in FIELDS.items()}}
TOOLS = [{"type": "function", "function": {"name": "transfer", "parameters": SCHEMA}}]


class Run(NamedTuple):
    seconds: float
    megabytes: float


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


def repeated_lines(log):
    while True:
        with log.open(encoding="utf-8") as lines:
            yield from (line.rstrip() + "\n" for line in lines if line.strip())


def resident_bytes(process):
    with suppress(psutil.Error):
        return sum(each.memory_info().rss for each in [process, *process.children(recursive=True)])
    return 0


def replay(log, records, *flags):
    """Memory is the peak sum over the process and its workers, read five times a second."""
    command = [*SPEX, "replay", log, "--json", *flags]
    with tempfile.TemporaryFile("w+") as summary:
        started, peak = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=summary)
        while process.poll() is None:
            peak = max(peak, resident_bytes(process))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.2)
        run = Run(time.perf_counter() - started, peak / 1e6)
        summary.seek(0)
        counts = summary.read().splitlines()[-1]
    if not counts.startswith(f"{records:,} records: "):
        sys.exit(f"the replay did not finish: {counts}")
    shown = " ".join(str(flag) for flag in flags if not isinstance(flag, Path))
    print(
        f"{records:>10,}  {shown:<15} {run.seconds:7.1f} s  {records / run.seconds:7,.0f} records/s"
        f"  {run.megabytes:4.0f} MB   {counts.partition(': ')[2]}",
        flush=True,
    )
    return run


def seconds_to_decode(log):
    started = time.perf_counter()
    with log.open("rb") as lines:
        for line in lines:
            json.loads(line)
    return time.perf_counter() - started


def seconds_for_help():
    started = time.perf_counter()
    subprocess.run([*SPEX, "--help"], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=100_000, help="records in the smaller run")
    parser.add_argument("--log", type=Path, help="a plain JSON Lines log to repeat")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        log, plain, reported = Path(folder, "log.jsonl"), [], []
        reports = ["--html", log.with_suffix(".html"), "--junit", log.with_suffix(".xml")]
        for records in (options.size, 10 * options.size):
            lines = repeated_lines(options.log) if options.log else generated_lines()
            with log.open("w", encoding="utf-8") as file:
                file.writelines(itertools.islice(lines, records))
            plain.append(replay(log, records))
            reported.append(replay(log, records, *reports))
        two_jobs = replay(log, records, "--jobs", "2")
        decoding = seconds_to_decode(log)
    for name, (small, large) in {"rows only": plain, "with reports": reported}.items():
        print(
            f"10x the records, {name}: {large.seconds / small.seconds:.1f}x the time (target: 11),"
            f" {large.megabytes / small.megabytes:.2f}x the memory"
        )
    print(f"--jobs 2: {plain[1].seconds / two_jobs.seconds:.2f}x one process (target: 1.6)")
    print(f"one process takes {plain[1].seconds / decoding:.1f}x as long as json.loads alone")
    help_seconds = statistics.median(seconds_for_help() for _ in range(9))
    print(f"spex --help: {help_seconds:.2f} s, median of 9 (target: 0.3)")


if __name__ == "__main__":
    main()
