"""The page's long jobs, and what it shows while they run."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from twistlab.app.components.context import Context
from twistlab.app.components.explorer.limits import check_work
from twistlab.app.pages.diagnose import forms
from twistlab.app.pages.diagnose.board import DiagnoseBoard
from twistlab.app.pages.diagnose.settings import DiagnoseSettings
from twistlab.app.report.report import Report
from twistlab.app.tables import Dataset
from twistlab.app.work.pool import Priority
from twistlab.app.workspace.recipe import Recipe, Setup
from twistlab.app.workspace.sources import Simulated, Source
from twistlab.engine import InputError, Method, Model, States, estimate_states
from twistlab.engine.diagnosis import (
    Case,
    Diagnosis,
    DiagnosisJob,
    ModelRanking,
    ParameterFit,
    check_size,
    open_case,
)
from twistlab.engine.inference import FitProblem, MaximumLikelihood
from twistlab.engine.methods import learner, training_passes
from twistlab.engine.model_search import ModelSearch
from twistlab.engine.models import can_be_twisted
from twistlab.engine.support import Driver

#: The states of more values than this are estimated only on request.
_UNASKED_VALUES = 20_000


class DiagnoseJobs:
    def __init__(self, context: Context, settings: DiagnoseSettings, board: DiagnoseBoard) -> None:
        self._context, self._settings, self._board = context, settings, board
        #: The diagnosis as far as it has got, while it matches the settings.
        self.report: Report | None = None
        self.states: States | None = None
        #: The table on show.
        self.source: Source | None = None
        #: The models that were tried on the data, so far.
        self.ranking: ModelRanking | None = None

    async def load(self) -> Source:
        """Simulates only what is new, and within the limits."""
        settings, source = self._settings, self._settings.source()
        if not isinstance(source, Simulated):
            self.source = source
        elif self.source is None or self.source.code != source.outline().code:
            check_size(*settings.recipe().size(), settings.chosen_method())
            self.source = await self._context.compute(source.load, priority=Priority.PICTURE)
        return self.source

    async def dataset(self) -> Dataset:
        return await self._context.compute(self._recipe().dataset, priority=Priority.PICTURE)

    async def find_model(self) -> ModelRanking:
        """On the file's own values, whatever transform is in use."""
        context, recipe = self._context, self._recipe()
        raw = replace(recipe.selection, transform="none", demean=False)
        search = await context.compute(
            _search_on,
            replace(recipe, selection=raw),
            self._settings.seed,
            priority=Priority.PICTURE,
        )
        title, shown = f"Finding a model for {recipe.source.outline().table.name}", ""
        async for _ in context.follow(driver := Driver(search), Priority.DETAIL):
            if driver.activity != shown:
                self.ranking = search.ranking() if search.has_ranking else None
                async with context.drawing():
                    self._board.show_trying(title, self.ranking, *_status(driver))
                shown = driver.activity
        self.ranking = driver.result
        return driver.result

    async def diagnose(
        self,
        dataset: Dataset,
        method: Method | None,
        fitted: bool | ParameterFit | ModelRanking,
        on_findings: Callable[[Report], None],
    ) -> None:
        """`on_findings` is called while drawing, each time that the report has grown."""
        context, settings, board = self._context, self._settings, self._board
        case = await context.compute(
            open_case,
            *(settings.chosen_model(), dataset, method, settings.target_sd, settings.seed),
            *(dataset.columns, dataset.dates, fitted),
            priority=Priority.PICTURE,
        )
        driver, shown = Driver(job := DiagnosisJob(case)), ""

        async def show(diagnosis: Diagnosis) -> Report:
            report = Report.of(self._recipe(), settings.models, dataset, diagnosis)
            async with context.drawing():
                if self.report is None:
                    board.show_findings(report)
                on_findings(report)
                self.report = report
                if driver.is_finished:
                    board.show_recommendation(report)
                    board.show_twist_status("Training…")
                else:
                    board.show_search(report, *_status(driver))
            return report

        async for _ in context.follow(driver, Priority.DETAIL):
            if driver.activity == shown:
                continue
            shown = driver.activity
            if job.so_far is not None:
                await show(job.so_far)
                continue
            async with context.drawing():
                board.show_busy(*self._heading("Diagnosing", dataset), *_status(driver))
        await self._train_twists(job.case, await show(driver.result))

    async def estimate_states(self, report: Report, asked: bool) -> None:
        """A forecast that cannot be made costs the states nothing."""
        context, model, ahead = self._context, report.diagnosis.model, self._settings.forecast
        self.states, notes = None, []
        waits = not asked and len(report.dataset.values) * model.dimension > _UNASKED_VALUES
        async with context.drawing():
            text = "The series is long, so this may take minutes." if waits else "Estimating…"
            self._board.show_states(None, forms.states_controls(ahead, [text], "estimate" * waits))
        if waits:
            return
        for steps in dict.fromkeys((ahead, 0)):
            try:
                arguments = model, report.dataset, steps, self._settings.seed
                self.states = await context.compute(_states, *arguments, priority=Priority.DETAIL)
                break
            except InputError as error:
                notes = [str(error)]
        notes += self.states.notes if self.states else ()
        controls = forms.states_controls(ahead, notes, "download" * bool(self.states))
        async with context.drawing():
            self._board.show_states(self.states, controls)

    async def open_fit(self, dataset: Dataset) -> FitProblem:
        """Draws nothing, so a refusal leaves the page as it was."""
        arguments = self._settings.chosen_model(), dataset, (), self._settings.seed
        return await self._context.compute(FitProblem, *arguments, priority=Priority.PICTURE)

    async def fit(self, dataset: Dataset, problem: FitProblem) -> ParameterFit:
        heading = self._heading("Fitting the parameters to", dataset)
        async for _ in self._context.follow(driver := Driver(MaximumLikelihood(problem))):
            async with self._context.drawing():
                self._board.show_busy(*heading, *_status(driver))
        return driver.result

    def _recipe(self) -> Recipe:
        settings = self._settings
        return Recipe(
            settings.chosen_model(), self.source or settings.source(), settings.selection()
        )

    async def _train_twists(self, case: Case, report: Report) -> None:
        """Those of the filter under examination, if it has any, and those of guarded."""
        if not can_be_twisted(case.model):
            async with self._context.drawing():
                self._board.show_twist_status(
                    "A transition that can only be simulated has no twists."
                )
            return
        diagnosis, careful = report.diagnosis, learner(case.model, "guarded", 3, 256)
        labels = [report.dataset.label(t) for t in diagnosis.steps]
        setup = Setup(case.model, case.observations, case.names, labels)
        methods = {careful.name: careful}
        with suppress(InputError):  # too large to record
            check_work(setup.model, setup.length, [case.method], 1)
            if training_passes(case.method):
                methods[case.method.name] = case.method
        named = [t for finding in diagnosis.findings for t in finding.times]
        time = [*named, *(t for t, _ in diagnosis.worst_steps), diagnosis.steps.start][0]
        problem = ""
        try:
            await self._board.twist.run(
                self._context, setup, [*methods.values()][::-1], time - case.offset, case.seed
            )
        except InputError as error:
            problem = str(error)
        async with self._context.drawing():
            self._board.show_twist_status(problem)

    def _heading(self, doing: str, dataset: Dataset) -> tuple[str, str]:
        length, count = dataset.values.shape
        size = f"{length:,} steps of {count} series, under the {self._settings.model} model."
        return f"{doing} {dataset.name}", size


def _search_on(recipe: Recipe, seed: int) -> ModelSearch:
    return ModelSearch.of(recipe.select(), seed)


def _states(model: Model, dataset: Dataset, forecast: int, seed: int) -> States:
    return estimate_states(model, dataset, forecast=forecast, seed=seed)


def _status(driver: Driver[Any]) -> tuple[str, float]:
    return driver.activity, driver.job.pace.percent / 100
