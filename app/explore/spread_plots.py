"""How much log Ẑ varies: by iteration, and replicate by replicate."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from bokeh.core.properties import value
from bokeh.models import FixedTicker, HoverTool, Range1d
from bokeh.models.annotations import Label, Span
from numpy.typing import ArrayLike

from twistlab.app.explore.picture import FAR_OFF, Picture
from twistlab.app.explore.scores import brief, log_z_text, spread
from twistlab.app.web.cards import plot_card
from twistlab.app.web.figures import fixed_figure, set_range, source
from twistlab.app.web.palette import EXACT_LINE, METHOD_COLOURS, METHOD_MARKERS, NEUTRAL
from twistlab.engine.arrays import Array

#: Smaller variances are drawn here: they are zero but for rounding.
_VARIANCE_FLOOR = 1e-12
_LINEAR_BELOW = 2e-4
_LETTER = 0.027  # the width of a letter, as a share of the variance plot's
_GOLDEN = 0.618034


def _columns(names: Any, rows: list[tuple[Any, ...]]) -> dict[str, Any]:
    return {name: [row[index] for row in rows] for index, name in enumerate(names)}


class VariancePlot:
    def __init__(self) -> None:
        self._range: Any = Range1d(start=1e-6, end=10)
        self._plot = plot = fixed_figure(
            "training iteration",
            "variance of log Ẑ",
            y_axis_type="log",
            y_range=self._range,
            name="variance",
            min_border_left=48,
        )
        plot.xaxis[0].ticker = plot.xgrid[0].ticker = FixedTicker(ticks=[])
        plot.yaxis[0].ticker.desired_num_ticks = 6
        self._lines = source("x", "y", "colour")
        self._points = source("x", "y", "colour", "marker", "name", "text")
        plot.multi_line("x", "y", color="colour", source=self._lines, line_width=2)
        points = plot.scatter(
            "x", "y", color="colour", marker="marker", source=self._points, size=9, line_width=2
        )
        tooltips = [("method", "@name"), ("variance", "@text")]
        plot.add_tools(HoverTool(tooltips=tooltips, renderers=[points]))
        self._names = source("x", "y", "colour", "name")
        plot.text(
            "x",
            "y",
            "name",
            color="colour",
            source=self._names,
            anchor="center_left",
            text_font_size="1em",
            text_font=value("Roboto"),
        )
        self._note = Label(x=12, y=12, x_units="screen", y_units="screen", text_color=NEUTRAL)
        self._note.text_font_size = "1em"
        plot.add_layout(self._note)
        self.card = plot_card(
            plot,
            "What training gains",
            "Lower is better. × at the top: some runs diverged.",
            "Training iteration",
        )

    def draw(self, picture: Picture) -> None:
        results = {name: r for name, r in picture.results.items() if len(r.replicates) > 1}
        self._note.text = "" if results else "Needs two replicates or more"
        # Infinity stands for an iteration at which some runs had diverged.
        variances = {
            name: np.array(
                [
                    np.inf if picture.diverged(log_z).any() else spread(log_z) ** 2
                    for log_z in result.log_z_by_iteration.T
                ]
            ).clip(_VARIANCE_FLOOR)
            for name, result in results.items()
        }
        last = max(1, *(result.iterations[-1] for result in picture.results.values()))
        margin = 0.06 * last
        names_share = _LETTER * max(map(len, picture.results))
        room = (last - 1 + 2 * margin) * names_share / (1 - names_share)
        set_range(self._plot.x_range, (1 - margin, last + margin + room))
        self._plot.xaxis[0].ticker.ticks = list(range(1, last + 1, 1 + last // 9))
        lines: list[tuple[Any, ...]] = []
        points: list[tuple[Any, ...]] = []
        ends = []
        top = self._fit_range([v for row in variances.values() for v in row]) if results else 0
        for name, values in variances.items():
            colour, heights = METHOD_COLOURS[name], np.minimum(values, top).tolist()
            iterations = list(results[name].iterations)
            ends.append((heights[-1], name, colour))
            if iterations == [0]:
                lines.append(([0, last], heights * 2, colour))
                iterations = [last]
            else:
                lines.append((iterations, heights, colour))
            for x, y, variance in zip(iterations, heights, values, strict=True):
                marker = "x" if variance > top else METHOD_MARKERS[name]
                points.append((x, y, colour, marker, name, _variance_text(variance)))
        names = [(last + margin, y, colour, name) for y, name, colour in self._apart(ends)]
        for target, rows in ((self._lines, lines), (self._points, points), (self._names, names)):
            target.data = _columns(target.data, rows)

    def _apart(self, labels: list[tuple[float, str, str]]) -> Iterator[tuple[float, str, str]]:
        """The labels from the top down, each moved below the last where they would overlap."""
        line = (self._range.end / self._range.start) ** 0.055
        ceiling = np.inf
        for height, name, colour in sorted(labels, reverse=True):
            ceiling = min(height, ceiling / line)
            yield ceiling, name, colour

    def _fit_range(self, variances: list[float]) -> float:
        """Fit the axis to the finite variances, and return the height of the others."""
        finite = [value for value in variances if np.isfinite(value)] or [1.0]
        low, high = np.log10(min(finite)), np.log10(max(finite))
        pad = max(0.1 * (high - low), 0.4)
        set_range(self._plot.y_range, (10 ** (low - pad), 10 ** (high + 2 * pad)))
        return float(10 ** (high + 1.3 * pad))


def _variance_text(variance: float) -> str:
    if np.isinf(variance):
        return "diverged"
    return "zero, to rounding" if variance <= _VARIANCE_FLOOR else brief(variance)


def _squeezed(error: ArrayLike) -> Array:
    """Linear near zero and logarithmic beyond, so that errors of every size share one axis."""
    return np.asarray(np.arcsinh(np.asarray(error) / _LINEAR_BELOW))


class ReplicatesPlot:
    def __init__(self) -> None:
        self._plot = plot = fixed_figure("log Ẑ − exact log Z (log scale)", "", name="replicates")
        ticks = [-100, -1, -0.01, 0, 0.01, 1, 100]
        places = _squeezed(ticks).round(3).tolist()
        labels = {x: f"{tick:g}".replace("-", "−") for x, tick in zip(places, ticks, strict=True)}
        plot.xaxis[0].update(ticker=FixedTicker(ticks=places), major_label_overrides=labels)
        plot.xgrid[0].ticker = plot.xaxis[0].ticker
        plot.yaxis[0].ticker = self._rows = FixedTicker(ticks=[])
        plot.ygrid.visible = False
        edge = float(_squeezed(3 * FAR_OFF))
        set_range(plot.x_range, (-edge, edge))
        self._exact = Span(location=0, dimension="height", **EXACT_LINE)
        plot.add_layout(self._exact)
        self._points = source("x", "y", "colour", "marker", "text")
        points = plot.scatter(
            "x", "y", color="colour", marker="marker", source=self._points, size=6, fill_alpha=0.55
        )
        plot.add_tools(HoverTool(tooltips=[("log Ẑ", "@text")], renderers=[points]))
        self.card = plot_card(
            plot,
            "Each run's error",
            "Nearer zero is better. × at the edge: diverged.",
            "Replicate",
            min_height=170,
        )

    def draw(self, picture: Picture) -> None:
        points: list[tuple[Any, ...]] = []
        reference = picture.reference
        for row, (name, result) in enumerate(picture.results.items()):
            errors = np.nan_to_num(result.log_z - reference, nan=-FAR_OFF).clip(-FAR_OFF, FAR_OFF)
            heights = row + 0.56 * ((np.arange(len(errors)) * _GOLDEN + 0.5) % 1 - 0.5)
            markers = np.where(picture.diverged(result.log_z), "x", "circle").tolist()
            colours = [METHOD_COLOURS[name]] * len(errors)
            texts = map(log_z_text, result.log_z)
            points += zip(_squeezed(errors), heights, colours, markers, texts, strict=True)
        self._points.data = _columns(self._points.data, points)
        names = dict(enumerate(picture.results))
        self._rows.ticks = list(names)
        self._plot.yaxis[0].major_label_overrides = names
        set_range(self._plot.y_range, (len(names) - 0.5, -0.5))
        if picture.answer is not None:  # until then the last label stays, to spare a flicker
            self._exact.visible = picture.exact is not None
            against = "exact log Z" if picture.exact else f"median of {picture.best or 'the best'}"
            self._plot.xaxis[0].axis_label = f"log Ẑ − {against} (log scale)"
