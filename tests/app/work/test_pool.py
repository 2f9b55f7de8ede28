import asyncio
import os
import signal
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil
import pytest

from twistlab.app.work import pool as pool_module
from twistlab.app.work.latest import Latest
from twistlab.app.work.pool import Pool, Priority
from twistlab.app.work.worker import WorkerLostError
from twistlab.engine import InputError

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def pool():
    pool = Pool(workers=1)
    yield pool
    pool.close()


def gate(path):
    """A task that holds its worker until the file exists."""

    def wait():
        while not path.exists():
            time.sleep(0.01)

    return wait


async def queued(coroutine):
    task = asyncio.create_task(coroutine)
    await asyncio.sleep(0)
    return task


def test_a_picture_does_not_wait_for_background_work(pool, tmp_path):
    async def scenario():
        background = await queued(pool.run(gate(tmp_path / "go"), visitor="study"))
        more = await queued(pool.run(int, visitor="study"))
        assert await pool.run(abs, -3, priority=Priority.PICTURE, visitor="other") == 3
        assert not background.done() and not more.done()
        (tmp_path / "go").touch()
        await asyncio.gather(background, more)

    asyncio.run(scenario())


def test_work_goes_by_priority_and_then_by_turns(pool, tmp_path):
    order = []

    async def task(name, priority=Priority.BACKGROUND):
        await pool.run(int, priority=priority, visitor=name)
        order.append(name)

    async def scenario():
        tasks = [await queued(pool.run(gate(tmp_path / "go")))]
        tasks += [await queued(task(name)) for name in "aaabb"]
        tasks.append(await queued(task("c", Priority.DETAIL)))
        (tmp_path / "go").touch()
        await asyncio.gather(*tasks)

    asyncio.run(scenario())
    assert "".join(order) == "cababa"


def test_a_preview_overtakes_background_work_but_waits_for_any_picture(pool, tmp_path):
    async def scenario():
        background = await queued(pool.run(gate(tmp_path / "study")))
        assert await pool.run(abs, -3, priority=Priority.PREVIEW) == 3
        (tmp_path / "study").touch()
        await background
        picture = await queued(pool.run(gate(tmp_path / "picture"), priority=Priority.PICTURE))
        preview = await queued(pool.run(int, priority=Priority.PREVIEW, visitor="other"))
        await asyncio.wait([preview], timeout=0.3)
        assert not preview.done()
        (tmp_path / "picture").touch()
        await asyncio.gather(picture, preview)

    asyncio.run(scenario())


def test_a_visitor_who_asks_again_keeps_their_place(pool, tmp_path):
    order = []

    async def picture(name, function=int, since=None):
        await pool.run(function, priority=Priority.PICTURE, visitor=name, since=since)
        order.append(name)

    async def scenario():
        long_ago = time.monotonic()
        held = [await queued(picture(name, gate(tmp_path / name))) for name in "xy"]
        waiting = [await queued(picture("new")), await queued(picture("old", since=long_ago))]
        (tmp_path / "x").touch()
        await asyncio.gather(*waiting)
        (tmp_path / "y").touch()
        await asyncio.gather(*held)

    asyncio.run(scenario())
    assert order == ["x", "old", "new", "y"]


def test_a_task_whose_worker_dies_is_tried_once_more(pool, tmp_path):
    def die_once(marker):
        if not Path(marker).exists():
            Path(marker).touch()
            psutil.Process().kill()
        return "survived"

    assert asyncio.run(pool.run(die_once, tmp_path / "died")) == "survived"
    with pytest.raises(WorkerLostError, match="died twice"):
        asyncio.run(pool.run(lambda: psutil.Process().kill()))
    assert asyncio.run(pool.run(abs, -1)) == 1


def test_a_brief_picture_takes_the_spare_process_and_a_long_one_leaves_it(pool, tmp_path):
    async def scenario():
        picture = partial(pool.run, priority=Priority.PICTURE, visitor="one")
        held = await queued(picture(gate(tmp_path / "go")))
        long = await queued(picture(int))
        assert await picture(abs, -3, is_brief=True) == 3
        assert not long.done()
        (tmp_path / "go").touch()
        await asyncio.gather(held, long)

    asyncio.run(scenario())


async def cancelled_once_begun(pool, folder, function):
    """The process before it and after it. The function makes the file `begun`."""
    before = await pool.run(os.getpid)
    running, unstarted = [await queued(pool.run(f)) for f in (function, (folder / "ran").touch)]
    await asyncio.to_thread(gate(folder / "begun"))
    running.cancel()
    unstarted.cancel()
    after = await asyncio.wait_for(pool.run(os.getpid), 60)
    assert not (folder / "ran").exists()
    return before, after


@pytest.mark.skipif(sys.platform == "win32", reason="there a task runs on")
def test_a_cancelled_task_stops_and_its_process_goes_on(pool, tmp_path, monkeypatch):
    monkeypatch.setattr(pool_module, "GRACE", 120)

    def endless():
        (tmp_path / "begun").touch()
        while True:
            with suppress(Exception):
                time.sleep(1)

    before, after = asyncio.run(cancelled_once_begun(pool, tmp_path, endless))
    assert before == after


@pytest.mark.skipif(sys.platform == "win32", reason="there a task runs on")
def test_a_cancelled_task_first_finishes_an_import(pool, tmp_path):
    (tmp_path / "slow_to_import.py").write_text(
        "import pathlib, time\nfolder = pathlib.Path(__file__).parent\n"
        "(folder / 'begun').touch()\ntime.sleep(0.3)\n(folder / 'imported').touch()\n"
    )

    def task():
        sys.path.append(str(tmp_path))
        __import__("slow_to_import")
        time.sleep(60)

    asyncio.run(cancelled_once_begun(pool, tmp_path, task))
    assert (tmp_path / "imported").exists()


def test_a_cancelled_task_that_will_not_stop_gives_up_its_process(pool, tmp_path, monkeypatch):
    monkeypatch.setattr(pool_module, "GRACE", 0.05)

    def stubborn():
        signal.signal(getattr(signal, "SIGUSR1", signal.SIGINT), signal.SIG_IGN)
        (tmp_path / "begun").touch()
        time.sleep(600)

    before, after = asyncio.run(cancelled_once_begun(pool, tmp_path, stubborn))
    assert before != after


def test_only_the_latest_job_finishes_and_failures_are_put_in_words():
    seen = []

    async def report(message):
        seen.append(message)

    async def job(name):
        await asyncio.sleep(0)
        seen.append(name)

    async def refuse():
        raise ExceptionGroup("several", [InputError("N is too small.")])

    async def scenario():
        latest = Latest(report)
        latest.start(lambda: job("old"))
        await asyncio.sleep(0)
        for newer in (lambda: job("new"), refuse):
            latest.start(newer)
            while latest.running:
                await asyncio.sleep(0)

    asyncio.run(scenario())
    assert seen == ["new", "N is too small."]
