"""What the Explore plots share: short tick labels, and the time cursor."""

from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.models import CustomJSTickFormatter, Range1d
from bokeh.models.annotations import Span

from twistlab.app.components.explorer.figures import fixed_figure, set_range
from twistlab.app.components.explorer.settings import Cursor
from twistlab.app.style.palette import ACCENT
from twistlab.engine.support import Array


def time_steps(length: int) -> Array:
    return np.arange(1, length + 1, dtype=np.int32)


def short_ticks() -> CustomJSTickFormatter:
    """Labels such as 2e5, where Bokeh's 2.000e+5 would take a third of a small plot."""
    code = """
        const size = Math.abs(tick), rounded = Number(tick.toPrecision(12))
        const plain = size === 0 || (size >= 1e-3 && size < 1e5)
        const text = plain ? String(rounded) : rounded.toExponential()
        return text.replace("+", "").replaceAll("-", "−")
    """
    return CustomJSTickFormatter(code=code)


class TimeAxis:
    """One time range and one cursor for several figures. A click on any moves the cursor."""

    def __init__(self, cursor: Cursor) -> None:
        self._cursor = cursor
        self._length = 1
        self._range = Range1d(start=0.5, end=100.5)
        self._line = Span(location=cursor.t, dimension="height", line_color=ACCENT, line_width=1.5)

    def figure(self, y_label: str, moves_cursor: bool = True, **options: Any) -> Any:
        plot = fixed_figure("time t", y_label, x_range=self._range, **options)
        plot.xaxis[0].ticker.min_interval = 1
        plot.add_layout(self._line)
        if moves_cursor:
            plot.on_event(Tap, self._on_tap)
        return plot

    def show_cursor(self, shown: bool) -> None:
        self._line.visible = shown

    def draw(self, length: int) -> None:
        self._length = length
        set_range(self._range, (0.5, length + 0.5))
        self._line.location = min(self._cursor.t, length)

    def _on_tap(self, event: Any) -> None:
        if event.x is not None:
            self._cursor.t = min(max(round(event.x), 1), self._length)
