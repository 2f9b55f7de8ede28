"""Forward training of twists that are constant on each cell of a grid, for a scalar state.

Such a twist can follow a skewed target or one with two peaks, which a quadratic cannot. Twisting a
Gaussian by it gives a mixture of truncated Gaussians, which can be integrated and sampled exactly.

    twistlab run --method own_twist.py
    twistlab serve --method own_twist.py
    python own_twist.py
"""

import numpy as np
from scipy.special import ndtr, ndtri

from twistlab.engine import (
    Algorithm,
    InputError,
    Method,
    Nonlinear,
    check_unbiased,
    forward,
    simulate,
)

CELLS = 20
REACH = 3.5  # of the grid, in standard deviations of the weighted particles
FLOOR = -20.0  # of log φ below its peak, so that no weight G η / φ is unbounded


class GridTwist:
    """log φ is logs[k] between edges[k − 1] and edges[k]. The two outer cells have no end."""

    def __init__(self, edges, logs):
        self.edges, self.logs = edges, logs

    def __call__(self, x):
        return self.logs[self.edges.searchsorted(x[:, 0])]

    def log_normaliser(self, transition):
        return np.log(np.diff(self._cdf(transition)) @ np.exp(self.logs))

    def move(self, transition, noise):
        """By inverting the twisted distribution function: first the cell, then the place in it."""
        cdf, rows = self._cdf(transition), np.arange(len(noise))
        masses = np.diff(cdf) * np.exp(self.logs)
        below = masses.cumsum(axis=1) - masses
        wanted = ndtr(noise) * masses.sum(axis=1, keepdims=True)
        cell = (below[:, 1:] < wanted).sum(axis=1)
        level = cdf[rows, cell] + (wanted[:, 0] - below[rows, cell]) / np.exp(self.logs[cell])
        return transition.mean + transition.sd * ndtri(level.clip(1e-300, 1 - 1e-16))[:, None]

    def _cdf(self, transition):
        """Each particle's untwisted distribution function at −∞, at the edges and at ∞."""
        return ndtr((np.r_[-np.inf, self.edges, np.inf] - transition.mean) / transition.sd)


def grid_fit(cloud, target, previous):
    """Lay the grid over the weighted particles, and give each cell the target at its middle."""
    if cloud.particles.shape[1] > 1:
        raise InputError("A twist on a grid needs a scalar state.")
    x = cloud.particles[:, 0]
    mean = cloud.weights @ x
    sd = np.sqrt(cloud.weights @ (x - mean) ** 2)
    middles = mean + sd * np.linspace(-REACH, REACH, CELLS)
    logs = target(middles[:, None])
    return GridTwist((middles[1:] + middles[:-1]) / 2, np.fmax(logs - logs.max(), FLOOR))


ALGORITHM = Algorithm(
    "grid",
    forward(grid_fit),
    summary="Forward training of twists that are constant on each cell of a grid.",
    source="The paper's Algorithm 3, with another family of twists.",
)

if __name__ == "__main__":
    model = Nonlinear(sigma_y=0.5)
    y = simulate(model, 8, seed=1).observations
    print(check_unbiased(model, y, Method(ALGORITHM, iterations=2, particles=64), replicates=400))
