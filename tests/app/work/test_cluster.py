"""A local Dask cluster whose workers are missing, or have another twistlab."""

from pathlib import Path

import pytest

from twistlab.app.cli import main
from twistlab.app.experiments import run_posterior
from twistlab.app.work import executors
from twistlab.engine import InputError, Linear

pytestmark = pytest.mark.slow

STUDY = "study --datasets 1 --replicates 2 -L 1 -N 32 --method forward"


@pytest.fixture(scope="module")
def cluster():
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=0, threads_per_worker=1, **local) as cluster:
        yield cluster


def study(cluster, out):
    return main([*STUDY.split(), "--out", str(out), "--scheduler", cluster.scheduler_address])


def test_with_no_worker_it_says_that_it_waits_and_then_goes_on(cluster, tmp_path, monkeypatch):
    said = []

    def hear(message, **_):
        said.append(message)
        cluster.scale(1)

    cluster.scale(0)
    monkeypatch.setattr(executors, "print", hear, raising=False)
    assert study(cluster, tmp_path) == 0
    assert len(said) == 1 and said[0].startswith("Waiting for a worker")


def test_a_users_method_travels_to_the_workers(cluster, tmp_path):
    file = Path(__file__).parents[3] / "docs" / "examples" / "own_twist.py"
    cluster.scale(1)
    places = {"far": ["--scheduler", cluster.scheduler_address], "near": ["--workers", "1"]}
    for name, where in places.items():
        assert main([*STUDY.split()[:-1], str(file), "--out", str(tmp_path / name), *where]) == 0
    far, near = ((tmp_path / name / "results.csv").read_text() for name in places)
    assert far == near and ",grid," in far


def test_a_worker_with_another_revision_is_refused(cluster, tmp_path, capsys):
    def revise():
        from twistlab.app.work import executors
        from twistlab.engine.methods.registry import algorithms
        from twistlab.engine.posterior import schedule

        object.__setattr__(algorithms()["forward"], "revision", 99)
        schedule.REVISION = 98
        vars(executors).clear()  # an older twistlab has none of the check's code

    cluster.scale(1)
    with cluster.get_client() as client:
        client.wait_for_workers(1)
        client.run(revise)
    assert study(cluster, tmp_path) == 2
    assert "has revision 99 of forward, and this machine has" in capsys.readouterr().err
    with pytest.raises(InputError, match="has revision 98 of the posterior's sampler"):
        run_posterior(Linear(), [0.1, 0.5, -0.3, 0.2] * 5, scheduler=cluster.scheduler_address)
