"""Each method's particles over time, with the truth and the exact smoothing band."""

from collections.abc import Collection
from typing import Any

import numpy as np
import panel as pn
from bokeh.models import ColumnDataSource, Image, Line, LinearColorMapper, Range1d, Scatter
from bokeh.models.annotations import Label, Title

from twistlab.app.components.explorer.axes import TimeAxis, time_steps
from twistlab.app.components.explorer.figures import add_glyph, dotted_ghost, set_range, source
from twistlab.app.components.widgets.cards import plot_card
from twistlab.app.plots.axes import padded
from twistlab.app.plots.comparison import Comparison, median
from twistlab.app.plots.house_style import inked
from twistlab.app.plots.summaries import RunSummary, density_image
from twistlab.app.style import web_source
from twistlab.app.style.palette import ALARM, EXACT_LINE, METHOD_COLOURS, NEUTRAL
from twistlab.engine.support import Array, figure

_TITLE: Any = {
    "--bk-text-font": "var(--tl-font)",
    "--bk-text-font-size": "var(--tl-plot-size)",
    "--bk-text-font-style": "bold",
}
_AXIS_WIDTH = 36  # px; only the first panel has one


def state_range(comparison: Comparison, coordinate: int) -> tuple[float, float]:
    """From the true path and the best method alone: the others may be anywhere."""
    states, best = comparison.setup.states, comparison.best
    paths = [] if states is None else [states[:, coordinate]]
    if best is not None:
        paths += list(comparison.summaries[best].lineages[..., coordinate])
    if comparison.exact is not None and not paths:
        paths = [edge[:, coordinate] for edge in comparison.exact.band]
    return padded(paths, 0.16)


class CloudsPlot:
    def __init__(self, time: TimeAxis) -> None:
        self._time = time
        self._range: Any = Range1d(start=0, end=1)
        self._truth = source("t", "x")
        self._band = source("t", "x")
        self._keys: list[str] = []
        self._panels: dict[str, _Panel] = {}
        self._row = pn.Row(
            sizing_mode="stretch_both",
            margin=0,
            css_classes=["panels"],
            stylesheets=[web_source("clouds.css")],
        )
        self.card: Any = plot_card(self._row, "Where the particles go", " ", "Particle cloud")

    def arrange(self, methods: Collection[str]) -> None:
        """One panel for each method, made when it is first needed."""
        for name in set(methods) - self._panels.keys():
            self._panels[name] = _Panel(name, self._time, self._range, self._truth, self._band)
        panes = [self._panels[name].pane for name in methods]
        if panes != self._row.objects:
            for index, pane in enumerate(panes):
                pane.object.yaxis.visible = index == 0
                pane.styles = {"flex": f"1 1 {_AXIS_WIDTH * (index == 0)}px", "min-width": "0"}
            self._row[:] = panes

    def draw(self, comparison: Comparison, coordinate: int, lineages: bool) -> None:
        ends = state_range(comparison, coordinate)
        set_range(self._range, ends)
        times = time_steps(comparison.setup.length)
        states = comparison.setup.states
        path = times[:0] if states is None else states[:, coordinate].copy()
        self._truth.data = {"t": times[: len(path)], "x": path}
        self.arrange(comparison.summaries)
        for name in comparison.summaries:
            self._panels[name].draw(comparison, coordinate, ends, lineages)
        self._keys = ["Shade: the particles as drawn, before weighting."]
        self._keys += ["Coloured lines: lineages that survive to the end."] * lineages
        self._keys += ["Dots: the true state."] * (states is not None)
        self.draw_exact(comparison, coordinate)

    def draw_exact(self, comparison: Comparison, coordinate: int) -> None:
        edges = [edge[:, coordinate] for edge in comparison.exact.band] if comparison.exact else []
        times = time_steps(comparison.setup.length)
        self._band.data = _joined([(times, edge) for edge in edges])
        band = ["Dashes: the exact 95% smoothing band."] * (not isinstance(comparison.answer, str))
        words = []
        for name, summary in comparison.summaries.items():
            fate = comparison.fate(summary.result.log_z)  # which the exact answer may change
            self._panels[name].mark(fate)
            low, high = _central(summary, coordinate)
            words.append(f"{name} {fate or figure(median(high - low))}")
        alt = f"Each method's particles over time. A cloud's typical width: {', '.join(words)}."
        self.card[0].param.update(help=" ".join(self._keys + band), alt=alt)

    def draw_pinned(self, pinned: Comparison | None, coordinate: int) -> None:
        for name, panel in self._panels.items():
            summary = pinned.summaries.get(name) if pinned else None
            edges = _central(summary, coordinate) if summary else ()
            ends = self._range.start, self._range.end
            panel.ghost.show([(time_steps(len(y)), _drawable(y, ends), NEUTRAL) for y in edges])


