"""The long commands, as real processes that are interrupted, killed and given a cluster."""

import os
import signal
import subprocess
import sys
import time
from importlib.resources import files

import pytest

from twistlab.app.cli import main

pytestmark = pytest.mark.slow

NILE = str(files("twistlab.assets") / "data" / "nile.csv")
JOBS = {
    "study": ("results.csv", "study --datasets 8 --replicates 2 -L 1 -N 32 --method forward"),
    "sweep": (
        "results.csv",
        "study -T 40 --over sigma_y=0.1,0.2,0.5,1 --over N=32,64 --replicates 2 -L 1 "
        "--method forward",
    ),
    "pmmh": (
        "chain.csv",
        "pmmh NILE --to 1880 --model local-level --set initial_mean=1100 --set sigma_y=100 "
        "--method bootstrap -N 16 --steps 200 --warmup 40 --chains 2",
    ),
}


def words(job, out, *more):
    given = [NILE if word == "NILE" else word for word in JOBS[job][1].split()]
    return [*given, "--out", str(out), *more]


@pytest.fixture(scope="module", params=JOBS)
def job(request):
    return request.param


@pytest.fixture(scope="module")
def unbroken(job, tmp_path_factory):
    out = tmp_path_factory.mktemp(job)
    assert main(words(job, out, "--workers", "1")) == 0
    return (out / JOBS[job][0]).read_bytes()


@pytest.fixture
def start():
    started = []

    def start_process(arguments):
        command = [sys.executable, "-m", "twistlab.app.cli", *arguments]
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        # A test run in the background ignores Ctrl-C, and its children would inherit that.
        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        started.append(subprocess.Popen(command, start_new_session=True, **pipes))
        signal.signal(signal.SIGINT, previous)
        return started[-1]

    yield start_process
    for process in started:
        process.kill()
        process.wait()
        process.stderr.close()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_ctrl_c_and_then_kill_9_end_with_the_same_numbers(job, unbroken, start, tmp_path, capsys):
    process = start(words(job, tmp_path, "--workers", "2"))
    while "remaining" not in (line := process.stderr.readline()):
        assert line
    os.killpg(process.pid, signal.SIGINT)
    errors = process.stderr.read()
    assert process.wait() == 130
    assert "The same command resumes" in errors
    assert "Traceback" not in errors

    process = start(words(job, tmp_path, "--workers", "1"))
    while "remaining" not in (line := process.stderr.readline()):
        assert line
    process.send_signal(signal.SIGSTOP)
    assert main(words(job, tmp_path, "--workers", "1")) == 2
    assert "Another run is working in" in capsys.readouterr().err
    process.kill()
    assert process.wait() == -signal.SIGKILL

    assert main(words(job, tmp_path, "--workers", "1")) == 0
    assert "Resuming at" in capsys.readouterr().err
    assert (tmp_path / JOBS[job][0]).read_bytes() == unbroken


def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(job, unbroken, start, tmp_path):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        cluster.get_client() as client,
    ):
        ids = client.run(os.getpid)
        process = start(words(job, tmp_path, "--scheduler", cluster.scheduler_address))
        victim, worker = next(iter(cluster.scheduler.workers.items()))
        # Stopped first, so that it is certain to die with a task in hand.
        os.kill(ids[victim], signal.SIGSTOP)
        try:
            wait_for(lambda: worker.processing or process.poll() is not None)
            assert process.poll() is None
        finally:
            os.kill(ids[victim], signal.SIGKILL)
        assert process.wait(120) == 0, process.stderr.read()
        assert victim not in cluster.scheduler.workers
    assert (tmp_path / JOBS[job][0]).read_bytes() == unbroken
