"""`find_model`: fits each option, and scores all of them on the same values in the same units."""

import math
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from twistlab.engine.data.calendars import index_of
from twistlab.engine.data.staleness import stale_levels
from twistlab.engine.data.transforms import transformed
from twistlab.engine.exact import NoExactAnswer
from twistlab.engine.exact.answers import is_linear
from twistlab.engine.inference.fit_problem import Effort, FitProblem, check_fittable
from twistlab.engine.inference.likelihoods import IMPOSSIBLE
from twistlab.engine.inference.maximum_likelihood import MaximumLikelihood
from twistlab.engine.inference.parameter_fit import ParameterFit
from twistlab.engine.model_search.options import (
    Option,
    in_each_form,
    options_for,
    with_heavier_tails,
)
from twistlab.engine.model_search.patterns import has_spikes
from twistlab.engine.model_search.results import Candidate, ModelRanking
from twistlab.engine.models import LocalLevel, Structural
from twistlab.engine.models.checks import aligned
from twistlab.engine.models.families import MAX_DIMENSION
from twistlab.engine.models.inputs import Inputs
from twistlab.engine.states.scales import Units
from twistlab.engine.support.arrays import Array
from twistlab.engine.support.errors import InputError, Note
from twistlab.engine.support.jobs import Course, Driver, Job, compute
from twistlab.engine.support.limits import check_count
from twistlab.engine.support.progress import Pace
from twistlab.engine.support.wording import count

FEWEST_STEPS = 10
#: Models are ranked on the first steps: so many, or with several series so many values.
RANKED_STEPS, RANKED_VALUES = 2_000, 6_000
#: Rows that miss a series are left out of the ranking, if they hold no more of the values.
MOST_PARTIAL = 0.3


def find_model(
    observations: ArrayLike, *, seed: int = 0, progress: bool | None = None
) -> ModelRanking:
    """Fit the built-in models and transforms that suit these data, and rank them.

    The best need not be good: `diagnose` tells whether it fits.

    Args:
        observations: (T,) or (T, k) in their own units, with NaN for missing values. The dates of
            a pandas object or a `Dataset` suggest a season. A `Dataset`'s covariates are used, and
            one that has been transformed already gets no further logarithm.
        seed: of the particle estimates, where there is no exact likelihood.
        progress: as in `run`.

    Returns:
        The `ModelRanking`, with the best `model`, and the `observations` transformed for it.

    Raises:
        InputError: for under 10 steps, over 64 series, a constant series, or if nothing can be
            fitted.
    """
    return Driver(ModelSearch.of(observations, seed)).run(progress).result


