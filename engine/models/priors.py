"""Priors for model parameters. A prior's support also fixes its unconstrained scale."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from twistlab.engine.models.interval import Interval
from twistlab.engine.support.arrays import Array

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Prior(ABC):
    """A density for each coordinate of one parameter.

    A subclass defines `log_density`, and `support` unless that is the real line.
    """

    @property
    def support(self) -> Interval:
        """The open interval that holds all the mass."""
        return Interval()

    @abstractmethod
    def log_density(self, value: Array) -> Array:
        """Elementwise, for values inside the support."""


@dataclass(frozen=True)
class Flat(Prior):
    """Improper and uniform over the real line."""

    def log_density(self, value: Array) -> Array:
        return np.zeros_like(value)


@dataclass(frozen=True)
class Normal(Prior):
    """Gaussian, with this `mean` and standard deviation `sd`."""

    mean: float
    sd: float

    def log_density(self, value: Array) -> Array:
        return -0.5 * ((value - self.mean) / self.sd) ** 2 - math.log(self.sd) - LOG_ROOT_TWO_PI


@dataclass(frozen=True)
class Uniform(Prior):
    """Level between `low` and `high`."""

    low: float
    high: float

    @property
    def support(self) -> Interval:
        return Interval(self.low, self.high)

    def log_density(self, value: Array) -> Array:
        return np.full_like(value, -math.log(self.high - self.low))


@dataclass(frozen=True)
class Triangular(Uniform):
    """Peaks midway between `low` and `high`."""

    def log_density(self, value: Array) -> Array:
        half = (self.high - self.low) / 2
        return np.asarray(np.log((half - np.abs(value - self.low - half)) / half**2))


@dataclass(frozen=True)
class LogNormal(Prior):
    """Positive, with this `median`. The logarithm is Gaussian with sd `log_sd`."""

    median: float
    log_sd: float

    @property
    def support(self) -> Interval:
        return Interval(0.0)

    def log_density(self, value: Array) -> Array:
        logs = np.log(value)
        return np.asarray(Normal(math.log(self.median), self.log_sd).log_density(logs) - logs)


@dataclass(frozen=True)
class InverseGamma(Prior):
    """Positive, with a density proportional to x^(−`shape` − 1) exp(−`scale` / x)."""

    shape: float
    scale: float

    @property
    def support(self) -> Interval:
        return Interval(0.0)

    def log_density(self, value: Array) -> Array:
        constant = self.shape * math.log(self.scale) - math.lgamma(self.shape)
        return np.asarray(constant - (self.shape + 1) * np.log(value) - self.scale / value)


@dataclass(frozen=True)
class Gamma(Prior):
    """Positive, with a density proportional to x^(`shape` − 1) exp(−`rate` x)."""

    shape: float
    rate: float

    @property
    def support(self) -> Interval:
        return Interval(0.0)

    def log_density(self, value: Array) -> Array:
        constant = self.shape * math.log(self.rate) - math.lgamma(self.shape)
        return np.asarray(constant + (self.shape - 1) * np.log(value) - self.rate * value)


@dataclass(frozen=True)
class Exponential(Prior):
    """Positive, with a mean of 1 / `rate`."""

    rate: float

    @property
    def support(self) -> Interval:
        return Interval(0.0)

    def log_density(self, value: Array) -> Array:
        return math.log(self.rate) - self.rate * value


@dataclass(frozen=True)
class HalfNormal(Prior):
    """The absolute value of a Gaussian with mean 0 and standard deviation `sd`."""

    sd: float

    @property
    def support(self) -> Interval:
        return Interval(0.0)

    def log_density(self, value: Array) -> Array:
        return math.log(2) + Normal(0.0, self.sd).log_density(value)


@dataclass(frozen=True)
class Beta(Prior):
    """Between 0 and 1, with a density proportional to x^(`a` − 1) (1 − x)^(`b` − 1)."""

    a: float
    b: float

    @property
    def support(self) -> Interval:
        return Interval(0.0, 1.0)

    def log_density(self, value: Array) -> Array:
        powers = (self.a - 1) * np.log(value) + (self.b - 1) * np.log1p(-value)
        return np.asarray(powers - betaln(self.a, self.b))
