"""Signs that training has settled on the wrong peak of the posterior over paths.

Such a run looks healthy by its weights. But its path usually has to strain against the model to
explain the data, or the filter had two places to choose from on the way, or later observations
pointed to where it had not been.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.special import gammainccinv, ndtri

from twistlab.engine.methods.guard.pilots import Pilot, lower_bound
from twistlab.engine.methods.passes import Fits, Pass
from twistlab.engine.smc.feynman_kac import FeynmanKac, TimeStep
from twistlab.engine.smc.step import Cloud
from twistlab.engine.support.arrays import Array
from twistlab.engine.support.errors import InputError

# The chance that each test of strain doubts a sound run on data that the model made.
FALSE_ALARM = 0.01
# Particles looked at in each cloud.
SAMPLE = 64
# Kurtosis less squared skewness: 1 for two points, 1.8 for a box, 3 for a Gaussian.
TWO_CLUSTERS = 1.3
# A sign at single steps counts from this share of them on, and from two.
MANY = 0.02
# A training pass was lost at a step where its ESS is this many times smaller than N.
LOST = 30.0
# Under this training ESS, the lookahead points where the first pass had no particles.
CONTRADICTED = 3.0
# Weights as even as this leave no room for a second peak nearby: the target is a quadratic.
EXACT = 1e-4
# Concavity is tried on chords this long, in sds of the first state.
CHORDS = np.geomspace(0.03, 10, 16)


class TrainingMonitor:
    """Looks at each training pass for signs of a wrong peak, and keeps only what it needs."""

    def __init__(self, feynman_kac: FeynmanKac, observations: Array) -> None:
        self._feynman_kac, self._observations = feynman_kac, observations
        self._path, self._strained = np.zeros(()), np.zeros((), dtype=bool)

    def see_filtering(self, clouds: Sequence[Cloud]) -> None:
        """The first pass's clouds."""
        points = _sample([cloud.particles.mT for cloud in clouds])
        count = points.shape[-1]
        offsets = points - points.mean(axis=-1, keepdims=True)
        squares = offsets * offsets
        variance = squares.mean(axis=-1)
        skewness = np.vecdot(squares, offsets) / (count * variance**1.5)
        shape = np.vecdot(squares, squares) / (count * variance**2) - skewness**2
        self._split = _many((shape < TWO_CLUSTERS).any(axis=-1).T) & (count >= SAMPLE // 2)
        self._best_likelihood = _sample([cloud.log_likelihood for cloud in clouds]).max(axis=-1)

    def see_first_lookahead(self, fits: Fits) -> None:
        """The first backward fits, which are on those clouds."""
        forked = _many(fits.misfit) & fits.searched.any(axis=1)
        self._contradicted = forked | (fits.training_ess < CONTRADICTED).any(axis=1)

    def see_smoothing(self, clouds: Sequence[Cloud], rows: Array) -> None:
        """The clouds of what is, for these rows, the last training pass."""
        path = _sample([cloud.particles.mT for cloud in clouds]).mean(axis=-1)
        self._path = np.where(rows[:, None], path, self._path)
        steps = path - _sample([cloud.transition.mean.mT for cloud in clouds]).mean(axis=-1)
        variances = np.empty(steps.shape)
        for row, cloud in zip(variances, clouds, strict=True):
            own = cloud.transition.covariance.matrix.diagonal(0, -2, -1)
            row[:] = own[..., 0, :] if own.shape[-2] == 1 else own.mean(axis=-2)
        squares = np.where(variances > 0, steps**2 / variances, 0.0)
        tests, series = squares[:, 0].size, self._observations.shape[1]
        likelihood = np.median(_sample([cloud.log_likelihood for cloud in clouds]), axis=-1)
        shortfall = (self._best_likelihood - likelihood).max(axis=0)
        plausible = (
            (squares.max(axis=(0, 2)) < ndtri(FALSE_ALARM / (2 * tests)) ** 2)
            & (squares.sum(axis=(0, 2)) < 2 * gammainccinv(tests / 2, FALSE_ALARM))
            & (shortfall < gammainccinv(series / 2, FALSE_ALARM / len(clouds)))
        )
        self._strained = np.where(rows, ~plausible, self._strained)

    def doubts(self, last: Pass, pilots: Sequence[Pilot]) -> Array:
        """(R,), given the last training pass, and all of them as pilots."""
        lost = pilots[-1].falls_short(lower_bound(pilots))
        starved = (last.ess < max(last.particle_count / LOST, 2.0)).any(axis=1)
        contradicted = self._contradicted & (pilots[-1].unevenness > EXACT)
        signs = starved | contradicted | self._split | self._strained
        if len(pilots) > 1:  # with a lookahead, that is a fault whatever the model
            lost |= starved
        if (signs & ~lost).any():
            with suppress(InputError):  # a model need not be defined as far out as the chords go
                signs &= ~self._one_peak()
        return np.asarray(lost | signs)

    def _one_peak(self) -> Array:
        """(R,): whether the transition looks linear and log G concave, all along the path."""
        feynman_kac, path = self._feynman_kac, self._path[:, :, None]
        sds = np.sqrt(feynman_kac.initial.covariance.matrix.diagonal(0, -2, -1))
        sds = np.maximum(sds, path.std(axis=0))
        directions = np.random.default_rng(0).standard_normal((2, len(CHORDS), sds.shape[-1]))
        first, second = (path + sds * CHORDS[:, None] * each for each in directions)
        points = np.concatenate([first, second, (first + second) / 2], axis=-2)
        times = np.arange(1, len(path) + 1).reshape(-1, 1, 1, 1)
        every_step = TimeStep(times, times, self._observations[:, None, None], True, False)
        at_first, at_second, between = np.split(
            feynman_kac.log_likelihood(every_step, points), 3, -1
        )
        chord = (at_first + at_second) / 2
        concave = between >= chord - 1e-9 * (1 + np.abs(chord))
        mean, covariance = feynman_kac.step_from(points, np.maximum(times, 2))
        at_first, at_second, between = np.split(mean, 3, axis=-2)
        sizes = np.abs(at_first) + np.abs(at_second) + sds
        straight = np.abs(at_first + at_second - 2 * between) <= 1e-9 * sizes
        return np.asarray((concave & straight.all(axis=-1)).all(axis=(0, 2)) & covariance.shared)


def _sample(arrays: Sequence[Array]) -> Array:
    """Some of the particles, which are on the last axis, with the time steps first."""
    stride = max(1, arrays[0].shape[-1] // SAMPLE) | 1
    return np.stack([array[..., ::stride] for array in arrays])


def _many(flags: Array) -> Array:
    return np.asarray(flags.sum(axis=1) >= max(2, MANY * flags.shape[1]))
