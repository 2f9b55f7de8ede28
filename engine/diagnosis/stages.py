"""`diagnose`: the stages of a diagnosis, in order."""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from twistlab.engine.diagnosis import alternatives, filter_findings, verdict
from twistlab.engine.diagnosis.case import Case, close_steps, open_case
from twistlab.engine.diagnosis.code_findings import TITLES
from twistlab.engine.diagnosis.data_findings import stale_steps
from twistlab.engine.diagnosis.measurements import Measurements
from twistlab.engine.diagnosis.model_check import ModelCheck
from twistlab.engine.diagnosis.predictions import Predictions, predict
from twistlab.engine.diagnosis.results import Cure, Diagnosis, Finding, Recommendation
from twistlab.engine.diagnosis.search import RELIABLE, MethodSearch
from twistlab.engine.diagnosis.setting_aside import check_without_stale, fit_without
from twistlab.engine.diagnosis.stretch import worst_stretch
from twistlab.engine.diagnosis.trials import (
    ReferenceLogZ,
    Trial,
    heaviest_rows,
    split_variance,
    try_method,
)
from twistlab.engine.diagnosis.verdict import run_checks
from twistlab.engine.exact.answers import is_linear
from twistlab.engine.inference.maximum_likelihood import MaximumLikelihood
from twistlab.engine.inference.parameter_fit import ParameterFit
from twistlab.engine.methods.cost import extra_work
from twistlab.engine.methods.learner import learner
from twistlab.engine.methods.settings import Method
from twistlab.engine.model_search.results import ModelRanking
from twistlab.engine.model_search.search import ModelSearch
from twistlab.engine.models.base import Model
from twistlab.engine.models.calls import is_built_in
from twistlab.engine.running.cross_checks import Discrepancy, euler_discrepancy, exact_discrepancy
from twistlab.engine.running.results import Result
from twistlab.engine.running.runner import run
from twistlab.engine.support.arrays import Array
from twistlab.engine.support.errors import InputError, Note, as_note
from twistlab.engine.support.progress import Pace, progress_display
from twistlab.engine.support.wording import figure

# For the runs of one method, in the units of `cost`. Long series get more, to keep some runs.
ALLOWANCE, LONG_ALLOWANCE, LONG = 1.0, 3.0, 500
RUNS, LONG_RUNS = 64, 32
#: An sd under this is rounding error, whose split by step would mean nothing.
ROUNDING = 1e-8
_ACTIVITIES = {
    "assess": "Finding the standard errors",
    "screen": "Screening the whole series",
    "predict": "Checking the model against the data",
    "refit": "Fitting again without the suspect values",
    "run": "Running {method}",
    "verify": "Checking the model against itself",
    "explain": "Looking for causes",
    "compare": "Trying other models",
    "search": "",
    "recommend": "Timing the recommendation",
}


def diagnose(
    model: Model,
    observations: ArrayLike,
    method: Method | str | None = "bootstrap",
    *,
    target_sd: float = 1.0,
    seed: int = 0,
    names: Sequence[str] | None = None,
    dates: ArrayLike | None = None,
    fitted: bool | ParameterFit | ModelRanking = False,
    progress: bool | None = None,
) -> Diagnosis:
    """Say where and why a filter fails on these data, and what to run instead.

    Args:
        model: with the parameters to judge.
        observations: (T,) or (T, k), in which NaN means missing.
        method: the filter under examination. None: bootstrap if that will do, or else guarded.
        target_sd: the standard deviation of log Ẑ that is good enough.
        seed: decides everything but the measured times, and `keep` which compares them.
        names: of the k series, for the findings' wording. A pandas object brings its own.
        dates: (T,), likewise.
        fitted: whether the parameters were fitted to these data. Better, the `ParameterFit` or the
            `ModelRanking` that they came from.
        progress: True or False to show it or not. By default a long call shows a bar in a
            terminal or notebook.

    Returns:
        The `Diagnosis`. A filter that diverges is a finding, not an error.

    Raises:
        InputError: if the model, data or settings are invalid, or pass a limit on size or work.
    """
    case = open_case(model, observations, method, target_sd, seed, names, dates, fitted)
    return DiagnosisState(case).finish(progress)


