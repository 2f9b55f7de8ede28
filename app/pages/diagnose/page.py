"""The Diagnose page: what each action of the visitor sets going."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import panel as pn
from param.parameterized import batch_call_watchers

from twistlab.app.components.context import Context, Screen
from twistlab.app.components.own_file.controls import FileControls
from twistlab.app.components.sidebar import Sidebar
from twistlab.app.components.widgets.sheet import Sheet
from twistlab.app.datasets import PRESETS
from twistlab.app.pages.diagnose import forms
from twistlab.app.pages.diagnose.board import DiagnoseBoard
from twistlab.app.pages.diagnose.jobs import DiagnoseJobs
from twistlab.app.pages.diagnose.settings import DATA, FILTER, DiagnoseSettings
from twistlab.app.report.html import report_html
from twistlab.app.report.records import findings_csv, steps_csv
from twistlab.app.report.report import Report
from twistlab.app.report.states import states_csv
from twistlab.app.tables import Dataset
from twistlab.app.work.pool import Priority
from twistlab.app.workspace.curing import apply_cure
from twistlab.app.workspace.parameter_text import parse_value
from twistlab.engine import InputError, Method
from twistlab.engine.diagnosis import Cure, ModelRanking, ParameterFit
from twistlab.engine.inference import FitProblem

_DOWNLOADS = {
    "report": ("diagnosis.html", report_html),
    "steps": ("diagnosis-steps.csv", steps_csv),
    "findings": ("diagnosis-findings.csv", findings_csv),
}
#: A visitor who sets one of these has taken the choice of model in hand.
_OF_THE_MODEL = {"model", "parameters", "transform", "demean", "drop"}
_OF_THE_DATA = {"own", "preset", "columns", "covariates", "start", "end", "gaps", "T", "data_seed"}


def build(context: Context) -> Screen:
    page = DiagnosePage(context)
    return Screen(page.file_controls.above(page.board.column), [page.sidebar])


class DiagnosePage:
    """A control's action `name` calls `_on_name(argument)`, here or on its `FileControls`."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.settings = settings = DiagnoseSettings(context.models)
        problems = settings.read(context.query)
        self.board = DiagnoseBoard(self._act)
        self.file_controls = file_controls = FileControls(
            context, settings, verb="Diagnose", always_choose=True
        )
        self._fitting = Sheet(self._act, margin=(6, 0))
        self.sidebar = Sidebar(
            settings,
            {
                "Data": (*DATA, *file_controls.controls),
                "Model": ("model", "parameters", self._fitting),
                "Your filter": FILTER,
            },
        )
        self._jobs = DiagnoseJobs(context, settings, self.board)
        #: The last fit made here, and the `settings.fit` that it gave.
        self._last_fit: tuple[object, ParameterFit | ModelRanking | None] = None, None
        self._undo: list[tuple[str, dict[str, Any], Any]] = []
        #: The default filter, and the one that stands in for it with the model that was found.
        self._stand_in: tuple[Method, Method] | None = None
        self._is_acting = False  # whether it is the page that changes the settings
        self._working = context.latest(self.board.show_failure)
        self._opening_fit = context.latest(self._refuse_fit)
        self._estimating, self._saving = context.latest(), context.latest()
        if problems:
            file_controls.warn("About this link", " ".join(problems))
        settings.param.watch(self._follow, list(settings.param))
        if settings.has_data:
            self._restart()
        else:
            self._clear()

    # Following the settings.

    def _follow(self, *events: Any) -> None:
        changed = {event.name for event in events}
        if changed & _OF_THE_DATA:
            self._jobs.ranking = None
        if self._is_acting:
            return
        if changed & {"own", "preset"}:
            self._undo.clear()
        elif changed & _OF_THE_MODEL and not changed & _OF_THE_DATA:
            with self._acting():
                self.settings.model_is_chosen = True
        self._restart()

    @contextmanager
    def _acting(self) -> Iterator[None]:
        """Change the settings, and leave it to the caller to start what follows."""
        self._is_acting = True
        try:
            with batch_call_watchers(self.settings):
                yield
        finally:
            self._is_acting = False
        self._context.set_query(self.settings.query())

    def _restart(self, fit: bool = False, search: bool = False) -> None:
        self._jobs.report = self._jobs.states = None
        self._opening_fit.cancel()
        self._estimating.cancel()
        self._working.start(partial(self._work, fit, search))

    def _clear(self) -> None:
        self._jobs.source, self._fitting.html = None, ""
        self.board.show_welcome(self.settings.awaited is None)

    # The work: find a model or fit one if that is wanted, then diagnose.

    async def _work(self, fit: bool, search: bool) -> None:
        context, settings, board = self._context, self.settings, self.board
        async with context.drawing():
            context.set_query(settings.query())
            label = self._undo[-1][0] if self._undo else ""
            board.applied.param.update(html=forms.applied(label), visible=bool(label))
            if not settings.has_data:
                self._clear()
        if not settings.has_data:
            return
        source, file = await self._jobs.load(), settings.file_in_use
        table = source.table
        async with context.drawing():
            board.show_table(source, file, table.notes)
            board.show_busy(f"Diagnosing {table.name}", "", "Starting", 0)
            self._fitting.html = forms.fit_buttons(settings.can_search)
        if search or (settings.wants_a_model and not fit):
            await self._find_model()
        dataset = await self._jobs.dataset()
        async with context.drawing():
            unused = len(table.columns) - len(dataset.columns) - len(settings.covariates or ())
            left = [f"{unused} series are not in use: choose the columns on the left."]
            board.show_table(source, file, [*dataset.notes, *left * (unused > 1)])
            self.sidebar.model.scale_to(dataset.values)
        await (self._fit(dataset) if fit else self._diagnose(dataset))

    async def _find_model(self) -> None:
        try:
            ranking = await self._jobs.find_model()
        except InputError as error:
            async with self._context.drawing():
                self.file_controls.warn("No model was chosen", str(error), passing=True)
            return
        async with self._context.drawing():
            self._take_candidate(ranking, 0)
            self._last_fit = self.settings.fit, ranking

    def _take_candidate(self, ranking: ModelRanking, place: int) -> None:
        with self._acting():
            if self._stand_in and self._stand_in[1] == self.settings.chosen_method():
                self.settings.choose_method(self._stand_in[0])
            self.settings.param.update(transform="none", demean=False)
            self.settings.take_candidate(ranking.candidates[place], ranking)

    async def _fit(self, dataset: Dataset, problem: FitProblem | None = None) -> None:
        try:
            fit = await self._jobs.fit(dataset, problem or await self._jobs.open_fit(dataset))
        except InputError as error:
            async with self._context.drawing():
                self._refuse_fit(str(error))
        else:
            async with self._context.drawing():
                with self._acting():
                    self.settings.take_fit(fit.model)
                self._last_fit = self.settings.fit, fit
        await self._diagnose(dataset)

    def _refuse_fit(self, message: str) -> None:
        self.file_controls.warn("The parameters were not fitted", message, passing=True)

    def _fitted(self) -> bool | ParameterFit | ModelRanking:
        """What the parameters came from. True if they were fitted elsewhere, as before a reload."""
        settings, (made_for, found) = self.settings, self._last_fit
        return settings.is_fitted() and (found if made_for == settings.fit and found else True)

    async def _diagnose(self, dataset: Dataset) -> None:
        settings, fitted = self.settings, self._fitted()
        any_filter = isinstance(fitted, ModelRanking) and settings.has_default_filter
        method = None if any_filter else settings.chosen_method()
        await self._jobs.diagnose(dataset, method, fitted, self._show_more)

    def _show_more(self, report: Report) -> None:
        jobs, examined = self._jobs, report.diagnosis.trial.method
        if jobs.report is None:
            self._estimating.start(partial(jobs.estimate_states, report, False))
            if examined.name != self.settings.method:  # bootstrap failed, and gave way
                self._stand_in = self.settings.chosen_method(), examined
                with self._acting():
                    self.settings.choose_method(examined)
        jobs.ranking = report.diagnosis.ranking or jobs.ranking
        self._show_ranking()

    def _show_ranking(self) -> None:
        in_use = isinstance(self._fitted(), ModelRanking)
        accept = "Accept this model" * (not self.settings.model_is_chosen)
        self.board.show_ranking(self._jobs.ranking, accept if in_use else "Use this model")

    # The visitor's actions.

    def _act(self, action: str, argument: str) -> None:
        with pn.io.hold():
            getattr(self, f"_on_{action}", partial(self.file_controls.act, action))(argument)

    def _remember(self, label: str) -> None:
        self._undo.append((label, self.settings.snapshot(), (self._last_fit, self._jobs.ranking)))

    def _apply(self, cure: Cure) -> None:
        if (report := self._jobs.report) is None:
            return
        self._remember(cure.label)
        with self._acting():
            if cure.leave_out is not None:
                self.file_controls.act("leave_out", cure.leave_out)
            apply_cure(cure, report.dataset, self.settings)
            # The cure is for this model, so no search may take it away.
            self.settings.model_is_chosen |= not (cure.fit or self.settings.is_fitted())
        self._restart(cure.fit, cure.model == "auto")

    def _on_cure(self, which: str) -> None:
        finding, place = map(int, which.split())
        findings = self._jobs.report.diagnosis.findings if self._jobs.report else ()
        for cure in findings[finding].cures[place : place + 1] if finding < len(findings) else ():
            self._apply(cure)

    def _on_demean(self, _: str) -> None:
        self._apply(Cure(label="Demean", demean=True, fit=self.settings.is_fitted()))

    def _on_apply(self, _: str) -> None:
        report = self._jobs.report
        if report is not None and (advice := report.diagnosis.recommendation) is not None:
            self._apply(Cure(label=f"Use {advice.method.describe()}", method=advice.method))

    def _on_undo(self, _: str) -> None:
        if self._undo:
            _, snapshot, kept = self._undo.pop()
            with self._acting():
                self.settings.restore(snapshot)
            self._last_fit, self._jobs.ranking = kept
            self._restart()

    def _on_candidate(self, which: str) -> None:
        ranking, place, settings = self._jobs.ranking, int(which), self.settings
        if ranking is None or not 0 <= place < len(ranking.candidates):
            return
        if not place and isinstance(self._fitted(), ModelRanking):
            with self._acting():
                settings.model_is_chosen = True
            self._show_ranking()
            return
        if self._jobs.report is not None:
            self._remember(f"Use {ranking.candidates[place].describe()}")
        self._take_candidate(ranking, place)
        self._restart(fit=True)

    def _on_find(self, _: str) -> None:
        if self._jobs.source is not None and self.settings.can_search:
            self._remember("Find a model")
            self._restart(search=True)

    def _on_fit(self, _: str) -> None:
        if self._jobs.source is not None:
            self._opening_fit.start(self._open_fit)

    async def _open_fit(self) -> None:
        """The diagnosis is interrupted only once the fit has been accepted."""
        dataset = await self._jobs.dataset()
        problem = await self._jobs.open_fit(dataset)
        self._jobs.report = self._jobs.states = None
        self._estimating.cancel()
        self._working.start(partial(self._fit, dataset, problem))

    def _on_forecast(self, setting: str) -> None:
        try:
            steps = parse_value(self.settings.param.forecast, setting.partition("=")[2])
        except InputError as error:
            self._context.notify(str(error))
            return
        with self._acting():
            self.settings.forecast = steps
        self._on_states("")

    def _on_states(self, _: str) -> None:
        if self._jobs.report is not None:
            self._estimating.start(partial(self._jobs.estimate_states, self._jobs.report, True))

    def _on_example(self, key: str) -> None:
        if key in PRESETS:
            self.settings.choose("preset", key)

    def _on_step(self, time: str) -> None:
        self.board.show_step(int(time))

    def _on_series(self, index: str) -> None:
        self.board.show_series(int(index))

    def _on_download(self, kind: str) -> None:
        report, states = self._jobs.report, self._jobs.states
        if kind == "states" and states is not None:
            self._saving.start(partial(self._download, "states.csv", states_csv, states))
        elif kind in _DOWNLOADS and report is not None:
            whole = replace(report, states=states)
            self._saving.start(partial(self._download, *_DOWNLOADS[kind], whole))

    async def _download(self, name: str, write: Any, content: object) -> None:
        text = await self._context.compute(write, content, priority=Priority.DETAIL)
        self.board.banner.download(name, text)
