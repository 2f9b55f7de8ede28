"""Laplace's approximation of log Z: a Gaussian around the most probable path.

It is exact for a linear Gaussian model, and close wherever the path's posterior has one peak.
Newton's equations are banded, so a step is one LAPACK call and no loop over time. They are solved
for the step and the noise's multipliers together, which needs no inverse of a singular covariance.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from twistlab.engine.arrays import Array
from twistlab.engine.models.base import Model
from twistlab.engine.models.laws import gaussian_laws
from twistlab.engine.models.simulators import Diffusion, can_be_twisted
from twistlab.engine.smc.feynman_kac import FeynmanKac, TimeStep

#: Steps times the dimension squared. The band takes a hundred bytes for each.
MOST_ENTRIES = 1_000_000
MOST_STEPS, MOST_HALVINGS = 60, 30
#: Newton stops once a step would gain less than this for each time step.
TOLERANCE = 1e-13


@dataclass(frozen=True, eq=False)
class Laplace:
    log_z: float
    path: Array  # (T, d)
    #: Whether the transition is linear and the likelihood log-concave, so that no peak is missed.
    one_peak: bool


def suits_laplace(model: Model, length: int) -> bool:
    if not can_be_twisted(model) or isinstance(model, Diffusion):
        return False
    return length * model.dimension**2 <= MOST_ENTRIES and gaussian_laws(model).step is not None


def laplace(model: Model, observations: Array, start: Array | None = None) -> Laplace | None:
    """From the path `start`, such as that of nearby parameters. None if no peak was found."""
    with np.errstate(all="ignore"):
        return _PathPosterior(model, observations).peak(start)


class _PathPosterior:
    """The log-density of a path given the data, up to a constant, in units of the first sd."""

    def __init__(self, model: Model, observations: Array) -> None:
        laws, length = gaussian_laws(model), len(observations)
        assert laws.step is not None
        self._feynman_kac, self._linear = FeynmanKac(model), model.linear_form() is not None
        times = np.arange(1, length + 1)[:, None, None]
        self._steps = TimeStep(times, times, observations[:, None], True, False)
        self._mean = laws.initial_mean
        sds = np.sqrt(np.maximum(laws.initial_covariance.diagonal(), laws.step.diagonal()))
        self._unit = unit = np.where(sds > 0, sds, 1.0)
        self._first, self._step = (
            covariance / np.outer(unit, unit) for covariance in (laws.initial_covariance, laws.step)
        )

    def peak(self, start: Array | None) -> Laplace | None:
        path = self._rough_path() if start is None or self._linear else start
        for _ in range(MOST_STEPS):
            slopes, straight = self._transition_slopes(path)
            gradient, curvature, concave = self._likelihood_derivatives(path)
            solved = _solve(self._first, self._step, slopes, curvature, self._noise(path), gradient)
            if solved is None:
                return None
            multipliers, move, log_determinant = solved
            noise_move = move.copy()
            noise_move[1:] -= np.matvec(slopes, move[:-1])
            gain = math.inf if not self._linear else 0.0
            if not self._linear:
                gain = np.vecdot(move, np.matvec(curvature, move)).sum() + self._cost(noise_move)
            if gain < TOLERANCE * len(path) or (further := self._along(path, move, gain)) is None:
                path = path + move * self._unit if gain < 1e-3 else path
                pulls = np.vstack([multipliers[:1] @ self._first, multipliers[1:] @ self._step])
                value = self._likelihood(path[:, None]).sum() - 0.5 * np.vdot(multipliers, pulls)
                log_z = float(value - 0.5 * log_determinant)
                found = gain < 1 and math.isfinite(log_z)
                return Laplace(log_z, path, straight and concave) if found else None
            path = further
        return None

    def _along(self, path: Array, move: Array, gain: float) -> Array | None:
        """The first of ever shorter steps that climbs. A tiny gain would be lost in rounding."""
        if gain < 1e-6:
            return np.asarray(path + move * self._unit)
        level = self._log_density(path)
        for halvings in range(MOST_HALVINGS):
            moved = path + move * self._unit / 2**halvings
            if self._log_density(moved) > level:
                return np.asarray(moved)
        return None

    def _rough_path(self) -> Array:
        """The prior's own, or for a scalar state wherever each observation alone points."""
        path = np.tile(self._mean, (len(self._steps.y), 1))
        if self._linear or len(self._mean) > 1 or not self._step.all():
            return path
        offsets = np.linspace(-1, 1, 41) * 6 * max(1.0, float(self._unit[0]))
        values = self._likelihood(path[:, None] + offsets[:, None]) - (offsets / offsets[-1]) ** 2
        return np.asarray(path + offsets[np.nan_to_num(values, nan=-np.inf).argmax(axis=1), None])

    def _log_density(self, path: Array) -> float:
        return float(self._likelihood(path[:, None]).sum() - 0.5 * self._cost(self._noise(path)))

    def _likelihood(self, points: Array) -> Array:
        return self._feynman_kac.log_likelihood(self._steps, points)

    def _means(self, points: Array) -> Array:
        return self._feynman_kac.step_from(points[:-1], self._steps.time[1:]).mean

    def _noise(self, path: Array) -> Array:
        return np.asarray(
            (path - np.vstack([self._mean, self._means(path[:, None])[:, 0]])) / self._unit
        )

    def _cost(self, noise: Array) -> float:
        """Squared, in its own sds. A direction without noise stays at zero, and is left out."""
        total = 0.0
        for rows, covariance in ((noise[:1], self._first), (noise[1:], self._step)):
            sds = np.sqrt(covariance.diagonal())
            scaled = rows[:, sds > 0] / sds[sds > 0]
            correlation = (covariance / np.outer(sds, sds))[np.ix_(sds > 0, sds > 0)]
            if len(correlation) > 1:
                total += np.vdot(scaled @ np.linalg.pinv(correlation, hermitian=True), scaled)
            else:
                total += np.vdot(scaled, scaled)
        return float(total)

    def _widths(self, path: Array) -> Array:
        """(d,) for finite differences, which are exact at any width if the model is linear."""
        size = np.abs(path).max(axis=0)
        narrow = 1e-3 * np.minimum(self._unit, np.maximum(1.0, size))
        return np.asarray(np.maximum(self._unit if self._linear else narrow, 1e-5 * size))

    def _transition_slopes(self, path: Array) -> tuple[Array, bool]:
        """(T − 1, d, d), and whether they are the same everywhere."""
        widths = self._widths(path)
        ahead, behind = (self._means(path[:, None] + sign * np.diag(widths)) for sign in (1, -1))
        slopes = ((ahead - behind) * (self._unit / (2 * widths))[:, None] / self._unit).mT
        return slopes, bool(np.abs(slopes - slopes[:1]).max(initial=0) < 1e-6)

    def _likelihood_derivatives(self, path: Array) -> tuple[Array, Array, bool]:
        """The gradient (T, d), the downward curvature (T, d, d), and whether none was upward."""
        widths, (length, size) = self._widths(path), path.shape
        moves, centre = np.diag(widths), self._likelihood(path[:, None])
        ahead, behind = (self._likelihood(path[:, None] + sign * moves) for sign in (1, -1))
        bends, curvature = 2 * centre - ahead - behind, np.zeros((length, size, size))
        curvature[:, range(size), range(size)] = bends
        seen = np.flatnonzero((ahead != behind).any(axis=0) | bends.any(axis=0))
        if pairs := list(itertools.combinations(seen.tolist(), 2)):
            i, j = np.transpose(pairs)
            both = sum(self._likelihood(path[:, None] + s * (moves[i] + moves[j])) for s in (1, -1))
            cross = (2 * centre - both - bends[:, i] - bends[:, j]) / 2
            curvature[:, i, j] = curvature[:, j, i] = cross
        scale = self._unit / widths
        curvature *= np.outer(scale, scale)
        gradient = (ahead - behind) * scale / 2
        if self._linear or not np.isfinite(curvature).all():
            return gradient, curvature, True
        block = np.ix_(range(length), seen, seen)
        values, axes = np.linalg.eigh(curvature[block]) if pairs else (curvature[block][..., 0], 1)
        kept = values.clip(min=0)[..., None]
        curvature[block] = axes @ (kept * axes.mT) if pairs else kept
        return gradient, curvature, bool((values >= -1e-3 * np.abs(values).max(initial=0)).all())


