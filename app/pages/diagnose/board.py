"""The Diagnose page's cards."""

from collections.abc import Collection
from typing import Any

import panel as pn
from bokeh.events import Tap
from bokeh.models.annotations import Span

from twistlab.app import plots
from twistlab.app.components.cards import card
from twistlab.app.components.explorer.twist_view import TwistView
from twistlab.app.components.sheet import Act, Sheet
from twistlab.app.pages.diagnose import forms
from twistlab.app.plots.diagnosis import suspect
from twistlab.app.plots.house_style import stacked
from twistlab.app.report import markup
from twistlab.app.report.report import Report, caption
from twistlab.app.style import web_source
from twistlab.app.style.palette import ACCENT
from twistlab.app.workspace.sources import DataFile, Source

_PLOT_HEIGHTS = (120, 90, 130)


class DiagnoseBoard:
    def __init__(self, act: Act) -> None:
        self.banner = Sheet(act, forms.welcome())
        self.twist: Any = TwistView(height=360)
        self._report: Report | None = None
        self._act = act
        self._cursor = Span(dimension="height", line_color=ACCENT, line_width=1.5, level="underlay")
        self._findings, self._advice, self._series, self._steps, self._preview = (
            Sheet(act) for _ in range(5)
        )
        self._timeline = pn.Column(sizing_mode="stretch_width", margin=0)
        self._where: Any = card(
            "Where it fails", self._series, self._timeline, self._steps, saves=True
        )
        words = [card("Findings, worst first", self._findings), card("What to run", self._advice)]
        grid = pn.Column(
            _stack(self._where, self.twist.card),
            _stack(*words, css_classes=["words"]),
            sizing_mode="stretch_width",
            margin=0,
            stylesheets=[web_source("layout.css")],
        )
        self._grid = _stack(grid, visible=False)  # the grid's own `display` would defeat `visible`
        self._data: Any = card("", self._preview, visible=False)
        self.column = _stack(self.banner, self._grid, self._data)
        self.twist.cursor.param.watch(self._follow_cursor, "t")

    def show_welcome(self, wanted: bool) -> None:
        """There are no data. While a file is on its way, the welcome is not `wanted` either."""
        self._report, self.banner.html = None, forms.welcome() if wanted else ""
        self._grid.visible = self._data.visible = False

    def show_table(self, source: Source, file: DataFile | None, notes: Collection[str]) -> None:
        table = source.table
        size = f"{len(table.values):,} rows, {len(table.columns):,} series. {source.credit}"
        self._data[0].param.update(title=f"{table.name}, as read", help=size)
        self._preview.html = forms.preview(table, file, notes)
        self._data.visible = True

    def show_busy(self, title: str, text: str, activity: str, done: float) -> None:
        self.banner.html = markup.banner("busy", title, text, forms.progress(activity, done))
        self._grid.styles = {"opacity": "0.35", "pointer-events": "none"}

    def show_failure(self, message: str) -> None:
        self.banner.html = markup.banner("error", "These settings cannot be diagnosed", message)
        self._grid.visible = False

    def show_findings(self, report: Report) -> None:
        self._report = report
        self._findings.html = markup.findings(report, live=True)
        self._steps.html = markup.worst_steps(report, live=True)
        self._where[0].title = report.timeline_title
        self.show_series(report.dataset.columns.index(suspect(report.diagnosis)))
        self._cursor.visible = False
        self.show_twist_status("Waiting for the diagnosis.")
        self._grid.param.update(visible=True, styles={"opacity": "1", "pointer-events": "auto"})

    def show_search(self, report: Report, activity: str, done: float) -> None:
        self.banner.html = markup.verdict(report.diagnosis, forms.progress(activity, done))
        self._advice.html = markup.paragraphs(["Looking for the cheapest filter that will do…"])

    def show_recommendation(self, report: Report) -> None:
        self.banner.html = markup.verdict(report.diagnosis, forms.downloads())
        self._advice.html = markup.recommendation(report, live=True)

    def show_series(self, series: int) -> None:
        report = self._report
        if report is None or not 0 <= series < len(report.dataset.columns):
            return
        name = report.dataset.columns[series]
        figures = stacked(plots.timeline(report.diagnosis, name), _PLOT_HEIGHTS)
        for figure in figures:
            figure.add_layout(self._cursor)
            figure.on_event(Tap, lambda event: self._act("step", str(round(event.x or 0))))
        self._timeline[:] = [
            pn.pane.Bokeh(f, sizing_mode="stretch_width", margin=0) for f in figures
        ]
        self._where[0].help = f"{caption(name)} Click for a twist."
        self._series.html = forms.series_picker(report.dataset.columns, series)
        self.twist.cursor.coordinate = series + 1

    def show_step(self, time: int) -> None:
        if self._report is not None:
            steps = self._report.diagnosis.steps
            self.twist.cursor.t = min(max(time - steps.start + 1, 1), len(steps))

    def show_twist_status(self, message: str) -> None:
        """Fades the twist view. An empty message brings it back."""
        self.twist.card.styles = self.twist.card.styles | {"opacity": "0.45" if message else "1"}
        if message:
            self.twist.card[0].param.update(title="The twist", help=message)
        else:
            self._follow_cursor()

    def _follow_cursor(self, *_events: Any) -> None:
        if self._report is not None:
            location = self._report.diagnosis.steps.start + self.twist.cursor.t - 1
            self._cursor.update(location=location, visible=True)


def _stack(*parts: Any, **options: Any) -> pn.Column:
    sheet = web_source("stack.css")
    return pn.Column(*parts, sizing_mode="stretch_width", margin=0, stylesheets=[sheet], **options)
