"""Simulated data whose noise depends on the seed alone."""

from dataclasses import dataclass

import numpy as np

from twistlab.engine.arrays import Array, Seed
from twistlab.engine.errors import InputError
from twistlab.engine.models.base import Model
from twistlab.engine.models.checks import blame, check_count, emission_law, gaussian_laws
from twistlab.engine.streams import SIMULATION, generator, seed_sequence

MAX_LENGTH = 10_000_000


@dataclass(frozen=True)
class Simulation:
    states: Array  # (T, d)
    observations: Array  # (T, k)


def simulate(model: Model, length: int = 100, seed: Seed = 0) -> Simulation:
    """Draw a path and its observations.

    One seed gives the same noise whatever the parameters and the length, so the path deforms
    smoothly as they change.
    """
    check_count("The length T", length, 1, MAX_LENGTH)
    root = seed_sequence(seed)
    noise = generator(root, SIMULATION, 0).standard_normal((length, model.dimension))
    levels = generator(root, SIMULATION, 1).uniform(1e-16, 1, (length, model.series))
    laws = gaussian_laws(model)
    step_root = None if laws.step is None else np.linalg.cholesky(laws.step)

    states = np.empty_like(noise)
    states[0] = laws.initial_mean + np.linalg.cholesky(laws.initial_covariance) @ noise[0]
    with np.errstate(all="ignore"):
        for index in range(1, length):
            previous = states[index - 1]
            spread = step_root
            if spread is None:
                spread = np.linalg.cholesky(np.asarray(model.local_covariance(previous, index + 1)))
            try:
                states[index] = model.transition_mean(previous, index + 1) + spread @ noise[index]
            except Exception as error:
                blame(model, "transition_mean()", error, f" at t = {index + 1}")
        emission = emission_law(model, states, np.arange(1, length + 1)[:, None])
        if emission is None:
            raise InputError(
                f"{type(model).__name__} cannot simulate data: it does not define "
                "emission_distribution(x, t). Define it, or give a data file."
            )
        observations = np.asarray(emission.ppf(levels), dtype=float)
    overflowed = ~np.isfinite(observations).all(axis=1)
    if overflowed.any():
        raise InputError(
            f"The simulated observation at t = {overflowed.argmax() + 1} overflows with these "
            "parameters. Make the state's spread smaller."
        )
    return Simulation(states, observations)
