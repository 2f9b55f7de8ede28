"""What the Explore plots share: ranges set by hand, sources, and the time cursor."""

from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.models import ColumnDataSource, CustomJSTickFormatter, Range1d
from bokeh.models.annotations import Span
from numpy.typing import ArrayLike

from twistlab.app.explore.settings import Cursor
from twistlab.app.web.figures import new_figure
from twistlab.app.web.palette import ACCENT


def source(*columns: str) -> Any:
    """An empty data source. Bokeh's stubs reject valid uses, hence the `Any` here and below."""
    return ColumnDataSource({name: [] for name in columns})


def fixed_figure(x_label: str, y_label: str, **options: Any) -> Any:
    """A figure whose ranges never follow its data, so that a diverged run cannot flatten it."""
    ranges = {"x_range": Range1d(start=0, end=1), "y_range": Range1d(start=0, end=1)}
    plot: Any = new_figure(x_label, y_label, syncable=False, **ranges | options)
    for axis in (*plot.xaxis, *plot.yaxis):
        axis.ticker.desired_num_ticks = 4
    return plot


def short_ticks() -> CustomJSTickFormatter:
    """Labels such as 2e5, where Bokeh's 2.000e+5 would take a third of a small plot."""
    code = """
        const size = Math.abs(tick), rounded = Number(tick.toPrecision(12))
        const plain = size === 0 || (size >= 1e-3 && size < 1e5)
        const text = plain ? String(rounded) : rounded.toExponential()
        return text.replace("+", "").replaceAll("-", "−")
    """
    return CustomJSTickFormatter(code=code)


def padded(values: ArrayLike, margin: float = 0.06) -> tuple[float, float]:
    """A range that holds the values of any sensible size, and is never empty."""
    flat = np.ravel(values)
    flat = flat[np.abs(flat) < 1e150]
    if not len(flat):
        return -1.0, 1.0
    low, high = float(flat.min()), float(flat.max())
    pad = max(margin * (high - low), 1e-12 * abs(high)) if high > low else abs(high) / 10 or 1.0
    return low - pad, high + pad


def set_range(axis_range: Any, ends: tuple[float, float]) -> None:
    axis_range.update(start=ends[0], end=ends[1])


class TimeAxis:
    """One time range and one cursor for several figures. A click on any moves the cursor."""

    def __init__(self, cursor: Cursor) -> None:
        self._cursor = cursor
        self._length = 1
        self._range = Range1d(start=0.5, end=100.5)
        self._line = Span(location=cursor.t, dimension="height", line_color=ACCENT, line_width=1.5)

    def figure(self, y_label: str, **options: Any) -> Any:
        plot = fixed_figure("time t", y_label, x_range=self._range, **options)
        plot.xaxis[0].ticker.min_interval = 1
        plot.add_layout(self._line)
        plot.on_event(Tap, self._on_tap)
        return plot

    def draw(self, length: int) -> None:
        self._length = length
        set_range(self._range, (0.5, length + 0.5))
        self._line.location = min(self._cursor.t, length)

    def _on_tap(self, event: Any) -> None:
        if event.x is not None:
            self._cursor.t = min(max(round(event.x), 1), self._length)
