"""Figures in the house style. The shell recolours their axes and text with the theme.

Keep a figure for the whole visit and change its `ColumnDataSource`: rebuilding is far slower.
Give tooltips as a list of pairs, never as a template string, so that users' text stays text.
"""

from typing import Any

from bokeh.plotting import figure


def new_figure(x_label: str, y_label: str, **options: Any) -> figure:
    """A Bokeh figure that fills its card, without a toolbar. `options` go to `bokeh.figure`."""
    options |= {"x_axis_label": x_label, "y_axis_label": y_label}
    defaults: dict[str, Any] = {"tools": "", "sizing_mode": "stretch_both"}
    plot = figure(**defaults | options)
    style_figure(plot)
    return plot


def inked(renderer: Any) -> Any:
    """Draw this renderer in the theme's text colour, dark on light and light on dark."""
    renderer.glyph.tags = ["ink"]
    return renderer


def style_figure(plot: Any) -> None:
    plot.update(toolbar_location=None, outline_line_color=None, min_border=4, min_border_right=10)
    plot.output_backend = "canvas"  # HoloViews asks for WebGL, which is slower at these sizes
    for axis in plot.axis:
        axis.update(minor_tick_line_color=None, major_tick_out=2, major_tick_in=0)
        axis.update(axis_label_standoff=0, major_label_standoff=3)
    plot.yaxis.axis_label_standoff = 5
    for legend in plot.legend:
        legend.update(padding=2, margin=4)
    for grid in plot.grid:
        grid.syncable = False  # or the browser reports every colour that the theme sets


def style_holoviews(element: Any, **options: Any) -> Any:
    """A HoloViews element or overlay that looks like `new_figure` and fills its card."""
    hooks = [lambda plot, _element: style_figure(plot.state), *options.pop("hooks", ())]
    defaults = {"responsive": True, "show_grid": True, "title": "", "active_tools": []}
    return element.opts(backend="bokeh", hooks=hooks, **defaults | options)
