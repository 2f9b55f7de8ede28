"""Smoothing laws from one filter, by following its particles' lineages back in time.

Lineages merge, so two things keep them apart. Where the transition has a density, each may change
to another parent by a Metropolis step (Bunch and Godsill, 2013). Where too few are left all the
same, those of an earlier step take over. That leaves out the furthest observations, of which a
twisted filter's lookahead has already taken account.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from twistlab.engine.arrays import Array
from twistlab.engine.errors import InputError
from twistlab.engine.linalg import apply, inverse, log_diagonal_sum, total
from twistlab.engine.models.simulators import observation_after, substeps_of
from twistlab.engine.smc.feynman_kac import FeynmanKac
from twistlab.engine.smc.step import Step
from twistlab.engine.smc.weights import CAUSES, Fault
from twistlab.engine.states.bands import Bands, joined
from twistlab.engine.states.filtering import Weighted
from twistlab.engine.states.summaries import Summariser

#: Numbers that the steps in memory may take. A quarter of them only look ahead for the rest.
WINDOW_NUMBERS = 16_000_000
#: Lineages give way to younger ones when their ESS is below this, or a 16th of the particles.
LEAST_LINEAGES = 100


class Generation(NamedTuple):
    particles: Array  # (N, d)
    weights: Array  # (N,), with the lookahead in them
    log_lookahead: Array  # (N,), up to a constant
    ancestors: Array  # (N,), of the next step's particles


class Lineages(NamedTuple):
    indices: Array  # (N,): where each has got to
    weights: Array  # (N,)
    origin: int  # the step that they started from

    def marginal(self) -> Array:
        return np.bincount(self.indices, self.weights, len(self.weights))


class Smoothed(NamedTuple):
    states: Bands
    last: Weighted
    lags: Array  # (T,): how many later observations the lineages had seen
    ess: Array  # (T,)


def summarise_smoother(
    summariser: Summariser,
    feynman_kac: FeynmanKac,
    steps: Iterable[Step],
    length: int,
    random: np.random.Generator,
    advance: Callable[[int], None],
) -> Smoothed:
    """Of a filter's `length` steps, which for a diffusion are its Euler steps."""
    substeps, window, first = substeps_of(summariser.model), [], 0
    parts, lags, ess = [], [], []
    for index, step in enumerate(steps):
        if step.weights.faults is not None:
            raise InputError(
                f"The filter was lost at t = {observation_after(index + 1, substeps)}: "
                f"{CAUSES[Fault(step.weights.faults[0])]}. Use more particles or another method."
            )
        particles, weights = step.cloud.particles[0], step.weights.values[0] / step.weights.sum[0]
        lookahead = step.weights.logs[0] - step.cloud.log_weights[0]
        window.append(Generation(particles, weights, lookahead, step.ancestors[0]))
        if index + 1 < length and len(window) < max(8, WINDOW_NUMBERS // _numbers(particles)):
            continue
        marginals, origins = _traced(feynman_kac, window, first, random)
        done = len(window) if index + 1 == length else 3 * len(window) // 4
        rows = np.arange(-first % substeps, done, substeps)
        block = summariser.block_size(len(weights))
        for start in range(0, len(rows), block):
            chosen = rows[start : start + block]
            draws = np.stack([window[row].particles for row in chosen])
            parts.append(summariser.state(draws, marginals[chosen]))
            ess.append(1 / np.vecdot(marginals[chosen], marginals[chosen]))
            advance(len(chosen))
        lags.append((origins[rows] - rows) // substeps)
        window, first = window[done:], first + done
    last = Weighted(particles, weights, 0.0)
    return Smoothed(joined(parts), last, np.concatenate(lags), np.concatenate(ess))


def _numbers(particles: Array) -> int:
    return particles.size + 4 * len(particles)


def _traced(
    feynman_kac: FeynmanKac, window: list[Generation], first: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """Each step's smoothing weights, and the step whose lineages gave them."""
    count = len(window[0].weights)
    least = min(LEAST_LINEAGES, count / 16)
    marginals, origins = np.empty((len(window), count)), np.empty(len(window), dtype=int)
    families: list[Lineages] = []  # the oldest first
    for index in reversed(range(len(window))):
        here = window[index]
        for number, family in enumerate(families):
            parents = here.ancestors[family.indices]
            if not feynman_kac.singular:
                children = window[index + 1].particles[family.indices]
                parents = _changed(feynman_kac, here, parents, children, first + index + 2, random)
            families[number] = family._replace(indices=parents)
        fresh = Lineages(np.arange(count), here.weights, index)
        choices = [(family, family.marginal()) for family in families] + [(fresh, here.weights)]
        sizes = [1 / (weights @ weights) for _, weights in choices]
        # Where the filter itself has few particles of any weight, starting afresh gains nothing.
        oldest = next(n for n, size in enumerate(sizes) if size >= min(least, sizes[-1] / 2))
        # The successors start when half of the lineages' life is over.
        kept = 2 if sizes[oldest] < 2 * least or len(families) - oldest > 1 else 1
        families = [family for family, _ in choices[oldest : oldest + kept]]
        marginals[index], origins[index] = choices[oldest][1], families[0].origin
    return marginals, origins


def _changed(
    feynman_kac: FeynmanKac,
    generation: Generation,
    parents: Array,
    children: Array,
    t: int,
    random: np.random.Generator,
) -> Array:
    """One Metropolis step for each child's parent, with the filter's weights as the proposal."""
    count, edges = len(parents), generation.weights.cumsum()
    levels = (np.arange(count) + random.random()) * (edges[-1] / count)
    proposed = random.permutation(edges.searchsorted(levels, side="right").clip(max=count - 1))

    def log_odds(indices: Array) -> Array:
        mean, covariance = feynman_kac.step_from(generation.particles[indices], t)
        precision = covariance.precision
        offsets = children - mean
        pulled = apply(inverse(covariance.matrix) if precision is None else precision, offsets)
        log_density = -0.5 * total(offsets * pulled) - log_diagonal_sum(covariance.root)
        return np.asarray(log_density - generation.log_lookahead[indices])

    accepted = log_odds(proposed) - log_odds(parents) > -random.standard_exponential(count)
    return np.where(accepted, proposed, parents)
