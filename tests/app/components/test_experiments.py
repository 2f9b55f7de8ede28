import asyncio
from contextlib import nullcontext
from types import SimpleNamespace

import panel as pn

from twistlab.app.components.experiments import Drawer
from twistlab.app.work.latest import Latest


def test_a_pages_first_figures_are_made_one_at_a_time_and_later_ones_at_once():
    rows, turns, made_at = [pn.Row(), pn.Row()], 0, []

    def pane(text):
        return lambda: made_at.append(turns) or pn.pane.Str(text)

    def shown():
        return [[each.object for each in row] for row in rows]

    async def scenario():
        nonlocal turns
        runner = Latest(print)
        drawer = Drawer(SimpleNamespace(latest=lambda: runner, drawing=nullcontext))
        drawer.fill(rows[0], [pane("old")])
        drawer.fill(rows[1], [pane("b"), pane("c")])
        await asyncio.sleep(0)
        drawer.fill(rows[0], [pane("a")])
        assert shown() == [["a"], []]
        while runner.running:
            turns += 1
            await asyncio.sleep(0)
        assert shown() == [["a"], ["b", "c"]] and len(set(made_at)) == len(made_at)

    asyncio.run(scenario())
