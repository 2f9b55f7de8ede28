import asyncio
import os
import time
from pathlib import Path

import pytest

from twistlab.app.work import pool as pool_module
from twistlab.app.work.latest import Latest
from twistlab.app.work.pool import Pool, Priority, WorkerLostError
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
            os._exit(1)
        return "survived"

    assert asyncio.run(pool.run(die_once, tmp_path / "died")) == "survived"
    with pytest.raises(WorkerLostError, match="died twice"):
        asyncio.run(pool.run(os._exit, 1))
    assert asyncio.run(pool.run(abs, -1)) == 1


def test_a_cancelled_task_that_never_ends_gives_up_its_worker(pool, tmp_path, monkeypatch):
    monkeypatch.setattr(pool_module, "GRACE", 0.05)

    async def scenario():
        endless = await queued(pool.run(gate(tmp_path / "never")))
        unstarted = await queued(pool.run((tmp_path / "ran").touch))
        await asyncio.sleep(0.2)
        endless.cancel()
        unstarted.cancel()
        return await asyncio.wait_for(pool.run(abs, -2), 60)

    assert asyncio.run(scenario()) == 2
    assert not (tmp_path / "ran").exists()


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