def _drawable(values: Array, ends: tuple[float, float]) -> Array:
    """A canvas cannot draw a line to 1e30."""
    reach = ends[1] - ends[0]
    return values.clip(ends[0] - reach, ends[1] + reach)


def _central(summary: RunSummary, coordinate: int) -> tuple[Array, Array]:
    """The edges of about 90% of the cloud."""
    cloud = summary.cloud[..., min(coordinate, summary.cloud.shape[2] - 1)]
    outer = cloud.shape[1] // 20
    return cloud[:, outer], cloud[:, -1 - outer]


class _Panel:
    def __init__(
        self,
        name: str,
        time: TimeAxis,
        states: Range1d,
        truth: ColumnDataSource,
        band: ColumnDataSource,
    ) -> None:
        self._name = name
        self._title: Any = Title(text=name, standoff=3, styles=_TITLE)
        colour = METHOD_COLOURS[name]
        self._plot = plot = time.figure(
            "state x", y_range=states, title=self._title, name=f"cloud {name}"
        )
        # Inside the frame, as a narrow panel's title has no room for it.
        self._fate: Any = Label(x=2, y=2, x_units="screen", y_units="screen", visible=False)
        self._fate.update(text_color="white", text_font="Roboto, sans-serif", text_font_size="1em")
        self._fate.update(background_fill_color=ALARM, padding=(4, 0), border_radius=3)
        plot.center = [each for each in plot.center if each not in plot.grid] + [self._fate]
        plot.min_border_right = 18
        self._image = source("image", "y", "width", "height")
        self._lineages = source("t", "x")
        shades = [f"{colour}{round(150 * shade / 32):02x}" for shade in range(32)]
        mapper = LinearColorMapper(palette=shades, low=0, high=256)
        box = {"x": 0.5, "dw": "width", "dh": "height"}
        add_glyph(plot, self._image, Image, color_mapper=mapper, **box)
        add_glyph(plot, self._lineages, Line, x="t", y="x", color=colour, line_alpha=0.6)
        dashes = {**EXACT_LINE, "line_width": 1, "line_dash": [3, 2]}
        add_glyph(plot, band, Line, x="t", y="x", **dashes)
        inked(add_glyph(plot, truth, Scatter, x="t", y="x", size=2.2, color=NEUTRAL, line_width=0))
        self.ghost = dotted_ghost(plot)
        self.pane = pn.pane.Bokeh(plot, sizing_mode="stretch_both", margin=0)

    def draw(
        self, comparison: Comparison, coordinate: int, ends: tuple[float, float], lineages: bool
    ) -> None:
        summary, length = comparison.summaries[self._name], comparison.setup.length
        self._image.data = {
            "image": [density_image(summary.cloud[..., coordinate], *ends)],
            "y": [ends[0]],
            "width": [length],
            "height": [ends[1] - ends[0]],
        }
        paths = summary.lineages[:: 2 if comparison.is_preview else 1, :, coordinate]
        paths = _drawable(paths, ends)
        times = time_steps(length)
        self._lineages.data = _without_repeats(times, paths if lineages else paths[:0])

    def mark(self, fate: str) -> None:
        self._fate.update(text=fate, visible=bool(fate))
        self._title.styles = _TITLE | {"--bk-text-color": f"var(--tl-{'error' if fate else 'ink'})"}


def _without_repeats(times: Array, paths: Array) -> dict[str, Array]:
    """Each lineage from where it parts from those before it: the shared trunk is drawn once."""
    starts = [
        max(0, int((paths[:index] == path).sum(axis=1).max(initial=0)) - 1)
        for index, path in enumerate(paths)
    ]
    pairs = zip(paths, starts, strict=True)
    return _joined([(times[start:], path[start:]) for path, start in pairs])


def _joined(lines: list[tuple[Array, Array]]) -> dict[str, Array]:
    """Many lines as one with gaps: each array costs the browser a message."""
    gap = np.full((2, 1), np.nan)
    t, x = np.hstack([gap, *(part for line in lines for part in (np.stack(line), gap))])
    return {"t": t.astype(np.float32), "x": x}