class ModelSearch(Job[ModelRanking]):
    title = "Trying models"

    def __init__(
        self,
        values: Array,
        dates: Array | None,
        inputs: Inputs,
        seed: int,
        *,
        logs: bool = True,
        fit_best: bool = True,
    ) -> None:
        self._inputs, self._seed, self._fit_best = inputs, seed, fit_best
        self._logs = logs and not (values <= 0).any()
        _check(values, inputs, seed)
        stale = stale_levels(values) & (not inputs.names)
        self._notes: list[Note] = []
        if stale.any():
            text = f"{count(int(stale.sum()), 'row')} only repeat the one before, and were dropped."
            self._notes.append(Note(text, "stale"))
            stale |= np.isnan(values).all(axis=1)
        self._values, self._stale = values[~stale], bool(stale.any())
        self._ranked = self._first_steps()
        dates = None if dates is None else dates[~stale][: len(self._ranked)]
        with np.errstate(all="ignore"):
            self._options = options_for(self._ranked, dates, bool(inputs.names), self._logs)
        if _partial_rows(self._ranked).any():  # a return needs both of its ends
            self._options = [each for each in self._options if each.transform != "log-returns"]
        # A wide first state is a matter of taste, so the values that pin it down are not scored.
        unknown = [o.model.dimension for o in self._options if isinstance(o.model, Structural)]
        self._head = int(_observed_rows(self._ranked)[max([2, *unknown]) - 1]) + 1
        self._tried: list[Candidate] = []
        self._fit: ParameterFit | None = None
        self.pace = Pace(100)

    @classmethod
    def of(cls, observations: ArrayLike, seed: int) -> Self:
        carrier, values = aligned(Structural(), observations)
        dates, raw = index_of(observations, carrier)[1], not Units.of(observations, 1).changed
        return cls(values, dates, carrier._inputs, seed, logs=raw)

    def course(self) -> Course[ModelRanking]:
        yield from self._try(self._options)
        yield from self._try(self._other_forms())
        yield from self._try((yield from compute("Looking for heavy tails", self._heavier_tails)))
        if (best := self.ranking().best).failure:
            raise InputError(f"No built-in model could be fitted to these data. {best.failure}")
        if self._fit_best:
            activity = f"Finishing the fit of {best.describe()}"
            problem = yield from compute(activity, self._problem, best, self._values, "full")
            self._fit = yield from MaximumLikelihood(problem, activity).course()
        return self.ranking()

    @property
    def has_ranking(self) -> bool:
        return bool(self._tried)

    def ranking(self) -> ModelRanking:
        """Of the models fitted so far."""
        candidates = tuple(sorted(self._tried, key=lambda each: -each.score))
        observations = _seen_by(candidates[0], self._values)
        return ModelRanking(candidates, self._fit, observations, tuple(self._notes))

    def _try(self, options: list[Option]) -> Course[None]:
        expected = len(self._tried) + len(options) + 2
        for option in options:
            try:
                candidate = yield from self._scored(option)
            except InputError as error:
                candidate = self._unfitted(option, str(error))
            self._tried.append(candidate)
            self.pace.done = max(self.pace.done, 100 * len(self._tried) // expected)

    def _unfitted(self, option: Option, failure: str = "") -> Candidate:
        spans_gaps = option.transform == "log-returns" and np.isnan(self._values).all(axis=1).any()
        drop = "stale" if self._stale else "empty" if spans_gaps else "none"
        form = option.model, option.transform, option.demean, drop
        return Candidate(*form, math.nan, 0, -math.inf, failure)

    def _first_steps(self) -> Array:
        values = self._values
        most = min(RANKED_STEPS, RANKED_VALUES // values.shape[1])
        if (end := int(_observed_rows(values)[:most][-1]) + 1) <= _observed_rows(values)[-1]:
            text = f"The models were ranked on the first {end:,} of {len(values):,} steps."
            self._notes.append(Note(text, "first-steps"))
        values = values[:end].copy()
        partial = _partial_rows(values)
        if np.isfinite(values[partial]).sum() <= MOST_PARTIAL * np.isfinite(values).sum():
            values[partial] = np.nan
        return values

    def _problem(self, each: Option | Candidate, values: Array, effort: Effort) -> FitProblem:
        model = each.model._with_inputs(self._inputs)
        model.check_observations(self._values)
        return FitProblem(model, _seen_by(each, values), (), self._seed, effort)

    def _scored(self, option: Option) -> Course[Candidate]:
        activity = f"Fitting {self._unfitted(option).describe()}"
        problem = yield from compute(activity, self._problem, option, self._ranked, "rank")
        search = MaximumLikelihood(problem, activity)
        fit = yield from search.course()
        values, length, head = self._ranked, len(self._ranked), self._head
        if option.transform == "log-returns":
            length, head = (len(_observed_rows(values[:end])) - 1 for end in (length, head))
        whole = yield from search.log_z_of_first(length)
        first = yield from search.log_z_of_first(head)
        if IMPOSSIBLE in (whole, first):
            raise InputError("Its likelihood is zero, or cannot be computed.")
        scored = values[self._head :][~np.isnan(values[self._head :])]
        jacobian = 0.0 if option.transform == "none" else -float(np.log(scored).sum())
        log_z, size = whole - first + jacobian, search.parameter_count + option.choices
        # Hannan and Quinn's penalty. BIC's would take a stationary series for a random walk.
        score = log_z - size * max(1.0, math.log(math.log(max(len(scored), 2))))
        found = {"model": fit.model, "log_z": log_z, "parameters": size, "score": score}
        return replace(self._unfitted(option), **found)  # type: ignore[arg-type]

    def _other_forms(self) -> list[Option]:
        """A trend or a season that beats the plain level gets the other laws and scales too."""
        levels = [c for c in self._tried if isinstance(c.model, Structural | LocalLevel)]
        best = max(levels, key=lambda each: each.score, default=None)
        if best is None or not isinstance(best.model, Structural):
            return []
        shaped = best.model.slope or best.model.season
        return in_each_form(best.model, self._ranked, self._logs)[1:] if shaped else []

    def _heavier_tails(self) -> list[Option]:
        """Student noise is slow to fit, so only the best Gaussian model gets it, if need be."""
        linear = [each for each in self._tried if not each.failure and is_linear(each.model)]
        best = max(linear, key=lambda each: each.score, default=None)
        if best is None or (heavier := with_heavier_tails(best.model)) is None:
            return []
        try:
            spiky = has_spikes(best.model, _seen_by(best, self._ranked), self._head)
        except NoExactAnswer:
            return []
        return [Option(heavier, best.transform)] * spiky


def _check(values: Array, inputs: Inputs, seed: int) -> None:
    check_count("The seed", seed, 0, 2**62)
    series, steps = values.shape[1], int(np.isfinite(values).sum(axis=0).min())
    if series > MAX_DIMENSION:
        raise InputError(
            f"Models are tried on at most {MAX_DIMENSION} series, not {series:,}. Choose columns."
        )
    if steps < FEWEST_STEPS:
        which = "one of the series has" if series > 1 else "there are"
        raise InputError(
            f"Comparing models needs at least {FEWEST_STEPS} observations, and {which} {steps}."
        )
    if inputs.times is not None:
        raise InputError("No built-in model uses uneven times. Leave them out, or name your own.")
    if inputs.names and series > 1:
        raise InputError("No built-in model takes covariates for several series. Choose one.")
    check_fittable(values)


def _seen_by(each: Option | Candidate, values: Array) -> Array:
    if each.transform == "log-returns":
        values = values[_observed_rows(values)]
    values = transformed(values, each.transform)
    return values - np.nanmean(values, axis=0) if each.demean else values


def _observed_rows(values: Array) -> Array:
    return np.flatnonzero(~np.isnan(values).all(axis=1))


def _partial_rows(values: Array) -> Array:
    return np.asarray(np.isnan(values).any(axis=1) & ~np.isnan(values).all(axis=1))
