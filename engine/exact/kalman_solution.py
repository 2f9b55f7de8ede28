"""Exact answers in closed form."""

import numpy as np
from scipy.special import ndtr, ndtri

from twistlab.engine.arrays import Array
from twistlab.engine.exact.kalman_filter import KalmanFilter, log_normal
from twistlab.engine.exact.solution import Marginals, Solution
from twistlab.engine.models.priors import LOG_ROOT_TWO_PI


class GaussianMarginals(Marginals):
    def __init__(self, mean: Array, covariance: Array) -> None:
        self.mean = mean
        self.sd = np.sqrt(np.linalg.diagonal(covariance))

    def _quantiles(self, levels: Array) -> Array:
        return np.asarray(self.mean + ndtri(levels)[:, None, None] * self.sd)

    def _density(self, index: int, values: Array, coordinate: int) -> Array:
        mean, sd = self.mean[index, coordinate], self.sd[index, coordinate]
        return np.asarray(np.exp(-0.5 * ((values - mean) / sd) ** 2 - LOG_ROOT_TWO_PI) / sd)


class KalmanSolution(Solution):
    method = "Kalman"

    def __init__(self, filtered: KalmanFilter) -> None:
        self._filter = filtered
        mean, self._smoothed_covariance = filtered.smooth()
        self.increments = filtered.increments
        self.filtering = GaussianMarginals(filtered.mean, filtered.covariance)
        self.smoothing = GaussianMarginals(mean, self._smoothed_covariance)

    def predictive_tails(self) -> tuple[Array, Array]:
        filtered = self._filter
        _, variances = filtered.predictions()
        errors = filtered.observations - filtered.predicted_mean @ filtered.form.emission.T
        scores = np.where(filtered.seen, errors / np.sqrt(variances), np.nan)
        return ndtr(scores), ndtr(-scores)

    def _log_twist(self, first: int, last: int, x: Array) -> Array:
        filtered = self._filter
        if last == len(self.increments) - 1 and not filtered.singular:
            # Bayes' rule, solved for the likelihood: no walk through the whole future.
            after = log_normal(x - self.smoothing.mean[first], self._smoothed_covariance[first])
            before = log_normal(
                x - filtered.predicted_mean[first], filtered.predicted_covariance[first]
            )
            return np.asarray(after - before + self.increments[first:].sum())
        curvature, slope, level = self._likelihood(last)
        for index in reversed(range(first, last)):
            future = self._step_back(index, curvature, slope, level)
            curvature, slope, level = map(np.add, future, self._likelihood(index))
        offsets = x - filtered.mean[first]
        return np.asarray(level + np.vecdot(offsets, slope - 0.5 * offsets @ curvature))

    def _likelihood(self, index: int) -> tuple[Array, Array, Array]:
        """A, b and c of log G = −½ δᵀAδ + bᵀδ + c, where δ is x less the filtering mean."""
        filtered = self._filter
        emission, noise = filtered.emission(index)
        error = filtered.observations[index] - emission @ filtered.mean[index]
        weighted = np.linalg.solve(noise, emission).T
        level = log_normal(error, noise) + LOG_ROOT_TWO_PI * (~filtered.seen[index]).sum()
        return weighted @ emission, weighted @ error, level

    def _step_back(
        self, index: int, curvature: Array, slope: Array, level: Array
    ) -> tuple[Array, Array, Array]:
        """Integrate the next row's log-quadratic against the transition out of row `index`."""
        filtered = self._filter
        transition, step = filtered.form.transition, filtered.step
        widening = np.eye(len(step)) + curvature @ step
        curvature, damped = np.linalg.solve(widening, curvature), np.linalg.solve(widening, slope)
        shift = filtered.predicted_mean[index + 1] - filtered.mean[index + 1]
        level = level + 0.5 * (slope @ step @ damped - np.linalg.slogdet(widening).logabsdet)
        return (
            transition.T @ curvature @ transition,
            transition.T @ (damped - curvature @ shift),
            level + shift @ (damped - 0.5 * curvature @ shift),
        )
