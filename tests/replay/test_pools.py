import os
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster

from spex_agents import SpexError
from spex_agents.replay.pools import in_order, map_on_processes
from tests.support.replay import mixed, spex, start_spex, write_log

EVERY_OUTPUT = ["--json", "--html", "report.html", "--junit", "report.xml"]


def everything(*flags):
    result = spex("replay", "log.jsonl", *EVERY_OUTPUT, *flags)
    return result, Path("report.html").read_text(), Path("report.xml").read_text()


@pytest.mark.parametrize("flags", [[], ["--ratio", "0.3", "--seed", "7"]])
def test_processes_give_what_one_process_gives(flags):
    write_log(Path("log.jsonl"), [*mixed(700), "{oops", *mixed(700)])
    alone = everything(*flags)
    assert len(alone[0].rows) == 1401
    assert everything(*flags, "--jobs", "2") == alone


def test_workers_use_one_thread_each(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    settings = ["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"]
    assert list(map_on_processes(os.getenv, settings, jobs=2)) == ["1", "1"]


def test_a_dead_worker_is_a_clear_error():
    with pytest.raises(SpexError, match="a worker process died"):
        list(map_on_processes(os._exit, [1], jobs=2))


def test_workers_end_with_a_killed_parent():
    with start_spex("replay", "-", "--json", "--jobs", "2") as process:
        while len(children := psutil.Process(process.pid).children()) < 2:
            assert process.poll() is None
        process.kill()
        process.communicate(timeout=60)  # Returns once no worker holds the pipes.
    assert children


def test_input_is_not_read_far_ahead_of_the_results():
    submitted = []

    class Slow(Future):
        def result(self):
            return len(submitted)

    futures = (submitted.append(number) or Slow() for number in range(100))
    assert max(seen - index for index, seen in enumerate(in_order(futures, lambda: 8))) == 8


def test_a_malformed_scheduler_address_is_bad_input():
    result = spex(
        "replay", write_log(Path("log.jsonl"), mixed(1)), "--scheduler", "foo://127.0.0.1"
    )
    assert result.status == 2
    assert "cannot reach the Dask scheduler at foo://127.0.0.1" in result.err


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two worker processes, on loopback only. Nothing restarts a worker."""
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with ExitStack() as stack:
        quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        scheduler = LocalCluster(n_workers=0, scheduler_port=0, scheduler_kwargs=quiet, **local)
        address = stack.enter_context(scheduler).scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads=1"]
        command += ["--host=127.0.0.1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address=127.0.0.1:0", f"--local-directory={tmp_path}"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        for worker in workers:
            stack.enter_context(worker)
            stack.callback(worker.kill)
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        for pid in (os.getpid(), *(worker.pid for worker in workers)):
            sockets = psutil.Process(pid).net_connections("tcp")
            assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
        yield client, workers


def test_dask_gives_the_local_result_even_when_a_worker_is_killed(cluster):
    client, (victim, _) = cluster
    on_dask = ["--scheduler", client.scheduler.address]
    records = mixed(4000)
    write_log(Path("log.jsonl"), records[:1200])
    sample = ["--ratio", "0.3", "--seed", "7"]
    assert everything(*sample, *on_dask) == everything(*sample)
    Path("limit.toml").write_text('limits = [{ tool = "pay", max_calls = 600, per = "day" }]')
    limited = everything("--policy", "limit.toml", *on_dask)
    assert limited == everything("--policy", "limit.toml")
    assert "over_limit" in limited[0].column("cause")

    write_log(Path("log.jsonl"), records)
    local = spex("replay", "log.jsonl", "--json")
    address = next(a for a, pid in client.run(os.getpid).items() if pid == victim.pid)
    with start_spex("replay", "log.jsonl", "--json", *on_dask) as process:
        out = process.stdout.readline()
        # Frozen first, so that it surely dies with work in hand.
        psutil.Process(victim.pid).suspend()
        with ThreadPoolExecutor() as reader:
            rest = reader.submit(process.stdout.read)
            while not client.processing()[address]:
                assert not rest.done()
            victim.kill()
            out += rest.result()
        err = process.stderr.read()
    assert len(client.nthreads()) == 1
    assert (process.returncode, out, err) == (local.status, local.out, local.err)
