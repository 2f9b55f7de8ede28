"""Importance weights: their summary, their faults, and tempering."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from twistlab.engine.support.arrays import Array
from twistlab.engine.support.linalg import by_row, row_dot, row_max, row_sum

TEMPERING_ROUNDS = 30
TEMPERING_TOLERANCE = 0.02  # on log ESS


class Fault(IntEnum):
    """Why a replicate's weights mean nothing."""

    NONE = 0
    STATE = 1
    DENSITY = 2
    ALL_ZERO = 3
    OVERFLOW = 4


CAUSES = {
    Fault.STATE: (
        "a particle is not finite: the proposal overflowed, or the transition gave NaN or a "
        "negative variance"
    ),
    Fault.DENSITY: "the model's log-density returned NaN",
    Fault.ALL_ZERO: "every particle has zero weight",
    Fault.OVERFLOW: "a weight overflowed, or the next step has NaN or a negative variance",
}


class Weights(NamedTuple):
    logs: Array  # (..., N), shifted so that each row's largest is 0
    values: Array  # exp(logs)
    sum: Array  # as from `row_sum`
    peak: Array  # likewise: the shift
    ess: Array  # (...)
    faults: Array | None  # a `Fault` per row; None if all are sound

    @property
    def log_mean(self) -> Array:
        """Of the weights before the shift."""
        return by_row(self.peak + np.log(self.sum / self.values.shape[-1]), self.values)


def weigh(log_weights: Array, particles: Array, log_likelihood: Array) -> Weights:
    """Summarise log-weights (..., N). A faulty row is marked, and made uniform to keep going."""
    peak = row_max(log_weights)
    logs = log_weights - peak
    faults = None
    if not (np.isfinite(peak).all() if peak.ndim else math.isfinite(peak)):
        highest = by_row(peak, logs)
        broken = ~np.isfinite(highest)
        logs[broken] = 0.0
        symptoms = {
            Fault.NONE: ~broken,
            Fault.STATE: ~np.isfinite(particles).all(axis=(-2, -1)),
            Fault.DENSITY: np.isnan(log_likelihood).any(axis=-1),
            Fault.ALL_ZERO: highest == -np.inf,
        }
        faults = np.select(list(symptoms.values()), list(symptoms), Fault.OVERFLOW)
    values = np.exp(logs)
    sums = row_sum(values)
    ess = by_row(sums * sums / row_dot(values, values), values)
    return Weights(logs, values, sums, peak, ess, faults)


def normalised(log_weights: Array) -> Array:
    """Weights that sum to 1 along the last axis."""
    values = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return np.asarray(values / values.sum(axis=-1, keepdims=True))


def temper(logs: Array, wanted_ess: int) -> Array:
    """Weights w^α, with α set per row so that their ESS is about `wanted_ess`.

    `logs` is (rows, N) with each row's largest entry 0. Newton's method runs on log α inside a
    bracket. It starts from the gap to the `wanted_ess`-th best particle, as α may be 10⁻¹⁵.
    """
    alive = logs > -1e300
    if logs.shape[-1] <= wanted_ess:
        return alive.astype(float)
    gap = -np.partition(logs, -wanted_ess - 1, axis=-1)[:, -wanted_ess - 1]
    too_few = ~(gap < 1e300)
    logs = np.maximum(logs, -1e300)
    power = np.minimum(np.log(2.0 / gap), 0.0)
    low, high = np.full_like(power, -np.inf), np.zeros_like(power)
    for _ in range(TEMPERING_ROUNDS):
        scaled = np.maximum(logs * np.exp(power)[:, None], -300.0)
        values = np.exp(scaled)
        squares = values * values
        sums, square_sums = values.sum(axis=-1), squares.sum(axis=-1)
        excess = np.log(sums * sums / (square_sums * wanted_ess))
        searching = (np.abs(excess) > TEMPERING_TOLERANCE) & ~too_few
        if not searching.any():
            break
        low, high = np.where(excess > 0, power, low), np.where(excess > 0, high, power)
        slope = 2 * (np.vecdot(values, scaled) / sums - np.vecdot(squares, scaled) / square_sums)
        newton = power - np.clip(excess / np.minimum(slope, -1e-9), -2.0, 2.0)
        guess = np.where((newton > low) & (newton < high), newton, (low + high) / 2)
        power = np.where(searching, guess, power)
    return np.where(too_few[:, None], alive, values * (scaled > -300.0))
