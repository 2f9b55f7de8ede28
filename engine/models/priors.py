"""Priors for model parameters. A prior's support also fixes its unconstrained scale."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, logit

from twistlab.engine.arrays import Array

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True)
class Interval:
    """An open interval and its map from the real line: identity, exponential or logistic."""

    low: float = -math.inf
    high: float = math.inf

    def constrain(self, free: Array) -> Array:
        if math.isfinite(self.low) and math.isfinite(self.high):
            return np.asarray(self.low + (self.high - self.low) * expit(free))
        if math.isfinite(self.low):
            return np.asarray(self.low + np.exp(free))
        return np.asarray(self.high - np.exp(free) if math.isfinite(self.high) else free)

    def unconstrain(self, value: Array) -> Array:
        if math.isfinite(self.low) and math.isfinite(self.high):
            return np.asarray(logit((value - self.low) / (self.high - self.low)))
        if math.isfinite(self.low):
            return np.asarray(np.log(value - self.low))
        return np.asarray(np.log(self.high - value) if math.isfinite(self.high) else value)

    def log_jacobian(self, free: Array) -> Array:
        """log |d value / d free|."""
        if math.isfinite(self.low) and math.isfinite(self.high):
            return np.asarray(math.log(self.high - self.low) + log_expit(free) + log_expit(-free))
        bounded = math.isfinite(self.low) or math.isfinite(self.high)
        return np.asarray(free) if bounded else np.zeros_like(free)


class Prior(ABC):
    """A density for each coordinate of one parameter."""

    @property
    def support(self) -> Interval:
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
    mean: float
    sd: float

    def log_density(self, value: Array) -> Array:
        return -0.5 * ((value - self.mean) / self.sd) ** 2 - math.log(self.sd) - LOG_ROOT_TWO_PI


@dataclass(frozen=True)
class Uniform(Prior):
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
    shape: float
    scale: float

    @property
    def support(self) -> Interval:
        return Interval(0.0)

    def log_density(self, value: Array) -> Array:
        constant = self.shape * math.log(self.scale) - math.lgamma(self.shape)
        return np.asarray(constant - (self.shape + 1) * np.log(value) - self.scale / value)
