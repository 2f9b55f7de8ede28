"""The page's long jobs, cut into a worker's short tasks: the diagnosis and the fit."""

from dataclasses import replace

from twistlab.app.checking import check_dataset
from twistlab.app.diagnose import origins
from twistlab.app.diagnose.board import Board
from twistlab.app.diagnose.origins import Examined, Origin
from twistlab.app.diagnose.outcome import Outcome
from twistlab.app.diagnose.settings import Settings
from twistlab.app.explore.limits import MAX_RUN, particle_steps
from twistlab.app.explore.scene import Scene
from twistlab.app.tables import Dataset
from twistlab.app.web.context import Context
from twistlab.app.work.pool import Priority
from twistlab.engine import InputError
from twistlab.engine.diagnosis import ParameterFit
from twistlab.engine.diagnosis.case import Case, learner, open_case
from twistlab.engine.diagnosis.estimation import Estimation
from twistlab.engine.diagnosis.inquiry import Inquiry
from twistlab.engine.methods.settings import training_passes

_FIT_SECONDS = 1.5
#: A fit's progress shows as half done after this many likelihoods.
_USUAL_EVALUATIONS = 40


class Examiner:
    def __init__(self, context: Context, settings: Settings, board: Board) -> None:
        self._context, self._settings, self._board = context, settings, board
        #: The finished diagnosis, while it matches the settings.
        self.outcome: Outcome | None = None

    async def select(self, origin: Origin) -> Dataset:
        selection = self._settings.selection()
        return await self._context.compute(
            origins.select, origin.table, selection, priority=Priority.PICTURE
        )

    async def diagnose(self, origin: Origin, dataset: Dataset) -> None:
        context, settings, board = self._context, self._settings, self._board
        source = origin.source.selecting(settings.selection())
        await self._check(dataset)
        case = await context.compute(
            open_case,
            settings.chosen_model(),
            dataset.values,
            settings.chosen_method(),
            settings.target_sd,
            settings.seed,
            dataset.columns,
            dataset.dates,
            settings.is_fitted(),
            priority=Priority.PICTURE,
        )
        inquiry = await context.compute(Inquiry, case, priority=Priority.PICTURE)
        while not inquiry.explained:
            async with context.drawing():
                board.show_busy(*self._heading("Diagnosing", dataset), *_status(inquiry))
            inquiry = await context.compute(Inquiry.advance, inquiry, priority=Priority.DETAIL)
        outcome = Outcome(dataset, inquiry.diagnosis(), source)
        async with context.drawing():
            board.show_findings(outcome)
            board.show_search(outcome, *_status(inquiry))
        while inquiry.activity:
            inquiry = await context.compute(Inquiry.advance, inquiry, priority=Priority.DETAIL)
            if inquiry.activity:
                async with context.drawing():
                    board.show_search(outcome, *_status(inquiry))
        outcome = replace(outcome, diagnosis=inquiry.diagnosis())
        async with context.drawing():
            self.outcome = outcome
            board.show_recommendation(outcome)
            board.show_twist_status("Training…")
        await self._train_twists(inquiry.case, outcome)

    async def open_fit(self, dataset: Dataset) -> Estimation:
        """Draws nothing, so a refusal leaves the page as it was."""
        await self._check(dataset)
        arguments = self._settings.chosen_model(), dataset.values, (), self._settings.seed
        return await self._context.compute(Estimation, *arguments, priority=Priority.PICTURE)

    async def fit(self, dataset: Dataset, estimation: Estimation) -> ParameterFit:
        context = self._context
        while estimation.fit is None:
            count = estimation.evaluations
            async with context.drawing():
                self._board.show_busy(
                    *self._heading("Fitting the parameters to", dataset),
                    f"{count:,} likelihoods computed" if count else "Starting",
                    count / (count + _USUAL_EVALUATIONS),
                )
            estimation = await context.compute(Estimation.advance, estimation, _FIT_SECONDS)
        return estimation.fit

    async def _check(self, dataset: Dataset) -> None:
        model = self._settings.chosen_model()
        await self._context.compute(check_dataset, model, dataset, priority=Priority.PICTURE)

    async def _train_twists(self, case: Case, outcome: Outcome) -> None:
        """Those of the filter under examination, if it has any, and those of guarded."""
        diagnosis, data = outcome.diagnosis, Examined(case.observations, case=case)
        affordable = particle_steps(Scene(case.model, data), case.method) <= MAX_RUN
        methods = [case.method] if training_passes(case.method) and affordable else []
        if not methods or case.method.name != "guarded":
            methods.append(learner(case.model, "guarded", 3, 256))
        named = [t for finding in diagnosis.findings for t in finding.times]
        time = [*named, *(t for t, _ in diagnosis.worst_steps), diagnosis.steps.start][0]
        problem = ""
        try:
            await self._board.twist.run(
                self._context, case.model, data, methods, time - case.offset, case.seed
            )
        except InputError as error:
            problem = str(error)
        async with self._context.drawing():
            self._board.show_twist_status(problem)

    def _heading(self, doing: str, dataset: Dataset) -> tuple[str, str]:
        length, count = dataset.values.shape
        size = f"{length:,} steps of {count} series, under the {self._settings.model} model."
        return f"{doing} {dataset.name}", size


def _status(inquiry: Inquiry) -> tuple[str, float]:
    return inquiry.activity, inquiry.progress
