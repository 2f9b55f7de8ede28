"""The Diagnose page: what each action of the visitor sets going."""

from functools import partial
from typing import Any

import panel as pn

from twistlab.app.components.context import Context, Screen
from twistlab.app.components.desk.desk import Desk
from twistlab.app.components.sheet import Sheet
from twistlab.app.components.sidebar import Sidebar
from twistlab.app.datasets import PRESETS
from twistlab.app.pages.diagnose import forms
from twistlab.app.pages.diagnose.board import DiagnoseBoard
from twistlab.app.pages.diagnose.jobs import DiagnoseJobs
from twistlab.app.pages.diagnose.settings import DATA, FILTER, DiagnoseSettings
from twistlab.app.report.html import report_html
from twistlab.app.report.records import findings_csv, steps_csv
from twistlab.app.tables import Dataset
from twistlab.app.work.pool import Priority
from twistlab.engine import InputError
from twistlab.engine.inference.maximum_likelihood import MaximumLikelihood

_DOWNLOADS = {
    "report": ("diagnosis.html", report_html),
    "steps": ("diagnosis-steps.csv", steps_csv),
    "findings": ("diagnosis-findings.csv", findings_csv),
}


def build(context: Context) -> Screen:
    page = DiagnosePage(context)
    return Screen(page.desk.above(page.board.column), [page.sidebar])


class DiagnosePage:
    """A control's action `name` calls `_on_name(argument)`, here or else on the desk."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.settings = settings = DiagnoseSettings(context.models)
        problems = settings.read(context.query)
        self.board = DiagnoseBoard(self._act)
        self.desk = desk = Desk(context, settings, verb="Diagnose", always_choose=True)
        self._fitting = Sheet(self._act, margin=(6, 0))
        self.sidebar = Sidebar(
            settings,
            {
                "Data": (*DATA, *desk.controls),
                "Model": ("model", "parameters", self._fitting),
                "Your filter": FILTER,
            },
        )
        self._jobs = DiagnoseJobs(context, settings, self.board)
        self._fit_notes: tuple[str, ...] = ()
        self._working = context.latest(self.board.show_failure)
        self._opening_fit = context.latest(self._refuse_fit)
        self._saving = context.latest()
        if problems:
            desk.warn("About this link", " ".join(problems))
        settings.param.watch(self._restart, list(settings.param))
        if settings.has_data:
            self._restart()
        else:
            self._clear()

    def _restart(self, *_events: Any) -> None:
        self._jobs.report = None
        self._opening_fit.cancel()
        self._working.start(self._diagnose)

    def _clear(self) -> None:
        self._jobs.source, self._fitting.html = None, ""
        self.board.show_welcome(self.settings.awaited is None)

    async def _diagnose(self) -> None:
        context, settings = self._context, self.settings
        notes, self._fit_notes = self._fit_notes, ()
        async with context.drawing():
            context.set_query(settings.query())
            if not settings.has_data:
                self._clear()
        if not settings.has_data:
            return
        source, file = await self._jobs.load(), settings.file_in_use
        table = source.table
        async with context.drawing():
            self.board.show_table(source, file, table.notes)
            self.board.show_busy(f"Diagnosing {table.name}", "", "Starting", 0)
            self._fitting.html = forms.fit_button(notes)
        dataset = await self._jobs.dataset()
        async with context.drawing():
            unused = len(table.columns) - len(dataset.columns) - len(settings.covariates or ())
            left = [f"{unused} series are not in use: choose the columns on the left."]
            self.board.show_table(source, file, [*dataset.notes, *left * (unused > 1)])
            self.sidebar.model.scale_to(dataset.values)
        await self._jobs.diagnose(dataset)

    async def _open_fit(self) -> None:
        """The diagnosis is interrupted only once the fit has been accepted."""
        dataset = await self._jobs.dataset()
        self._working.start(partial(self._fit, dataset, await self._jobs.open_fit(dataset)))

    def _refuse_fit(self, message: str) -> None:
        self.desk.warn("The parameters were not fitted", message, passing=True)

    async def _fit(self, dataset: Dataset, search: MaximumLikelihood) -> None:
        try:
            fit = await self._jobs.fit(dataset, search)
        except InputError as error:
            async with self._context.drawing():
                self._restart()
                self._refuse_fit(str(error))
            return
        async with self._context.drawing():
            self.settings.take_fit(fit.model)
            self._fit_notes = (
                f"Fitted by maximum likelihood: log Z = {fit.log_z:.2f}.",
                *fit.notes,
            )
            self._restart()

    async def _download(self, kind: str) -> None:
        name, write = _DOWNLOADS[kind]
        text = await self._context.compute(write, self._jobs.report, priority=Priority.DETAIL)
        self.board.banner.download(name, text)

    def _act(self, action: str, argument: str) -> None:
        with pn.io.hold():
            getattr(self, f"_on_{action}", partial(self.desk.act, action))(argument)

    def _on_example(self, key: str) -> None:
        if key in PRESETS:
            self.settings.choose("preset", key)

    def _on_demean(self, _: str) -> None:
        self.settings.demean = True

    def _on_fit(self, _: str) -> None:
        if self._jobs.source is not None:
            self._opening_fit.start(self._open_fit)

    def _on_apply(self, _: str) -> None:
        report = self._jobs.report
        if report is not None and report.diagnosis.recommendation is not None:
            self.settings.choose_method(report.diagnosis.recommendation.method)

    def _on_step(self, time: str) -> None:
        self.board.show_step(int(time))

    def _on_series(self, index: str) -> None:
        self.board.show_series(int(index))

    def _on_download(self, kind: str) -> None:
        if self._jobs.report is not None:
            self._saving.start(partial(self._download, kind))
