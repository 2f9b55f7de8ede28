"""A visit to a page without a browser or a server: its controls, and all that it shows."""

import asyncio
from urllib.parse import parse_qsl

import cloudpickle
import numpy as np
import panel as pn
from bokeh.models import Axis, ColumnDataSource, FixedTicker, Label, LegendItem, Range1d, Span

from twistlab.app.components.context import Context, Pacer, Site
from twistlab.app.components.explorer.guide import GuideLine
from twistlab.app.components.explorer.scoreboard import ScoreTable
from twistlab.app.components.widgets.cards import CardHeader
from twistlab.app.components.widgets.controls import Slider
from twistlab.app.components.widgets.fields import Select, Switch
from twistlab.app.components.widgets.method_picker import MethodPicker
from twistlab.app.components.widgets.text import Notice
from twistlab.app.pages import explore
from twistlab.app.work.memo import Memo
from twistlab.engine import MODELS


class PoolInProcess:
    is_calm, workers = True, 1

    async def run(self, function, *arguments, **_options):
        await asyncio.sleep(0)  # so that a newer job can overtake this one
        return cloudpickle.loads(cloudpickle.dumps(function(*arguments)))


class Visit:
    """It has a cache of its own, as the first visitor of a fresh server has."""

    def __init__(self, query="", models=MODELS, build=explore.build):
        self.pacer = pacer = Pacer()
        pacer.param.watch(lambda event: setattr(pacer, "painted", event.new), "frame")
        self.context = Context(Site(PoolInProcess(), models), dict(parse_qsl(query)), pacer)
        self.context.memo = Memo(2**30)
        screen = build(self.context)
        self.page = pn.Column(screen.main, *screen.sidebar)

    async def finished(self):
        await self.context.open()
        await asyncio.sleep(0)
        while any(runner.running for runner in self.context._runners):
            await asyncio.sleep(0)
        return self

    @property
    def link(self):
        return self.pacer.query

    @property
    def scoreboard(self):
        return self.parts(ScoreTable)[0]

    @property
    def message(self):
        return "\n".join(notice.text for notice in self.parts(Notice))

    @property
    def guide(self):
        return self.parts(GuideLine)[0]

    def card(self, title):
        return next(each for each in self.parts(CardHeader) if each.title.startswith(title))

    def plot(self, name):
        plots = (pane.object for pane in self.parts(pn.pane.Bokeh))
        return next(each for each in plots if each is not None and each.name == name)

    def data(self, name, layer=0):
        return self.plot(name).renderers[layer].data_source.data

    def parts(self, kinds, within=None):
        """Those of these kinds that are on show."""
        part = self.page if within is None else within
        if not part.visible:
            return []
        inner = [
            each for child in getattr(part, "objects", ()) for each in self.parts(kinds, child)
        ]
        return [part] * isinstance(part, kinds) + inner

    def controls(self):
        return self.parts(Slider | Select | Switch | MethodPicker)

    def control(self, label):
        return next(each for each in self.controls() if getattr(each, "label", "") == label)

    def picture(self):
        """Every number and word on show, but for the times that the runs took."""
        table = self.scoreboard
        shown = {
            "message": self.message,
            "rows": [row | {"time": None, "equal_time": None} for row in table.rows],
            "pinned": [row | {"time": None, "equal_time": None} for row in table.pinned],
            "summary": (table.summary, table.status, table.pinned_as),
            "guide": [
                (line.equations, line.hint, line.step, line.picture)
                for line in self.parts(GuideLine)
            ],
            "headers": [
                (each.title, each.help, each.alt, each.warning) for each in self.parts(CardHeader)
            ],
            "stops": [(each.sweeps, each.stops) for each in self.parts(Slider)],
            "controls": [(getattr(each, "label", ""), each.value) for each in self.controls()],
        }
        for pane in self.parts(pn.pane.Bokeh):
            if pane.object is not None:
                shown[pane.object.name] = _drawn(pane.object)
        return shown


def _drawn(plot):
    sources = [each.data_source for each in plot.renderers]
    legends = [item for legend in plot.legend for item in legend.items]
    drawn = []
    for part in *sources, plot.x_range, plot.y_range, *plot.axis, *plot.center, *legends:
        if isinstance(part, ColumnDataSource):
            drawn += _points(part.data)
        elif isinstance(part, Range1d):
            drawn.append((part.start, part.end))
        elif isinstance(part, Axis):
            ticks = part.ticker.ticks if isinstance(part.ticker, FixedTicker) else None
            drawn.append((part.axis_label, ticks, part.major_label_overrides))
        elif isinstance(part, Label) and part.visible:
            drawn.append(part.text)
        elif isinstance(part, Span) and part.visible:
            drawn.append(part.location)
        elif isinstance(part, LegendItem) and part.visible:
            drawn.append(str(part.label))
    return drawn


def _points(data):
    """Without the blank labels and the empty layers that a plot keeps from earlier pictures."""
    count = len(next(iter(data.values())))
    if "name" in data:
        count = sum(map(bool, data["name"]))
    return [{name: list(column[:count]) for name, column in data.items()}] * bool(count)


def assert_same_picture(shown, fresh, story):
    assert shown.keys() == fresh.keys(), story
    for name in shown:
        np.testing.assert_equal(shown[name], fresh[name], f"{name}, after {story}")