class DiagnosisState:
    """A diagnosis under way. It can be pickled between stages, to keep a worker's tasks short."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._whole = case
        self._stages = list(_ACTIVITIES)
        if len(case.observations) <= close_steps(case.model):
            self._stages.remove("screen")
        if not case.fitted or case.fit is not None:
            self._stages.remove("assess")
        self._notes = [
            as_note(text).named(case.label, case.names)
            for text in case.model.data_warnings(case.observations)
        ]
        self._notes += [note for note in case.model._self_check.notes if note.kind not in TITLES]
        self._discrepancies: tuple[Discrepancy, ...] = ()
        if is_built_in(case.model):
            self._stages.remove("verify")
        self._predictions: Predictions | None = None
        self._check = ModelCheck()
        self._fitting: MaximumLikelihood | None = None
        self._refit: ParameterFit | None = None
        self._models: ModelSearch | None = None
        self._ranking = case.ranking
        self._findings: list[Finding] = []
        self._recommendation: Recommendation | None = None

    @property
    def activity(self) -> str:
        """What the next stage does. Empty when there is none."""
        if self._stages[:1] == ["search"] and (method := self._search.next_method):
            return f"Trying {method.describe()}"
        text = _ACTIVITIES[self._stages[0]] if self._stages else ""
        return text.format(method=self.case.method.describe())

    @property
    def progress(self) -> float:
        """Roughly how much is done. It never falls, and ends at 1."""
        tried = len(self._search.tried) if "search" in self._stages and self.explained else 0
        return 1 - (len(self._stages) - tried / (tried + 3)) / (len(_ACTIVITIES) + 0.5)

    @property
    def explained(self) -> bool:
        """Whether `diagnosis` can be called. Other models and the recommendation come later."""
        return "explain" not in self._stages

    @property
    def compared(self) -> bool:
        """Whether the findings' words are final."""
        return "compare" not in self._stages

    def advance(self, seconds: float = math.inf) -> Self:
        """Do one stage. One that fits parameters stops after about this long, to be continued."""
        self._seconds = seconds
        with np.errstate(all="ignore"):  # overflow is a finding here
            unfinished = getattr(self, f"_{self._stages[0]}_stage")()
        if not unfinished:
            self._stages.pop(0)
        if self._stages[:1] == ["search"] and self._search.next_method is None:
            self._stages.pop(0)
        return self

    def finish(self, progress: bool | None = None, early: bool = False) -> Diagnosis:
        """`early`: stop once the findings are final, before the search for a recommendation."""
        pace, start = Pace(100), self.progress
        with progress_display("Diagnosing", pace, progress) as update:
            while self.activity and not (early and self.compared):
                pace.done = round(100 * (self.advance().progress - start) / (1 - start))
                update()
        return self.diagnosis()

    def diagnosis(self) -> Diagnosis:
        case, reference, predictions = self.case, self._reference, self._predictions
        on_target = reference.accepts(self._trial, case.target_sd)
        checked = predictions is not None and predictions.calibrated
        measured, rows = self._measurements(), case.offset + np.arange(len(case.observations))
        parts = measured.shares
        return Diagnosis(
            model=self._whole.model,
            fitted=case.fitted,
            verdict=verdict.headline(case, self._findings, on_target, measured.poor, checked),
            summary=verdict.summary(case, self._trial, reference),
            findings=tuple(map(self._with_better_filter, self._findings)),
            notes=tuple(self._notes),
            trial=self._trial,
            target_sd=case.target_sd,
            log_z=reference.log_z if np.isfinite(reference.log_z) else None,
            log_z_source=reference.source,
            exact=reference.standard_error is None,
            steps=range(case.time(0), case.time(len(case.observations))),
            variance_by_step=self._variances,
            worst_steps=tuple((case.time(r), float(parts[r])) for r in heaviest_rows(parts)),
            residuals=predictions.scores if predictions else case.observations * np.nan,
            residual_threshold=self._check.limit,
            recommendation=self._recommendation,
            observations=case.observations,
            names=case.names,
            dates=None if case.dates is None else case.dates[rows],
            fit=case.fit,
            ranking=self._ranking,
        )

    def _with_better_filter(self, finding: Finding) -> Finding:
        advice = self._recommendation
        if finding.blame == "model" or advice is None or not advice.reached:
            return finding
        cure = Cure(label=f"Use {advice.method.describe()}", method=advice.method)
        return replace(finding, cures=(*finding.cures, cure))

    def _assess_stage(self) -> bool:
        case = self.case
        try:
            self._fitting = self._fitting or MaximumLikelihood(
                case.model, case.observations, (), case.seed, "errors"
            )
            if (fit := self._fitting.advance(self._seconds).fit) is None:
                return True
            self._whole = self.case = replace(case, fit=fit)
        except InputError:
            pass  # there is nothing to fit, so there are no standard errors
        self._fitting = None
        return False

    def _screen_stage(self) -> None:
        self.case = case = worst_stretch(self._whole)
        first, last = case.time(0), case.time(len(case.observations) - 1)
        text = (
            f"The series is long, so a light filter screened all {len(self._whole.observations):,}"
            f" steps, and the {len(case.observations):,} around its least likely observation were "
            f"examined: {case.label(first)} to {case.label(last)}. Every figure is for that "
            f"stretch, whose share of the target sd is {figure(case.target_sd)}."
        )
        self._notes.append(Note(text, "stretch", (first, last)))

    def _predict_stage(self) -> None:
        case = self.case
        self._stale: Array = stale_steps(case)
        if self._stale.any():
            self._notes = [note for note in self._notes if note.kind != "zero-return"]
        self._notes += [n for n in (case.fit.notes if case.fit else ()) if n.kind == "boundary"]
        self._predictions = predict(case, case.observations)
        if self._predictions is not None:
            check = check_without_stale(case, case.model, self._stale, self._predictions)
            self._check = check or self._check
        suspects = self._stale.any() or self._check.spikes
        if not (suspects and case.fit is not None and case is self._whole):
            self._stages.remove("refit")
        if self._predictions is None:
            return
        if not self._predictions.calibrated:
            text = (
                "The model has no emission_distribution, so only gross outliers and shifts were "
                "looked for, and its parameters were not checked."
            )
            self._notes.append(Note(text, "no-emission-distribution"))

    def _refit_stage(self) -> bool:
        with suppress(InputError):
            self._fitting = self._fitting or fit_without(self.case, self._stale, self._check)
            if (refit := self._fitting.advance(self._seconds).fit) is None:
                return True
            self._refit = refit
            self._check = check_without_stale(self.case, refit.model, self._stale) or self._check
        self._fitting = None
        return False

    def _run_stage(self) -> None:
        # Later choices go by cost, and a run that needs second opinions costs many times more.
        reliable = learner(self.case.model, *RELIABLE, 256)
        if len(self.case.observations) < LONG and not is_linear(self.case.model):
            sample = run(self.case.model, self.case.observations, reliable, seed=self.case.seed)
            self.case = replace(self.case, extra_work=extra_work(sample.passes, reliable))
        case, method = self.case, self.case.method
        self._examine()
        self._bootstrap, baseline = self._trial, Method("bootstrap", particles=method.particles)
        if method.algorithm is not baseline.algorithm:
            self._bootstrap = self._try(baseline, 32)
        if self._predictions is not None and self._predictions.exact is not None:
            self._reference = ReferenceLogZ(*self._predictions.exact)
            return
        # Another seed, lest the filter under examination be compared with itself.
        careful = self._try(reliable, 8, case.seed + 2)
        estimates = [
            ReferenceLogZ.estimated(t, t.method.describe()) for t in (careful, self._bootstrap)
        ]
        self._reference = max(estimates, key=lambda e: e.log_z - 3 * min(e.standard_error or 0, 1))

    def _verify_stage(self) -> None:
        whole, case, reference, dispute = self._whole, self.case, self._reference, None
        if reference.standard_error is None:
            dispute = exact_discrepancy(case.model, case.observations, reference.log_z)
        if dispute:
            self._reference = ReferenceLogZ(math.nan, "", math.inf)
        found = dispute, euler_discrepancy(whole.model, whole.observations)
        self._discrepancies = tuple(filter(None, found))

    def _examine(self) -> None:
        case = self.case
        short = len(case.observations) < LONG
        most = (ALLOWANCE, RUNS) if short else (LONG_ALLOWANCE, LONG_RUNS)
        replicates = case.replicates(case.method, *most)
        result = run(
            case.model, case.observations, case.method, replicates=replicates, seed=case.seed
        )
        self._trial = Trial.of(result, case.seed)
        self._variances = split_variance(result.increments) * (self._trial.sd > ROUNDING)
        self._training_ess = _training_ess(result)

    def _give_up_bootstrap(self) -> None:
        causes = [finding for finding in self._findings if finding.blame == "filter"]
        because = f" {causes[0].title}." if causes else ""
        name, depth = RELIABLE
        reliable = learner(self.case.model, name, 2 if is_linear(self.case.model) else depth, 128)
        text = (
            f"{self.case.method.describe()} fails here, with an sd of {figure(self._trial.sd)}."
            f"{because} So {reliable.describe()} was examined instead."
        )
        self._notes.append(Note(text, "bootstrap-fails"))
        self.case = replace(self.case, method=reliable, any_filter=False)
        self._examine()

    def _explain_stage(self) -> None:
        measured = self._measurements()
        self._findings = run_checks(measured)
        overflowed = any(finding.cause == "overflow" for finding in self._findings)
        if self.case.any_filter and measured.poor and not overflowed:
            self._give_up_bootstrap()
            measured = self._measurements()
            self._findings = run_checks(measured)
        if not any(alternatives.wants_another_model(f, self.case) for f in self._findings):
            self._stages.remove("compare")
        if not overflowed and not measured.poor:
            for peaks in filter_findings.two_peaks(measured):
                text = f"{peaks.title}, though this filter copes. {peaks.message}"
                self._notes.append(Note(text, peaks.cause, peaks.times))
        if overflowed or not np.isfinite(self._reference.log_z):
            self._stages = [each for each in self._stages if each not in {"search", "recommend"}]
        else:
            self._search = MethodSearch.begin(
                self.case, self._reference, self._trial, self._bootstrap
            )

    def _compare_stage(self) -> bool:
        if self._ranking is None:
            with suppress(InputError):  # then no other model is advised
                self._models = self._models or alternatives.search_on(self._whole)
                if self._models.advance(self._seconds).activity:
                    return True
                self._ranking = self._models.ranking()
        self._models = None
        self._findings = alternatives.with_alternative(self._findings, self.case, self._ranking)
        return False

    def _search_stage(self) -> bool:
        self._search.advance()
        return True

    def _recommend_stage(self) -> None:
        self._recommendation = self._search.recommend(self._trial, self._bootstrap)

    def _measurements(self) -> Measurements:
        return Measurements(
            self.case,
            self._trial,
            self._reference,
            self._variances,
            self._training_ess,
            self._predictions,
            self._check,
            self._stale,
            self._refit,
            self._discrepancies,
        )

    def _try(self, method: Method, most: int, seed: int | None = None) -> Trial:
        return try_method(self.case, method, self.case.replicates(method, ALLOWANCE, most), seed)


def _training_ess(result: Result) -> Array | None:
    """The median over the runs, in the last pass that trained."""
    fits = [each.fits for each in result.passes if each.fits is not None]
    if not fits:
        return None
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.asarray(np.nanmedian(fits[-1].training_ess, axis=0))
