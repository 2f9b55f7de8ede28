"""What a change of a parameter does: to the first state, and to every step after it."""

from typing import Any

import numpy as np

from twistlab.engine.arrays import Array
from twistlab.engine.errors import InputError
from twistlab.engine.models.base import Model
from twistlab.engine.models.simulators import as_stepped, step_numbers, step_of
from twistlab.engine.smc.feynman_kac import FeynmanKac, TimeStep

#: How many times are compared at once: a few at first, since most changes show at once.
FIRST_TIMES, LATER_TIMES = 4, 256


def shift_of_first_state(model: Model, changed: Model, observations: Array) -> Array | None:
    """The move (d,) of the first state's mean, if the models differ in that state's law alone."""
    try:
        with np.errstate(all="ignore"):
            both = [FeynmanKac(as_stepped(each)) for each in (model, changed)]
            own, other = (each.initial for each in both)
            shift, covariance = (other.mean - own.mean).ravel(), own.covariance.matrix
            if not shift.any() and np.array_equal(covariance, other.covariance.matrix):
                return None
            # Near and far from the first state, since a parameter may act in a part of the range.
            reach = 1 + np.abs(own.mean) + np.sqrt(covariance.diagonal(0, -2, -1))
            near, far = np.array([[-0.7], [0.4]]), np.array([[-1.5], [-0.5], [1.5]])
            states = np.concatenate([own.mean + near, own.mean + far * reach])
            cuts = range(FIRST_TIMES, len(observations), LATER_TIMES)
            for rows in np.split(np.arange(len(observations)), cuts):
                steps = step_numbers(model).step_of(rows + 1).reshape(-1, 1, 1, 1)
                first, second = (_answers(e, states, steps, observations[rows]) for e in both)
                pairs = zip(first, second, strict=True)
                if not all(np.array_equal(*pair, equal_nan=True) for pair in pairs):
                    return None
    except InputError:
        return None
    return np.asarray(shift)


def first_log_emission(model: Model, observations: Array) -> float:
    """The log-density of the first row that was observed, at the first state's mean."""
    row = int(np.isfinite(observations).any(axis=1).argmax())
    with np.errstate(all="ignore"):
        feynman_kac = FeynmanKac(as_stepped(model))
        time_step = TimeStep.at(step_of(model, row + 1), observations[row])
        return float(feynman_kac.log_likelihood(time_step, feynman_kac.initial.mean).sum())


def _answers(feynman_kac: FeynmanKac, states: Array, steps: Array, y: Array) -> list[Any]:
    """The emission's log-density and the transition's law, at each of the `steps` and `states`."""
    x = np.tile(states, (len(steps), 1, 1, 1))
    time_step = TimeStep(steps, steps + 1, y[:, None, None], bool(np.isnan(y).any()), False)
    onward = feynman_kac.step_from(x, np.maximum(steps, 2))
    return [feynman_kac.log_likelihood(time_step, x), onward.mean, onward.covariance.matrix]
