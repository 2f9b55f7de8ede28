"""Other visitors are served whatever one visitor's model does, and while a page is loaded."""

import asyncio
import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from benchmarks.visitor import Visitor
from tests.live_server import LiveServer

pytestmark = pytest.mark.slow

FILE = Path(__file__).parents[2] / "unruly_models.py"
MODELS = "Exits", "LoopsInC", "Touchy", "OnlyInThePlot"
SMALL = "?T=10&N=32&L=1&replicates=1&seed=1"
#: Only a visitor's leaving can end a worker's loop within the test.
HASTY = """
from twistlab.app.work import guards, pool, worker
guards.SERVER_SECONDS, pool.SLOW, pool.GRACE, worker.CALL_SECONDS = 1, 0.3, 0.3, 600
from twistlab.app.server import serving
serving.VISIT_LIFETIME = 600
import twistlab.app.cli.__main__
"""


@pytest.fixture(scope="module")
def server():
    models = [word for name in MODELS for word in ("--model", f"{FILE}:{name}")]
    with LiveServer("--workers", "1", *models, command=(sys.executable, "-c", HASTY)) as live:
        yield live


def play(scenario):
    return asyncio.run(asyncio.wait_for(scenario, 90))


async def arrive(server, keys):
    visitor = Visitor()
    await visitor.open(f"{server.url}{SMALL}&{keys}")
    return visitor


async def outcome(server, keys):
    visitor = await arrive(server, keys)
    await visitor.wait_for("seed", "1")
    visitor.close()
    return " ".join(visitor.messages) or "a picture"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("model=Exits", ".log_emission"),
        ("model=Touchy&level=1", "Touchy.__init__ (unruly_models.py, line"),
        ("model=Touchy&level=2", "tried to end the program"),
        ("model=Touchy&level=3", "had not returned after 1 s"),
        ("model=OnlyInThePlot&level=1", "OnlyInThePlot.log_emission"),
        ("model=OnlyInThePlot&level=0", "had not returned after 1 s"),
    ],
)
def test_the_visitor_is_told_and_the_server_goes_on(server, keys, message):
    async def scenario():
        visitor = await arrive(server, f"methods=forward&{keys}")
        await visitor.wait_for("seed", "never")
        visitor.close()
        return visitor.messages[0]

    assert message in play(scenario())
    assert server.process.poll() is None


def test_a_constructor_that_exits_under_a_slider_costs_not_even_that_visit(server):
    async def scenario():
        visitor = await arrive(server, "methods=bootstrap&model=Touchy")
        await visitor.wait_for("seed", "1")
        visitor.move("level", "1")
        await visitor.wait_for("level", "never")
        assert "Touchy.__init__" in visitor.messages.pop()
        visitor.move("level", "0.5")
        while visitor.pictures[-1].query.get("level") != "0.5":
            await asyncio.sleep(0.05)
        visitor.close()

    play(scenario())


def test_others_are_served_while_a_model_loops_and_its_tabs_closing_ends_it(server):
    def seconds(process):
        with suppress(psutil.NoSuchProcess):
            return process.cpu_times().user
        return 0

    async def spinning():
        workers = psutil.Process(server.process.pid).children()
        before = {each: seconds(each) for each in workers}
        await asyncio.sleep(1)
        return {each for each in workers if seconds(each) > before[each] + 0.03}

    async def scenario():
        unlucky = [await arrive(server, "methods=bootstrap&model=LoopsInC") for _ in range(2)]
        while len(stuck := await spinning()) < 2:
            pass
        assert await outcome(server, "methods=bootstrap&model=linear") == "a picture"
        assert all(each.is_running() for each in stuck)
        for visitor in unlucky:
            assert not visitor.messages
            visitor.close()
        while await spinning():
            pass

    play(scenario())


#: Prints how many modules are imported between two turns of the event loop, at most and in all.
LOADING = """
import asyncio, sys, types
import twistlab.app.cli, twistlab.app.pages.explore
from twistlab.app.server import gate, serving
from twistlab.app.components.context import Site
from tornado.httpclient import AsyncHTTPClient

async def visit(url):
    try:
        counts = [len(sys.modules)]
        page = asyncio.ensure_future(AsyncHTTPClient().fetch(url + "diagnose", request_timeout=99))
        while not page.done():
            await asyncio.sleep(0.001)
            counts.append(len(sys.modules))
        steps = [after - before for before, after in zip(counts, counts[1:])]
        print([page.result().code, max(steps), sum(steps)])
    finally:
        serving.signal.raise_signal(serving.signal.SIGTERM)

pool = types.SimpleNamespace(run=lambda *_, **__: asyncio.sleep(0))
site = Site(pool, twistlab.engine.MODELS)
serving.serve_site(site, gate.Mount(port=0), lambda url: asyncio.ensure_future(visit(url)))
"""


def test_a_page_is_imported_in_pieces():
    done = subprocess.run([sys.executable, "-c", LOADING], capture_output=True, timeout=120)
    status, most, total = json.loads(done.stdout)
    assert status == 200 and total > 400 and most < 0.6 * total
