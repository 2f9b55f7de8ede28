import socket
from functools import partial

import psutil
import pytest

from twistlab.app.work import executors
from twistlab.app.work.executors import choose_workers
from twistlab.app.work.folder import DATABASE, open_folder
from twistlab.app.work.jobs import FolderJob, run_job
from twistlab.app.work.manifest import Manifest
from twistlab.engine import InputError
from twistlab.engine.support import progress
from twistlab.engine.support.jobs import Task

MANIFEST = Manifest("count", {"to": 4, "inner": {"by": (1, 2)}})


class Counting(FolderJob):
    """Each task adds one to the part before it."""

    outputs = ("count.txt",)

    def __init__(self, interrupt_at=-1):
        self.pace, self.interrupt_at, self.calls = progress.Pace(4), interrupt_at, []

    def course(self):
        for number in range(4):
            (part,) = yield [Task(str(number), partial(self.add, number, self.pace.done))]
            self.pace.done = int(part["count"])

    def add(self, number, before, _turn):
        if number == self.interrupt_at:
            raise KeyboardInterrupt
        self.calls.append(number)
        return {"count": before + 1}

    def files(self, complete):
        return {"count.txt": [f"{self.pace.done} {complete}"]}


def run(job, path, manifest=MANIFEST, workers=1):
    run_job(job, manifest, path, choose_workers(workers, None))


def contents(path):
    return {file.name: file.read_bytes() for file in path.iterdir()}


def test_a_resumed_job_repeats_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(Counting(interrupt_at=2), tmp_path)
    assert (tmp_path / "count.txt").read_text() == "2 False"
    for expected in ([2, 3], []):
        run(job := Counting(), tmp_path)
        assert job.calls == expected
        assert (tmp_path / "count.txt").read_text() == "4 True"


@pytest.mark.parametrize(
    ("manifest", "damage", "message"),
    [
        (Manifest("count", {"to": 5, "inner": {"by": (1, 2)}}), {}, "to is 4 there and 5 here"),
        (Manifest("count", {"to": 4, "inner": {"by": (1, 3)}}), {}, "by is 2 there and 3 here"),
        (Manifest("other", MANIFEST.settings), {}, "from twistlab count"),
        (MANIFEST, {"settings.json": b"[1]"}, "not written by twistlab"),
        (MANIFEST, {"settings.json": b'{"format": 2}'}, "Upgrade twistlab"),
        (MANIFEST, {"settings.json": None}, "already holds count.txt"),
        (MANIFEST, {"settings.json": None, "count.txt": None}, "settings.json is gone"),
        (MANIFEST, {DATABASE: None}, "already holds count.txt"),
        (MANIFEST, {DATABASE: b"not a database" * 99}, "Cannot use"),
    ],
)
def test_a_folder_with_other_work_is_refused_untouched(tmp_path, manifest, damage, message):
    run(Counting(), tmp_path)
    for name, content in damage.items():
        (tmp_path / name).write_bytes(content) if content else (tmp_path / name).unlink()
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        run(Counting(), tmp_path, manifest)
    assert contents(tmp_path) == before


def test_a_file_is_not_a_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write to"):
        run(Counting(), tmp_path / "file")


def test_a_write_that_breaks_off_leaves_the_old_file(tmp_path):
    def pieces():
        yield "half of the new"
        raise KeyboardInterrupt

    with open_folder(tmp_path, MANIFEST, []) as folder:
        folder.write("file", ["old"])
        with pytest.raises(KeyboardInterrupt):
            folder.write("file", pieces())
    assert contents(tmp_path).keys() == {"file", "settings.json", DATABASE}
    assert contents(tmp_path)["file"] == b"old"


def test_a_dead_local_worker_is_a_message(tmp_path):
    job = Counting()
    job.add = lambda *_: psutil.Process().kill()
    with pytest.raises(InputError, match="A worker process died"):
        run(job, tmp_path, workers=2)


def test_an_absent_scheduler_is_a_message(tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        where = choose_workers(None, f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(InputError, match="Cannot reach a Dask scheduler"):
            run_job(Counting(), MANIFEST, tmp_path / "out", where)
    assert not (tmp_path / "out").exists()


def test_time_remaining_counts_only_this_sitting(monkeypatch):
    monkeypatch.setattr(progress.time, "monotonic", lambda: 0)
    pace = progress.Pace(100, done=50)
    monkeypatch.setattr(progress.time, "monotonic", lambda: 60)
    pace.done += 10
    assert str(pace) == "60%, about 4 min remaining"
