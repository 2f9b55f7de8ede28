"""The one interface to exact answers, whichever way they were found."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from twistlab.engine.arrays import Array
from twistlab.engine.errors import InputError
from twistlab.engine.models.checks import check_count


class NoExactAnswer(InputError):
    """No value can be vouched for. The message says why and is fit to show a user."""


class Marginals(ABC):
    """The law of the state at every time step."""

    mean: Array  # (T, d)
    sd: Array  # (T, d)

    def quantiles(self, levels: ArrayLike) -> Array:
        """Each coordinate's quantiles, (levels, T, d)."""
        levels = np.asarray(levels, dtype=float).ravel()
        if not ((levels > 0) & (levels < 1)).all():
            raise InputError(f"Quantile levels must lie between 0 and 1, not {levels.tolist()}.")
        return self._quantiles(levels)

    def band(self, mass: float = 0.95) -> tuple[Array, Array]:
        """The lower and upper ends, each (T, d), of the central interval that holds `mass`."""
        lower, upper = self.quantiles([(1 - mass) / 2, (1 + mass) / 2])
        return lower, upper

    def density(self, t: int, values: ArrayLike, coordinate: int = 0) -> Array:
        """The density (n,) of one coordinate of x_t, with t counted from 1."""
        length, dimension = self.mean.shape
        check_count("The time t", t, 1, length)
        check_count("The coordinate", coordinate, 0, dimension - 1)
        with np.errstate(all="ignore"):
            return self._density(t - 1, np.asarray(values, dtype=float).ravel(), coordinate)

    @abstractmethod
    def _quantiles(self, levels: Array) -> Array: ...

    @abstractmethod
    def _density(self, index: int, values: Array, coordinate: int) -> Array: ...


class Solution(ABC):
    """The exact answers for one model and one dataset."""

    method: ClassVar[str]  # "Kalman" or "quadrature"
    increments: Array  # (T,) log p(y_t | y_<t)
    filtering: Marginals  # x_t given y_1:t
    smoothing: Marginals  # x_t given y_1:T

    @property
    def log_z(self) -> float:
        return float(self.increments.sum())

    def log_twist(self, t: int, x: ArrayLike, lookahead: int | None = None) -> Array:
        """log p(y_t, …, y_u | x_t = x) at the points `x` (n, d), with t counted from 1.

        u = min(T, t + lookahead − 1), so 1 gives the likelihood and None the optimal twist.
        Quadrature gives NaN at a point too far out for its grids.
        """
        length, dimension = self.filtering.mean.shape
        check_count("The time t", t, 1, length)
        last = length
        if lookahead is not None:
            check_count("The lookahead", lookahead, 1, 10**9)
            last = min(length, t + lookahead - 1)
        points = np.asarray(x, dtype=float)
        if dimension == 1 and points.ndim < 2:
            points = points.reshape(-1, 1)
        if points.ndim != 2 or points.shape[1] != dimension:
            raise InputError(f"The points must have shape (n, {dimension}), not {points.shape}.")
        with np.errstate(all="ignore"):
            return self._log_twist(t - 1, last - 1, points)

    @abstractmethod
    def predictive_tails(self) -> tuple[Array, Array] | None:
        """P(Y_t < y_t | y_<t) and P(Y_t > y_t | y_<t) for each series: (T, k), NaN where missing.

        The first is the probability integral transform. For counts the two leave out the
        probability of y_t itself. None if the model has no `emission_distribution`.
        """

    @abstractmethod
    def _log_twist(self, first: int, last: int, x: Array) -> Array:
        """The log-likelihood of rows `first` to `last`, given the state at row `first`."""

    def __repr__(self) -> str:
        return f"Solution(method={self.method!r}, log_z={self.log_z:.6f})"