def _solve(
    first: Array, step: Array, slopes: Array, curvature: Array, noise: Array, gradient: Array
) -> tuple[Array, Array, float] | None:
    """λ and δ with Qλ = noise + Aδ and Aᵀλ + Hδ = gradient, and the system's log-determinant.

    A takes a path to its noise, Q is the noise's covariance, and H the `curvature`.
    """
    from scipy.linalg.lapack import dgbsv  # slow to import, and few runs need it

    length, size = noise.shape
    reach = 2 * size - 1
    band = np.zeros((length, 2 * size, 3 * reach + 1))
    row, column = np.indices((size, size))
    diagonal = 2 * reach + row - column  # where an entry of a block on the diagonal is kept
    band[0, column, diagonal] = -first
    band[1:, column, diagonal] = -step
    band[:, size + column, diagonal] = curvature
    band[:, :size, 2 * reach + size] = band[:, size:, 2 * reach - size] = 1.0
    band[:-1, size + column, diagonal + size] = -slopes
    band[1:, column, diagonal - size] = -slopes.mT
    known = np.hstack([-noise, gradient]).ravel()
    packed = band.reshape(len(known), -1).T
    factors, _, solution, failed = dgbsv(reach, reach, packed, known, overwrite_ab=True)
    if failed or not np.isfinite(solution).all():
        return None
    multipliers, move = np.split(solution.reshape(length, -1), 2, axis=1)
    return multipliers, move, float(np.log(np.abs(factors[2 * reach])).sum())
