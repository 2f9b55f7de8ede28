import asyncio
from contextlib import nullcontext
from types import SimpleNamespace

import panel as pn
from bokeh.models import Plot

from twistlab.app.components.experiments import Drawer
from twistlab.app.work.latest import Latest


def test_figures_are_made_one_at_a_time_and_only_the_newest_are_shown():
    rows, turns, made_at = [pn.Row(), pn.Row()], 0, []

    def figure(name):
        return lambda: made_at.append(turns) or Plot(name=name)

    async def scenario():
        nonlocal turns
        drawer = Drawer(SimpleNamespace(latest=lambda: Latest(print), drawing=nullcontext))
        drawer.fill(rows[0], [figure("old")])
        drawer.fill(rows[1], [figure("b"), figure("c")])
        drawer.fill(rows[0], [figure("a")])
        while drawer.is_busy:
            turns += 1
            await asyncio.sleep(0)

    asyncio.run(scenario())
    assert [[pane.object.name for pane in row] for row in rows] == [["a"], ["b", "c"]]
    assert len(set(made_at)) == len(made_at) == 3
