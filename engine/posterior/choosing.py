"""The cheapest estimator that is steady where the chains are, found by pilot runs."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from twistlab.engine.arrays import Array
from twistlab.engine.errors import InputError
from twistlab.engine.exact.answers import is_linear
from twistlab.engine.inference.chains import VARIANCE_LIMIT
from twistlab.engine.inference.laplace import Laplace, laplace, suits_laplace
from twistlab.engine.methods.learner import learner
from twistlab.engine.methods.settings import Method
from twistlab.engine.models.base import Model
from twistlab.engine.models.simulators import can_be_twisted
from twistlab.engine.posterior.deadline import Deadline
from twistlab.engine.posterior.estimators import (
    Estimator,
    ExactLikelihood,
    Particles,
    Paths,
    log_mean,
    thorough,
)
from twistlab.engine.posterior.path_law import Guide
from twistlab.engine.running import run
from twistlab.engine.smc.feynman_kac import FeynmanKac
from twistlab.engine.smoothing import ancestral_paths

PILOT_RUNS, PILOT_BATCHES, MOST_PATHS = 6, 8, 16
#: The most variance of one path's log-weight, where there may be other peaks and where not.
DOUBTFUL_VARIANCE, VARIANCE_FOR_EACH_STEP = 4.0, 0.25
#: A filter that is lost errs downwards. It is taken for lost this far below the thorough one.
LOST = 2.0
#: No filter is tried that costs more times the thorough one.
MOST_COST = 12


def choose_estimator(
    models: Sequence[Model], observations: Array, rng: Generator, deadline: Deadline
) -> dict[str, Any]:
    """As numbers and arrays, for `estimator_from`. The first of the models is a central one."""
    if is_linear(models[0]):
        return {"estimator": "exact", "variance": 0.0}
    pilots = _Pilots(models, observations, rng, deadline)
    return pilots.paths() or pilots.particles()


def estimator_from(choice: Mapping[str, Any], central: Model, observations: Array) -> Estimator:
    name = str(choice["estimator"])
    if name == "exact":
        return ExactLikelihood(observations)
    if name == "paths":
        guide = Guide(choice["path"], choice.get("spread"), bool(choice["singular"]))
        return Paths(observations, guide, int(choice["N"]), float(choice["variance"]))
    method = Method(name, 0, int(choice["N"]))
    if choice["L"]:
        method = learner(central, name, int(choice["L"]), method.particles)
    return Particles(observations, method, central if choice["L"] == 1 else None)


def is_too_noisy(choice: Mapping[str, Any]) -> bool:
    return str(choice["estimator"]) != "paths" and float(choice["variance"]) > 2 * VARIANCE_LIMIT


class _Pilots:
    def __init__(
        self, models: Sequence[Model], observations: Array, rng: Generator, deadline: Deadline
    ) -> None:
        self._models, self._observations = models, observations
        self._rng, self._deadline = rng, deadline
        self._thorough = Particles(observations, thorough(models[0]))
        self._reference: Array | None = None

    def paths(self) -> dict[str, Any] | None:
        length = len(self._observations)
        if not suits_laplace(self._models[0], length) or (peak := self._peak()) is None:
            return None
        guides = [Guide(peak.path, None, FeynmanKac(self._models[0]).singular)]
        guides += self._widened(guides[0])
        weighed = [np.array([self._draws(each, m)[1] for m in self._models]) for each in guides]
        variances = [np.nan_to_num(np.median(each.var(axis=1)), nan=np.inf) for each in weighed]
        best = int(np.argmin(variances))
        guide, weights, variance = guides[best], weighed[best], float(variances[best])
        if peak.one_peak:
            sound = variance < max(DOUBTFUL_VARIANCE, VARIANCE_FOR_EACH_STEP * length)
        else:  # paths around one peak would never show that there is another
            sound = variance < DOUBTFUL_VARIANCE and self._agrees(weights)
        count = min(2 + 3 * math.ceil(min(variance, MOST_PATHS)), MOST_PATHS)
        choice = {"estimator": "paths", "N": count, "variance": variance}
        choice |= {"path": guide.start, "singular": guide.singular}
        choice |= {} if guide.spread is None else {"spread": guide.spread}
        return choice if sound else None

    def _widened(self, guide: Guide) -> list[Guide]:
        """One that fits the whole of the peak, unless that goes astray."""
        for _ in range(3):
            law = guide.law(self._models[0], self._observations)
            spread = self._draws(guide, self._models[0])[0]
            if law is None or not (spread > 0).all():
                return []
            guide = Guide(law.mean, spread, guide.singular)
        return [guide]

    def particles(self) -> dict[str, Any]:
        central, tried = self._models[0], list[dict[str, Any]]()
        rungs: list[dict[str, Any]] = [{"estimator": "bootstrap", "L": 0, "N": 128}]
        if can_be_twisted(central):
            rungs += [{"estimator": "guarded", "L": L, "N": N} for L, N in ((1, 32), (3, 128))]

        def filter_of(rung: Mapping[str, Any]) -> Particles:
            estimator = estimator_from(rung, central, self._observations)
            assert isinstance(estimator, Particles)
            return estimator

        while True:
            rung = min(rungs, key=lambda each: filter_of(each).cost(central))
            candidate = filter_of(rung)
            if tried and candidate.cost(central) > MOST_COST * self._thorough.cost(central):
                return min(tried, key=lambda each: each["variance"])
            log_z = self._runs(candidate)
            variances = np.nan_to_num(log_z.var(axis=1, ddof=1), nan=1e6)
            if can_be_twisted(central):
                shortfall = self._reference_levels() - _levels(log_z)
                variances += np.where(shortfall > LOST, shortfall.clip(max=1e6), 0.0)
            # One chain may still be on its way in, where no filter is steady.
            variance = float(np.sort(variances)[: max(len(variances) - 1, 1)].mean())
            tried.append({**rung, "variance": variance})
            if variance <= VARIANCE_LIMIT:
                return tried[-1]
            rung["N"] = candidate.method.particles * 2 ** math.ceil(math.log2(min(variance, 8)))

    def _peak(self) -> Laplace | None:
        central = self._models[0]
        peak = laplace(central, self._observations)
        if peak is None or not peak.one_peak:  # a filter's path may lead to a higher one
            with suppress(InputError):  # too long to record
                method = replace(self._thorough.method, iterations=1)
                led = run(central, self._observations, method, record=True, progress=False)
                if not led.failures:
                    return laplace(central, self._observations, ancestral_paths(led)[0]) or peak
        return peak

    def _draws(self, guide: Guide, model: Model) -> tuple[Array, Array]:
        """The sds (T, d) of a pilot's paths, and their log-weights."""
        self._deadline.check()
        squares, weights = 0 * guide.start, np.full((PILOT_BATCHES, MOST_PATHS), -np.inf)
        if law := guide.law(model, self._observations):
            for row in weights:
                paths, row[:] = law.draw(self._rng.standard_normal((MOST_PATHS, *guide.shape)))
                squares += ((paths - law.mean[:, None]) ** 2).sum(axis=1)
        return np.sqrt(squares / weights.size), weights.ravel()

    def _agrees(self, weights: Array) -> bool:
        """With the thorough filter, within three standard errors of the mean weights."""
        errors = np.sqrt(np.expm1(weights.var(axis=1).clip(max=4)) / weights.shape[1])
        shortfall = self._reference_levels() - _levels(weights)
        return bool((shortfall < 0.1 + 3 * errors).all())

    def _reference_levels(self) -> Array:
        if self._reference is None:
            self._reference = _levels(self._runs(self._thorough))
        return self._reference

    def _runs(self, estimator: Particles) -> Array:
        rows = []
        for model in self._models:
            self._deadline.check()
            rows.append(estimator.replicates(model, PILOT_RUNS, self._rng))
        return np.array(rows)


def _levels(log_z: Array) -> Array:
    return np.array([log_mean(row) for row in log_z])
